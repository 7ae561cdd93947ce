//! Real threads racing over real sockets.

use std::sync::atomic::{AtomicBool, Ordering};

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Signer, Transport, Update, full};

use crate::engine;

/// Starts a durable engine and an ephemeral one, because they commit at different points.
fn engines() -> [Engine; 2] {
    [engine("", &[]), engine("", &["--ephemeral"])]
}

#[test]
fn readers_during_remove_all_see_the_old_set_or_the_new() {
    let set = |letter| {
        ["1", "2", "3"]
            .map(|digit| format!("{letter}{digit}._x._tcp"))
            .into_iter()
            .chain(["kept._x._tcp".into()])
    };
    let boot = |letter| {
        set(letter).fold(Update::new("lamp").ras(), |update, name| {
            update.service(&name)
        })
    };
    let expected: [Vec<String>; 2] =
        ["a", "b"].map(|letter| set(letter).map(|name| full(&name)).collect());
    for engine in engines() {
        let key = Signer::p256();
        let mut writer = engine.udp();
        let done = AtomicBool::new(false);
        let seen = [AtomicBool::new(false), AtomicBool::new(false)];
        writer.register(&boot("a"), &key);
        std::thread::scope(|scope| {
            let readers = [Transport::Udp, Transport::Udp, Transport::Tcp].map(|transport| {
                let mut reader = engine.client(transport);
                let done = &done;
                let expected = &expected;
                let seen = &seen;
                scope.spawn(move || {
                    while !done.load(Ordering::Relaxed) {
                        let browse = reader.lookup("_x._tcp", PTR);
                        let which = expected.iter().position(|set| *set == browse);
                        seen[which.unwrap_or_else(|| panic!("a mix or a gap: {browse:?}"))]
                            .store(true, Ordering::Relaxed);
                        assert_eq!(reader.lookup("kept._x._tcp", SRV).len(), 1);
                    }
                })
            });
            let has_seen_both = || seen.iter().all(|seen| seen.load(Ordering::Relaxed));
            let rounds = (0..5000).take_while(|&round| {
                (round < 200 || !has_seen_both())
                    && !readers.iter().any(|reader| reader.is_finished())
            });
            let rcodes: Vec<_> = rounds
                .map(|round| writer.update(&boot(["b", "a"][round % 2]), &key).rcode)
                .collect();
            done.store(true, Ordering::Relaxed);
            assert!(rcodes.iter().all(|&rcode| rcode == NOERROR) && has_seen_both());
        });
    }
}

#[test]
fn of_two_keys_racing_on_different_shards_one_wins_and_the_loser_holds_nothing() {
    for engine in engines() {
        let mut clients = [engine.udp(), engine.udp()];
        let accepted_by =
            |shard: usize| engine.json(&["status"])["accepted_by_shard"][shard].as_u64();
        let keys = [0, 1].map(|shard| {
            let lands_there = |key: &Signer| {
                let before = accepted_by(shard);
                clients[0].register(&Update::new("probe").leases(0, 0), key);
                accepted_by(shard) != before
            };
            std::iter::repeat_with(Signer::p256)
                .find(lands_there)
                .unwrap()
        });
        for round in 0..60 {
            let host = |side| format!("h{round}-{side}");
            let own = |side| format!("own{round}-{side}._x._tcp");
            let prize = format!("prize{round}._x._tcp");
            let updates = [0, 1].map(|side| {
                Update::new(&host(side))
                    .service(&own(side))
                    .service(&prize)
                    .sign(&keys[side])
            });
            [round % 2, 1 - round % 2]
                .into_iter()
                .for_each(|side| clients[side].send(&updates[side]));
            let winner = match clients.each_mut().map(|client| client.receive().rcode) {
                [NOERROR, YXDOMAIN] => 0,
                [YXDOMAIN, NOERROR] => 1,
                rcodes => panic!("round {round}: {rcodes:?}"),
            };
            assert_eq!(
                clients[0].lookup(&prize, SRV),
                [format!("0 0 5540 {}", full(&host(winner)))]
            );
            clients[0].register(
                &Update::new(&host(1 - winner)).service(&own(1 - winner)),
                &Signer::p256(),
            );
        }
    }
}

#[test]
fn one_source_socket_loads_every_shard_and_one_hosts_updates_stay_in_order() {
    for engine in engines() {
        let mut client = engine.udp();
        let keys: Vec<_> = (0..40).map(|_| Signer::p256()).collect();
        for boot in 1..=3 {
            for (index, key) in keys.iter().enumerate() {
                client.send(
                    &Update::new(&format!("h{index}"))
                        .addresses(&[&format!("fd00::{boot}")])
                        .sign(key),
                );
            }
        }
        (0..120).for_each(|_| assert_eq!(client.receive().rcode, NOERROR));
        (0..40)
            .for_each(|index| assert_eq!(client.lookup(&format!("h{index}"), AAAA), ["fd00::3"]));
        let split = engine.json(&["status"])["accepted_by_shard"].clone();
        assert!(split[0] != 0 && split[1] != 0, "{split}");
    }
}
