//! One case each of what the simulation leaves to chance.

use srp_testkit::{Signer, Update, rcode, rtype};

use super::site::Site;
use crate::log::cluster::{MAX_LAG, Unreadable};

const ALL: &[usize] = &[0, 1, 2];
const HOUR: u64 = 3_600_000;

fn running(config: &str) -> Site {
    let mut site = Site::new(config);
    site.run(ALL, 3000);
    site
}

fn is_listed(site: &Site, name: &str) -> bool {
    let name: srp_wire::NameBuf = name.parse().unwrap();
    let holder = site.registry.holder(name.as_name());
    holder.is_some_and(|host| host.view().lease_end() != 0)
}

/// Each of two engines stages an update before either has heard of the other's. Returns the replies.
fn race(site: &mut Site, messages: [Vec<u8>; 2]) -> [(u16, String); 2] {
    for (engine, bytes) in site.engines.iter_mut().zip(messages) {
        engine.deliver(&bytes, 1024);
    }
    [[0, 1], [1, 0]].map(|working| {
        let reply = site.reply(&working);
        let cause = (reply.rcode != rcode::NOERROR).then(|| reply.cause());
        (reply.rcode, cause.unwrap_or_default())
    })
}

#[test]
fn of_two_rivals_at_two_engines_one_gets_the_name() {
    let mut site = running("");
    let claim = |host| {
        Update::new(host)
            .service("one._hap._udp")
            .sign(&Signer::p256())
    };
    let [first, second] = race(&mut site, [claim("lamp"), claim("lock")]);
    assert_eq!([first.0, second.0], [rcode::NOERROR, rcode::YXDOMAIN]);
    assert!(is_listed(&site, "lamp") && !is_listed(&site, "lock"));
}

#[test]
fn the_limit_on_hosts_holds_across_engines() {
    let mut site = running("limits.hosts = 1");
    let claim = |host| Update::new(host).sign(&Signer::p256());
    let [first, second] = race(&mut site, [claim("lamp"), claim("lock")]);
    assert_eq!([first.0, second.0], [rcode::NOERROR, rcode::SERVFAIL]);
    assert!(second.1.contains("registry is full"), "{}", second.1);
}

#[test]
fn a_removal_at_an_engine_that_has_not_heard_of_the_host_still_removes_it() {
    for has_key in [true, false] {
        let (mut site, key) = (running(""), Signer::p256());
        site.exchange(&[0], &Update::new("lamp").sign(&key));
        assert!(is_listed(&site, "lamp"));
        let mut removal = Update::new("lamp").addresses(&[]).leases(0, 0).draft(&key);
        if !has_key {
            removal.without(rtype::KEY);
        }
        let mut reply = site.exchange(&[1], &removal.sign(&key));
        if !has_key {
            // It could not be verified, because the key is the host's.
            assert_eq!(reply.rcode, rcode::SERVFAIL);
            reply = site.exchange(&[1], &removal.sign(&key));
        }
        assert_eq!(reply.rcode, rcode::NOERROR, "{}", reply.cause());
        assert!(!is_listed(&site, "lamp"));
        site.run(ALL, 100);
        let again = site.exchange(&[2], &removal.sign(&key));
        assert_eq!(again.rcode, rcode::NOERROR);
    }
}

#[test]
fn a_replay_is_refused_by_an_engine_that_has_seen_neither_it_nor_the_removal() {
    let (mut site, key) = (running(""), Signer::p256());
    let registration = Update::new("lamp").ras().sign(&key);
    site.exchange(&[0], &registration);
    site.exchange(&[0], &Update::new("lamp").leases(0, 0).ras().sign(&key));
    let reply = site.exchange(&[1], &registration);
    assert!(reply.cause().contains("replay"), "{}", reply.cause());
    assert!(!is_listed(&site, "lamp"));
}

#[test]
fn a_replay_is_refused_by_an_engine_whose_clock_is_behind() {
    let (mut site, key) = (running(""), Signer::p256());
    site.engines[0].time.engine += 2500;
    let updates = ["one._hap._udp", "two._hap._udp"].map(|name| Update::new("lamp").service(name));
    let [old, new] = updates.map(|update| update.ras().sign(&key));
    site.exchange(ALL, &old);
    site.exchange(ALL, &new);
    assert!(site.exchange(&[1], &old).cause().contains("replay"));
}

#[test]
fn one_clock_that_jumps_ends_no_lease_and_its_engine_gives_up() {
    let mut site = running("");
    site.exchange(
        ALL,
        &Update::new("lamp").leases(600, 600).sign(&Signer::p256()),
    );
    site.engines[0].time.engine += 24 * HOUR;
    site.run(ALL, 2000);
    let rival = Update::new("lamp").sign(&Signer::p256());
    assert_eq!(site.exchange(ALL, &rival).rcode, rcode::SERVFAIL);
    site.run(ALL, 31_000);
    assert!(site.witness.time.abs_diff(site.wall) < 2000 && is_listed(&site, "lamp"));
    let must_restart = |index: usize| {
        let engine = &site.engines[index];
        engine.node.must_restart(engine.time)
    };
    assert_eq!([0, 1, 2].map(must_restart), [true, false, false]);
}

#[test]
fn a_fast_clock_is_slowed_and_a_slow_one_follows() {
    let mut site = running("");
    for _ in 0..4000 {
        site.engines[0].time.engine += 1;
        site.engines[1].time.engine -= 1;
        site.run(ALL, 100);
    }
    for engine in &site.engines {
        assert!(engine.lease_clock().abs_diff(site.wall) < 3500);
    }
}

#[test]
fn leases_end_on_time_when_two_of_three_engines_have_died() {
    let mut site = running("");
    site.exchange(
        ALL,
        &Update::new("lamp").leases(30, 30).sign(&Signer::p256()),
    );
    site.run(&[2], 29_000);
    assert!(is_listed(&site, "lamp"));
    site.run(&[2], 2100);
    assert_eq!(site.registry.census().hosts, 0);
}

#[test]
fn time_in_which_no_engine_ran_ends_no_lease() {
    let mut site = running("");
    site.exchange(
        ALL,
        &Update::new("lamp").leases(600, 600).sign(&Signer::p256()),
    );
    site.tick(24 * HOUR);
    site.engines = vec![site.start(site.wall)];
    site.run(&[0], 20_000);
    assert!(is_listed(&site, "lamp"));
}

#[test]
fn an_engine_that_starts_after_an_outage_takes_the_time_of_one_that_ran_on() {
    let mut site = running("");
    site.tick(HOUR);
    site.engines[1] = site.start(site.wall);
    site.run(&[0, 1], 10_000);
    assert!(site.witness.time.abs_diff(site.wall) < 2000);
    assert!(site.engines[..2].iter().all(|one| !one.node.is_failing()));
}

#[test]
fn without_the_log_updates_fail_and_a_late_batch_cannot_undo_a_later_one() {
    let (mut site, key) = (running(""), Signer::p256());
    let with = |name| Update::new("lamp").service(name).sign(&key);
    site.engines[0].deliver(&with("one._hap._udp"), 1024);
    site.engines[0].step();
    let late = site.engines[0].node.outgoing().unwrap().value.clone();
    site.tick(5000);
    (0..2).for_each(|_| site.engines[0].step());
    assert_eq!(site.engines[0].replies()[0].1.rcode, rcode::SERVFAIL);
    assert!(site.engines[0].node.is_failing());

    site.run(ALL, 200);
    assert_eq!(
        site.exchange(ALL, &with("two._hap._udp")).rcode,
        rcode::NOERROR
    );
    assert!(site.append(late).is_empty() && !is_listed(&site, "one._hap._udp"));
}

#[test]
fn a_batch_from_too_far_back_changes_nothing_and_its_update_is_staged_again() {
    let mut site = running("");
    site.engines[0].deliver(&Update::new("lamp").sign(&Signer::p256()), 1024);
    site.engines[0].step();
    let late = site.engines[0].node.outgoing().unwrap().value.clone();
    // Each copy is the first batch of another session, built on the position just before it.
    let mut filler = site.log[0].to_vec();
    let start = site.witness.position;
    while site.witness.position - start <= MAX_LAG {
        let position = site.witness.position.to_le_bytes();
        filler[10..18].copy_from_slice(&position);
        filler[18..26].copy_from_slice(&position);
        filler[2] = 99;
        site.witness.apply(&filler, |_| ()).unwrap();
        let engine = &mut site.engines[0];
        engine.node.apply(&filler, engine.time).unwrap();
    }
    assert!(site.append(late).is_empty());
    site.follow(0, usize::MAX);
    assert_eq!(site.reply(&[0]).rcode, rcode::NOERROR);
    assert!(is_listed(&site, "lamp"));
}

#[test]
fn a_damaged_or_newer_batch_is_not_applied_in_part_and_none_panics() {
    let mut site = running("");
    let update = Update::new("lamp").service("one._hap._udp");
    site.engines[0].deliver(&update.sign(&Signer::p256()), 1024);
    site.engines[0].step();
    let good = site.engines[0].node.outgoing().unwrap().value.to_vec();
    let position = site.witness.position;
    for len in 0..good.len() {
        let outcome = site.witness.apply(&good[..len], |_| ());
        assert_eq!(outcome.err(), Some(Unreadable::Malformed));
    }
    let newer = site.witness.apply(&[&[2], &good[1..]].concat(), |_| ());
    assert_eq!(newer.err(), Some(Unreadable::Newer(2)));
    assert_eq!(site.witness.position, position);
    for (offset, bits) in (0..good.len()).flat_map(|offset| [(offset, 1), (offset, 0xff)]) {
        let mut damaged = good.clone();
        damaged[offset] ^= bits;
        let mut ledger =
            super::engine::ledger_from(site.witness.checkpoint(), &Default::default()).0;
        let _ = ledger.apply(&damaged, |_| ());
    }
}
