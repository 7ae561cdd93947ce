//! What happens past capacity, step by step.

use std::net::{Ipv6Addr, SocketAddr};

use srp_store::simulation::SimDisk;
use srp_testkit::rcode::*;
use srp_testkit::{Signer, Update, rtype};
use srp_verify::MAX_BATCH;

use super::rig::{Rig, START_WALL};
use crate::base::Count;
use crate::pipeline::{Reputation, Reputations};

/// The size of a batch of keys that have no tables.
const STRANGERS_PER_BATCH: usize = MAX_BATCH / 2;

fn one_shard(config: &str) -> Rig {
    Rig::open(
        toml::from_str(config).unwrap(),
        1,
        SimDisk::new(0),
        START_WALL,
    )
}

fn at(address: &str) -> SocketAddr {
    (address.parse::<std::net::IpAddr>().unwrap(), 1024).into()
}

fn forged() -> Vec<u8> {
    let mut bytes = Update::new("forged").sign(&Signer::p256());
    *bytes.last_mut().unwrap() ^= 1;
    bytes
}

fn honest(count: usize) -> Vec<Vec<u8>> {
    (0..count)
        .map(|index| Update::new(&format!("h{index}")).sign(&Signer::p256()))
        .collect()
}

/// One step of the shard, with the disk keeping up. Returns the replies to `source`.
fn step(rig: &mut Rig, source: SocketAddr) -> Vec<u16> {
    rig.step(0);
    let (shards, is_stored) = rig.write();
    shards
        .into_iter()
        .for_each(|shard| rig.confirm(shard, is_stored));
    rig.replies()
        .into_iter()
        .filter(|(peer, _)| *peer == source)
        .map(|(_, reply)| reply.rcode)
        .collect()
}

#[test]
fn waiting_batches_share_a_sync_and_more_do_in_a_storm() {
    let steps_that_sync = |batches: usize| {
        let mut rig = one_shard("");
        for update in honest(batches * STRANGERS_PER_BATCH + 1) {
            rig.deliver(&update, at("10.0.0.1"));
        }
        let syncs = |_: &usize| {
            rig.step(0);
            let (shards, is_stored) = rig.write();
            shards
                .iter()
                .for_each(|&shard| rig.confirm(shard, is_stored));
            !shards.is_empty()
        };
        let steps = Vec::from_iter((1..=batches + 1).filter(syncs));
        assert_eq!(rig.replies().len(), batches * STRANGERS_PER_BATCH + 1);
        steps
    };
    assert_eq!(steps_that_sync(7), [4, 6, 7, 8]);
    assert_eq!(steps_that_sync(36), [16, 27, 32, 35, 36, 37]);
}

#[test]
fn a_batch_is_full_only_after_one_whose_keys_had_tables() {
    let mut rig = one_shard("");
    let updates = honest(2 * MAX_BATCH);
    for due in [[32, 64, 96], [32, 96, 128]] {
        updates
            .iter()
            .for_each(|update| rig.deliver(update, at("10.0.0.1")));
        let verified = [(); 3].map(|()| {
            rig.step(0);
            updates.len() as u64 - rig.recorder.gauges().backlog
        });
        assert_eq!(verified, due);
        rig.settle();
    }
}

#[test]
fn past_the_backlog_updates_are_shed_unverified_and_queries_go_on() {
    let mut rig = one_shard("server.backlog = 100");
    honest(130)
        .iter()
        .for_each(|update| rig.deliver(update, at("10.0.0.1")));
    assert_eq!(rig.recorder.get(Count::DroppedBacklogFull), 30);
    assert_eq!(rig.query("", rtype::SOA).rcode, NOERROR);
    rig.settle();
    assert_eq!(
        (rig.replies().len(), rig.registry.census().hosts),
        (100, 100)
    );
}

#[test]
fn an_update_that_waited_over_a_second_is_shed() {
    let mut rig = one_shard("");
    honest(3)
        .iter()
        .for_each(|update| rig.deliver(update, at("10.0.0.1")));
    rig.wait(1001);
    assert_eq!(
        (rig.replies().len(), rig.recorder.get(Count::DroppedStale)),
        (0, 3)
    );
}

#[test]
fn a_demoted_update_is_shed_on_time_even_if_its_turn_never_comes() {
    let mut rig = one_shard("");
    let forged = forged();
    let forger = at("10.0.0.66");
    (0..8).for_each(|_| _ = rig.try_exchange(&forged, forger.ip()));
    let updates = honest(2 * MAX_BATCH);
    let flood = |rig: &mut Rig| {
        updates
            .iter()
            .for_each(|update| rig.deliver(update, at("10.9.0.1")))
    };
    flood(&mut rig);
    rig.deliver(&forged, forger);
    for _ in 0..2 {
        step(&mut rig, forger);
        rig.tick(400);
        flood(&mut rig);
        step(&mut rig, forger);
    }
    assert_eq!(rig.recorder.get(Count::DroppedStale), 0);
    rig.tick(400);
    step(&mut rig, forger);
    assert_eq!(rig.recorder.get(Count::DroppedStale), 1);
}

#[test]
fn one_key_cannot_take_all_the_places_for_waiting_updates() {
    let mut rig = one_shard("");
    let source = at("10.0.0.1");
    let update = Update::new("lamp").sign(&Signer::p256());
    for _ in 0..600 {
        rig.deliver(&update, source);
        rig.step(0);
    }
    // One is with the disk, and 512 wait for it.
    assert_eq!(rig.recorder.get(Count::DroppedBusy), 600 - 513);
}

#[test]
fn signatures_outside_their_time_count_as_bad() {
    let mut rig = one_shard("");
    let source = at("10.0.0.66");
    let mut expired = Update::new("lamp");
    expired.validity = (1, 2);
    let expired = expired.sign(&Signer::p256());
    (0..8).for_each(|_| _ = rig.try_exchange(&expired, source.ip()));
    let standing = rig.reputations.of_source(source.ip(), rig.time.engine);
    assert_eq!(standing, Reputation::Suspect);
}

/// Forgeries come at twice the capacity. Each honest update must be answered in the very next step.
fn assert_served_first(
    forger: impl Fn(usize) -> String,
    honest_source: impl Fn(usize) -> String,
    warm_up: bool,
) {
    let mut rig = one_shard("");
    let forged = forged();
    let updates = honest(5);
    if warm_up {
        rig.try_exchange(&updates[0], at(&honest_source(0)).ip());
    }
    let mut sent = 0;
    for round in 0..8 {
        for _ in 0..2 * STRANGERS_PER_BATCH {
            sent += 1;
            rig.deliver(&forged, at(&forger(sent)));
        }
        // The first rounds give the forger its name, and use up what it queued before it had one.
        let Some(update) = updates.get(usize::wrapping_sub(round, 3)) else {
            step(&mut rig, at("::"));
            continue;
        };
        let source = at(&honest_source(round));
        rig.deliver(update, source);
        assert_eq!(step(&mut rig, source), [NOERROR], "round {round}");
    }
}

#[test]
fn a_source_that_keeps_sending_bad_signatures_goes_last_even_behind_new_neighbours() {
    assert_served_first(
        |_| "10.0.0.66".into(),
        |round| format!("10.0.0.{round}"),
        false,
    );
}

#[test]
fn a_forger_that_changes_address_goes_behind_known_neighbours_and_other_networks() {
    assert_served_first(
        |sent| format!("fd00::66:{sent:x}"),
        |_| "fd00::1".into(),
        true,
    );
    assert_served_first(
        |sent| format!("fd00::66:{sent:x}"),
        |round| format!("fd01::{round}"),
        false,
    );
}

#[test]
fn a_forger_with_more_addresses_than_are_remembered_does_not_crowd_out_a_neighbour() {
    let reputations = Reputations::default();
    let neighbour = at("fd00::1").ip();
    let forger =
        |index: u32| Ipv6Addr::from_bits(0xfd00 << 112 | 0x66 << 32 | u128::from(index)).into();
    reputations.note(neighbour, 1, 0, 0);
    (0..500_000).for_each(|index| _ = reputations.note(forger(index), 0, 1, 0));
    assert_eq!(
        [neighbour, forger(500_000)].map(|source| reputations.of_source(source, 0)),
        [Reputation::Good, Reputation::Doubtful]
    );
}

#[test]
fn a_busy_border_router_keeps_its_place_even_with_broken_devices_behind_it() {
    let mut rig = one_shard("");
    let forged = forged();
    let router = at("10.0.0.1");
    // Far more than the places for demoted sources, so a demotion would show as drops.
    for (index, update) in honest(1500).iter().enumerate() {
        rig.deliver(update, router);
        if index % 5 == 4 {
            rig.deliver(&forged, router);
        }
        if index % 200 == 199 {
            rig.step(0);
        }
    }
    rig.settle();
    assert_eq!(
        (
            rig.registry.census().hosts,
            rig.recorder.get(Count::DroppedBacklogFull)
        ),
        (1500, 0)
    );
}

#[test]
fn devices_whose_keys_have_verified_before_keep_their_share_beside_a_forger_at_their_address() {
    let mut rig = one_shard("");
    let router = at("10.0.0.1");
    let keys = [(); 6].map(|()| Signer::p256());
    let update = |index: usize| {
        Update::new(&format!("h{index}"))
            .service(&format!("s{index}._x._tcp"))
            .sign(&keys[index])
    };
    (0..6).for_each(|index| _ = rig.try_exchange(&update(index), router.ip()));
    // The registry alone vouches for them, since what the engine knew of sources is gone.
    rig.restart(1, 0);
    // One forgery brings a key of its own, and the other that of a device.
    let mut forgeries = [forged(), update(5)];
    *forgeries[1].last_mut().unwrap() ^= 1;
    for round in 0..8usize {
        for forgery in forgeries.iter().cycle().take(4 * MAX_BATCH) {
            rig.deliver(forgery, router);
        }
        // The first rounds use up what the forger queued before it had a bad name.
        if round == 0 {
            rig.settle();
        }
        let device = round.checked_sub(3);
        device
            .iter()
            .for_each(|&index| rig.deliver(&update(index), router));
        let accepted = step(&mut rig, router)
            .into_iter()
            .filter(|&rcode| rcode == NOERROR);
        assert_eq!(accepted.count(), device.iter().count(), "round {round}");
    }
    assert!(rig.recorder.get(Count::DroppedBacklogFull) > 0);
}

#[test]
fn one_hosts_updates_keep_their_order_when_their_source_regains_its_standing() {
    let mut rig = one_shard("");
    let forged = forged();
    let key = Signer::p256();
    let source = at("10.0.0.66");
    (0..8).for_each(|_| _ = rig.try_exchange(&forged, source.ip()));
    honest(MAX_BATCH)
        .iter()
        .for_each(|update| rig.deliver(update, at("10.9.0.1")));
    rig.deliver(
        &Update::new("lamp").addresses(&["fd00::1"]).sign(&key),
        source,
    );
    rig.reputations.note(source.ip(), 100, 0, rig.time.engine);
    rig.deliver(
        &Update::new("lamp").addresses(&["fd00::2"]).sign(&key),
        source,
    );
    rig.settle();
    assert_eq!(rig.lookup("lamp", rtype::AAAA), ["fd00::2"]);
}

#[test]
fn nothing_is_allocated_for_an_update_that_does_not_verify() {
    let mut rig = one_shard("log.lines_per_second = 1");
    let forged = forged();
    let batch = |rig: &mut Rig| {
        (0..STRANGERS_PER_BATCH).for_each(|_| rig.deliver(&forged, at("10.0.0.1")));
        rig.step(0);
    };
    // The first batch sizes the reply buffer, and uses up the log's ration.
    batch(&mut rig);
    rig.replies();
    let allocations = allocation_counter::measure(|| batch(&mut rig)).count_total;
    assert_eq!(rig.replies().len(), STRANGERS_PER_BATCH);
    assert_eq!(
        allocations, STRANGERS_PER_BATCH as u64,
        "only the rig's stand-ins for receive buffers"
    );
}
