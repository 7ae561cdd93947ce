//! Runs the real registry under shuttle, which explores how threads can interleave.
//!
//! In this build every map operation, and every load and swap of a snapshot, is a point
//! where shuttle may switch threads. So a test of the registry in this crate's `src` must run under it.

use std::cell::Cell;
use std::sync::Arc;

use shuttle::thread;
use srp_testkit::{Query, Reply, Service, Signer, Update as Request, full, rcode, rtype};
use srp_wire::{Header, Message, NameBuf};

use crate::{
    Digest, Now, Owner, Policy, Refusal, Registry, Rules, Stall, Transaction, Transport, Update,
    Zone,
};

const SCHEDULES: usize = 300;
const SEED: u64 = 9665;
const NOW: Now = Now {
    engine: 1000,
    unix: 0,
};

/// A point at which shuttle may switch threads.
pub(crate) fn step() {
    // Code that runs while a failed test unwinds is outside the schedule.
    if !std::thread::panicking() {
        thread::sleep(std::time::Duration::ZERO);
    }
}

thread_local! {
    static LOADS: Cell<usize> = const { Cell::new(0) };
}

/// A scheduling point that also counts a load of a host.
pub(crate) fn load() {
    LOADS.set(LOADS.get() + 1);
    step();
}

fn explore(test: impl Fn() + Clone + Send + Sync + 'static) {
    use shuttle::scheduler::{PctScheduler, RandomScheduler};
    let mut config = shuttle::Config::new();
    config.stack_size = 1 << 20;
    config.failure_persistence = shuttle::FailurePersistence::Print;
    shuttle::Runner::new(
        RandomScheduler::new_from_seed(SEED, SCHEDULES),
        config.clone(),
    )
    .run(test.clone());
    // The PCT scheduler favours schedules in which a thread stalls for long at a few points.
    shuttle::Runner::new(PctScheduler::new_from_seed(SEED, 3, SCHEDULES), config).run(test);
}

fn rules() -> Rules {
    Rules {
        zone: Zone::default(),
        policy: Policy::default(),
    }
}

fn parse(bytes: &[u8]) -> Message<'_> {
    Message::parse(Header::of_request(bytes).unwrap(), bytes)
        .ok()
        .unwrap()
}

/// Stages an update, and retries while it is busy, as a shard does.
fn stage(owner: &mut Owner, bytes: &[u8]) -> Result<Transaction, Refusal> {
    let rules = rules();
    let update = Update::admit(parse(bytes), &rules)?;
    let digest = Digest::from(bytes.last_chunk().unwrap());
    loop {
        match owner.stage(&update, update.key.unwrap(), Ok(digest), &rules, NOW) {
            Ok((transaction, _)) => return Ok(transaction),
            Err(Stall::Refused(refusal)) => return Err(refusal),
            Err(Stall::Busy) => thread::yield_now(),
        }
    }
}

fn apply(owner: &mut Owner, bytes: &[u8]) -> Result<(), Refusal> {
    stage(owner, bytes).map(|transaction| owner.commit(transaction, &Policy::default(), NOW))
}

fn ask(registry: &Registry, query: &Query) -> Reply {
    let mut out = Vec::new();
    registry
        .answer(
            &parse(&query.encode()),
            Transport::Stream,
            &rules(),
            NOW.engine,
            &mut out,
        )
        .unwrap();
    Reply::parse(&out)
}

fn holder(registry: &Registry, name: &str) -> Option<String> {
    registry
        .holder(name.parse::<NameBuf>().unwrap().as_name())
        .map(|host| host.view().name.to_string())
}

/// Applies `before`, then runs `read` while `change` is being applied.
fn read_during(before: Vec<Vec<u8>>, change: Vec<u8>, read: fn(&Registry)) {
    explore(move || {
        let registry = Arc::new(Registry::new(1));
        let mut owner = Owner::new(registry.clone());
        before
            .iter()
            .for_each(|update| apply(&mut owner, update).unwrap());
        let reader = thread::spawn(move || read(&registry));
        apply(&mut owner, &change).unwrap();
        reader.join().unwrap();
    });
}

#[test]
fn a_reader_sees_all_of_the_old_services_or_all_of_the_new() {
    let key = Signer::p256();
    let with = |own: &str, port| {
        let kept = Service {
            port,
            txt: vec![format!("port={port}")],
            ..Service::new("kept._x._tcp")
        };
        Request::new("lamp")
            .with(kept)
            .service(&format!("{own}._x._tcp"))
            .service(&format!("{own}._{own}._tcp"))
            .ras()
            .sign(&key)
    };
    read_during(vec![with("old", 1)], with("new", 2), |registry| {
        let kept = ask(
            registry,
            &Query::new("kept._x._tcp", rtype::SRV).and("kept._x._tcp", rtype::TXT),
        )
        .texts();
        let is_whole = |port| {
            kept == [
                format!("0 0 {port} {}", full("lamp")),
                format!("port={port}"),
            ]
        };
        assert!(is_whole(1) || is_whole(2), "{kept:?}");

        let browse = ask(registry, &Query::new("_x._tcp", rtype::PTR)).texts();
        let is_set = |own| browse == [full("kept._x._tcp"), full(own)];
        assert!(
            is_set("new._x._tcp") || is_set("old._x._tcp") && is_whole(1),
            "{browse:?}"
        );

        // Once any of the old state has gone, all of the new must be there.
        if ask(registry, &Query::new("old._old._tcp", rtype::SRV)).rcode == rcode::NXDOMAIN {
            assert_eq!(
                ask(registry, &Query::new("_new._tcp", rtype::PTR)).texts(),
                [full("new._new._tcp")]
            );
            assert_eq!(
                ask(registry, &Query::new("new._new._tcp", rtype::SRV))
                    .answers
                    .len(),
                1
            );
        }
    });
}

#[test]
fn the_list_of_types_shows_all_of_the_old_or_all_of_the_new() {
    let key = Signer::p256();
    let with = |[one, two]: [&str; 2]| Request::new("lamp").service(one).service(two).ras();
    let old = with(["x._a._tcp", "x._b._tcp"]);
    let new = with(["x._c._tcp", "x._d._tcp"]);
    read_during(vec![old.sign(&key)], new.sign(&key), |registry| {
        let types = ask(registry, &Query::new("_services._dns-sd._udp", rtype::PTR)).texts();
        assert!(
            types == ["_a._tcp", "_b._tcp"].map(full) || types == ["_c._tcp", "_d._tcp"].map(full),
            "{types:?}"
        );
    });
}

#[test]
fn an_instance_that_moves_between_hosts_is_always_there_once() {
    let key = Signer::p256();
    let first = Request::new("first").service("moving._x._tcp").sign(&key);
    let second = Request::new("second").service("other._x._tcp").sign(&key);
    read_during(
        vec![first, second],
        Request::new("second").service("moving._x._tcp").sign(&key),
        |registry| {
            assert_eq!(
                ask(registry, &Query::new("moving._x._tcp", rtype::SRV))
                    .answers
                    .len(),
                1
            );
            assert_eq!(
                ask(registry, &Query::new("_x._tcp", rtype::PTR)).texts(),
                [full("moving._x._tcp"), full("other._x._tcp")]
            );
        },
    );
}

#[test]
fn of_two_keys_that_want_the_same_names_exactly_one_gets_them_all() {
    let wants = |host: &str, [one, two]: [&str; 2]| {
        Request::new(host)
            .service(one)
            .service(two)
            .sign(&Signer::p256())
    };
    let updates = [
        wants("left", ["a._x._tcp", "b._x._tcp"]),
        wants("right", ["b._x._tcp", "a._x._tcp"]),
    ];
    explore(move || {
        let registry = Arc::new(Registry::new(1));
        let shards = updates.clone().map(|update| {
            let mut owner = Owner::new(registry.clone());
            thread::spawn(move || apply(&mut owner, &update))
        });
        let (winner, loser) = match shards.map(|shard| shard.join().unwrap()) {
            [Ok(()), Err(Refusal::NameHeld)] => ("left", "right"),
            [Err(Refusal::NameHeld), Ok(())] => ("right", "left"),
            outcomes => panic!("{outcomes:?}"),
        };
        for name in ["a._x._tcp", "b._x._tcp", winner] {
            assert_eq!(holder(&registry, name).as_deref(), Some(winner));
        }
        assert_eq!(
            (holder(&registry, loser), registry.census().hosts),
            (None, 1)
        );
        let claims = registry.names.len();
        assert_eq!(claims, 3, "the loser left a claim behind");
    });
}

#[test]
fn a_claim_whose_commit_fails_costs_a_rival_nothing() {
    let [doomed, rival] = [(); 2].map(|()| {
        Request::new("lamp")
            .service("a._x._tcp")
            .sign(&Signer::p256())
    });
    explore(move || {
        let registry = Arc::new(Registry::new(1));
        let mut failing = Owner::new(registry.clone());
        let doomed = doomed.clone();
        let failure = thread::spawn(move || {
            stage(&mut failing, &doomed).map(|transaction| failing.abort(transaction, NOW))
        });
        assert_eq!(apply(&mut Owner::new(registry.clone()), &rival), Ok(()));
        let _ = failure.join().unwrap();
        assert_eq!(
            (
                holder(&registry, "a._x._tcp").as_deref(),
                registry.census().hosts
            ),
            (Some("lamp"), 1)
        );
    });
}

#[test]
fn a_browse_reads_no_host_whose_lease_has_ended() {
    const ENDED: usize = 600;
    let key = Signer::ed25519();
    let device = |index: usize, lease| {
        let service = Service::new(&format!("s{index}._x._tcp")).subtypes(&["_s"]);
        let own_type = format!("s._t{index}._tcp");
        let request = Request::new(&format!("h{index}"))
            .with(service)
            .service(&own_type);
        request.leases(lease, 9000).sign(&key)
    };
    let mut updates: Vec<_> = (0..ENDED).map(|index| device(index, 60)).collect();
    // Half of the hosts live on without their services, and one renews everything.
    let host_alone = |index| Request::new(&format!("h{index}")).sign(&key);
    updates.extend(
        (0..ENDED)
            .step_by(2)
            .map(host_alone)
            .chain([device(333, 7200)]),
    );
    let mut config = shuttle::Config::new();
    config.stack_size = 1 << 20;
    let once = shuttle::scheduler::RandomScheduler::new_from_seed(SEED, 1);
    shuttle::Runner::new(once, config).run(move || {
        let registry = Arc::new(Registry::new(1));
        let mut owner = Owner::new(registry.clone());
        updates
            .iter()
            .for_each(|update| apply(&mut owner, update).unwrap());
        for (name, rtype, answers) in [
            ("_x._tcp", rtype::PTR, 1),
            ("_s._sub._x._tcp", rtype::PTR, 1),
            ("_services._dns-sd._udp", rtype::PTR, 2),
            ("_x._tcp", rtype::TXT, 0),
            ("_s._sub._x._tcp", rtype::TXT, 0),
            ("_sub._x._tcp", rtype::PTR, 0),
        ] {
            let query = Query::new(name, rtype).encode();
            let mut out = Vec::new();
            LOADS.set(0);
            let later = NOW.engine + 61_000;
            registry
                .answer(&parse(&query), Transport::Stream, &rules(), later, &mut out)
                .unwrap();
            let reply = Reply::parse(&out);
            assert_eq!(
                (reply.rcode, reply.answers.len()),
                (rcode::NOERROR, answers),
                "{name}"
            );
            assert!(LOADS.get() <= 2, "{name} read {} hosts", LOADS.get());
        }
    });
}
