//! Rules that the model test does not reach: invalid updates, static records, replays and restarts.

#![allow(clippy::unwrap_used, reason = "tests")]

use std::sync::Arc;

use srp_registry::{
    Digest, Host, Now, Owner, Policy, Refusal, Registry, ReplyShape, Rules, Run, Stall, StaticData,
    StaticRecord, Timeline, Transaction, Transport, Update, Zone,
};
use srp_testkit::{Draft, Query, Reply, Signer, Update as Request, class, rcode, rtype, wire_name};
use srp_wire::{Header, Message, NameBuf};

const INSTANCE: &str = "a._x._tcp";

fn parse(bytes: &[u8]) -> Message<'_> {
    let header = Header::of_request(bytes).unwrap();
    Message::parse(header, bytes).ok().unwrap()
}

fn name(text: &str) -> NameBuf {
    text.parse().unwrap()
}

fn lamp() -> Request {
    Request::new("lamp").service(INSTANCE)
}

/// A registry with one shard and one device key. Its clock starts at 0.
struct Registrar {
    registry: Arc<Registry>,
    owner: Owner,
    rules: Rules,
    signer: Signer,
    now: Now,
}

impl Registrar {
    fn new() -> Self {
        let registry = Arc::new(Registry::new(1));
        Self {
            owner: Owner::new(registry.clone()),
            registry,
            rules: Rules {
                zone: Zone::default(),
                policy: Policy::default(),
            },
            signer: Signer::ed25519(),
            now: Now { engine: 0, unix: 0 },
        }
    }

    fn stage(&mut self, draft: &Draft) -> Result<Transaction, Refusal> {
        let bytes = draft.sign(&self.signer);
        let update = Update::admit(parse(&bytes), &self.rules)?;
        // Ed25519 is deterministic, so equal messages have equal signatures.
        let digest = Digest::from(bytes.last_chunk().unwrap());
        let key = update.key.unwrap();
        match self
            .owner
            .stage(&update, key, Ok(digest), &self.rules, self.now)
        {
            Ok((transaction, _)) => Ok(transaction),
            Err(Stall::Refused(refusal)) => Err(refusal),
            Err(Stall::Busy) => panic!("nothing is in flight"),
        }
    }

    fn apply(&mut self, request: &Request) -> Result<(), Refusal> {
        let transaction = self.stage(&request.draft(&self.signer))?;
        self.owner.commit(transaction, &self.rules.policy, self.now);
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Reply, Refusal> {
        let bytes = query.encode();
        let query = parse(&bytes);
        let mut out = Vec::new();
        self.registry.answer(
            &query,
            Transport::Stream,
            &self.rules,
            self.now.engine,
            &mut out,
        )?;
        Ok(Reply::parse(&out))
    }

    fn ask(&self, name: &str, rtype: u16) -> Reply {
        self.answer(&Query::new(name, rtype)).unwrap()
    }

    fn lamp(&self) -> Host {
        self.registry.holder(name("lamp").as_name()).unwrap()
    }

    fn add_static_txt(&mut self, owner: &str, ttl: u32, data: &[u8]) {
        self.rules.zone.add(StaticRecord {
            owner: name(owner),
            rtype: rtype::TXT,
            ttl,
            data: StaticData::Opaque(data.to_vec()),
        });
    }
}

#[test]
fn the_only_pair_of_questions_is_srv_and_txt_of_one_name() {
    let registrar = Registrar::new();
    let srv = || Query::new(INSTANCE, rtype::SRV);
    let pair = || srv().and(INSTANCE, rtype::TXT);
    assert!(registrar.answer(&pair()).is_ok());
    let mut other_class = pair();
    other_class.questions[1].2 = class::ANY;
    for query in [
        srv().and(INSTANCE, rtype::A),
        srv().and("b._x._tcp", rtype::TXT),
        other_class,
        pair().and(INSTANCE, rtype::TXT),
    ] {
        assert_eq!(
            registrar.answer(&query).err(),
            Some(Refusal::Questions),
            "{query:?}"
        );
    }
}

#[test]
fn a_static_rrset_has_no_duplicates_and_its_lowest_ttl() {
    let mut registrar = Registrar::new();
    for (ttl, data) in [(30, b"\x01a"), (20, b"\x01b"), (40, b"\x01a")] {
        registrar.add_static_txt("note", ttl, data);
    }
    let reply = registrar.ask("note", rtype::TXT);
    assert_eq!(reply.texts(), ["a", "b"]);
    assert!(reply.answers.iter().all(|record| record.ttl == 20));
}

#[test]
fn a_static_record_hides_an_earlier_registration() {
    let mut registrar = Registrar::new();
    registrar.apply(&lamp()).unwrap();
    assert_eq!(registrar.ask("lamp", rtype::AAAA).texts(), ["fd00::1"]);
    registrar.add_static_txt("lamp", 30, b"\x01a");
    assert_eq!(registrar.ask("lamp", rtype::AAAA).answers, []);
}

#[test]
fn a_name_exists_until_its_key_lease_ends_even_before_its_timer_fires() {
    let mut registrar = Registrar::new();
    registrar.apply(&lamp().leases(60, 100)).unwrap();
    for (now, expected) in [(99_999, rcode::NOERROR), (100_000, rcode::NXDOMAIN)] {
        registrar.now.engine = now;
        for name in ["lamp", INSTANCE] {
            assert_eq!(
                registrar.ask(name, rtype::TXT).rcode,
                expected,
                "{name} at {now}"
            );
        }
    }
}

#[test]
fn an_instance_that_expires_with_its_host_keeps_its_name_as_long() {
    let mut registrar = Registrar::new();
    registrar.apply(&lamp().leases(100, 150)).unwrap();
    registrar
        .apply(&Request::new("lamp").leases(60, 900))
        .unwrap();
    let ends = |host: Host| host.view().ends().collect::<Vec<_>>();
    assert_eq!(ends(registrar.lamp()), [60_000, 900_000, 100_000, 150_000]);

    registrar.now.engine = 60_000;
    let policy = &registrar.rules.policy;
    let expiry = registrar.owner.stage_expiry(policy, registrar.now).unwrap();
    registrar.owner.commit(expiry, policy, registrar.now);
    assert_eq!(ends(registrar.lamp()), [900_000, 900_000]);
}

#[test]
fn instructions_that_do_not_fit_together_are_refused() {
    let mut registrar = Registrar::new();
    let mut refusal = |spoil: fn(&mut Draft)| {
        let mut draft = lamp().draft(&registrar.signer);
        spoil(&mut draft);
        registrar.stage(&draft).err()
    };
    assert_eq!(
        refusal(|draft| draft.without(rtype::TXT)),
        Some(Refusal::IncompleteService)
    );
    let other_target = |draft: &mut Draft| {
        draft.first(rtype::SRV).data = [vec![0; 6], wire_name("other.")].concat();
    };
    assert_eq!(refusal(other_target), Some(Refusal::WrongTarget));
    let points_to_a_removed_service = |draft: &mut Draft| {
        draft.without(rtype::SRV);
        draft.without(rtype::TXT);
    };
    assert_eq!(
        refusal(points_to_a_removed_service),
        Some(Refusal::StrayPointer)
    );
    let deletes_the_pointer_to_an_added_service = |draft: &mut Draft| {
        let pointer = draft.first(rtype::PTR);
        pointer.class = class::NONE;
        pointer.ttl = 0;
    };
    assert_eq!(
        refusal(deletes_the_pointer_to_an_added_service),
        Some(Refusal::StrayPointer)
    );
}

#[test]
fn a_host_needs_an_address_that_others_can_reach() {
    let mut registrar = Registrar::new();
    let v4 = ["0.0.0.0", "127.0.0.1", "224.0.0.1", "255.255.255.255"];
    let v6 = ["::", "::1", "ff02::1", "::ffff:127.0.0.1"];
    for address in v4.into_iter().chain(v6) {
        let outcome = registrar.apply(&lamp().addresses(&[address]));
        assert_eq!(outcome, Err(Refusal::NoAddress), "{address}");
    }
}

#[test]
fn a_forbidden_label_covers_its_host_the_names_below_and_its_instances() {
    let mut registrar = Registrar::new();
    registrar
        .rules
        .policy
        .forbidden
        .insert(name("www").as_name());
    for request in [
        Request::new("WWW"),
        Request::new("a.www"),
        Request::new("lamp").service("www._x._tcp"),
    ] {
        assert_eq!(
            registrar.apply(&request),
            Err(Refusal::NameNotAllowed),
            "{request:?}"
        );
    }
    assert_eq!(registrar.apply(&lamp()), Ok(()));
}

#[test]
fn a_key_names_its_algorithm_and_has_a_route_of_its_own() {
    let [ed25519, p256] = [Signer::ed25519(), Signer::p256()].map(|signer| lamp().sign(&signer));
    let [ed25519, p256] = [&ed25519, &p256].map(|bytes| Update::key_in(&parse(bytes)).unwrap());
    assert_eq!(ed25519.algorithm_name(), "ED25519");
    assert_eq!(p256.algorithm_name(), "ECDSAP256SHA256");
    assert_ne!(ed25519.route(), p256.route());
}

#[test]
fn only_an_update_that_changes_no_record_is_renewed_without_storage() {
    for (request, is_renewal) in [
        (lamp(), true),
        (lamp().addresses(&["fd00::2"]), false),
        (Request::new("lamp").remove(INSTANCE), false),
        (lamp().service("reserved._x._tcp"), false),
    ] {
        let mut registrar = Registrar::new();
        registrar.apply(&lamp().remove("reserved._x._tcp")).unwrap();
        registrar.now.engine = 1000;
        let transaction = registrar.stage(&request.draft(&registrar.signer)).unwrap();
        let renewed = registrar
            .owner
            .abort_keeping_renewal(transaction, registrar.now);
        assert_eq!(renewed, is_renewal, "{request:?}");
        let lease_end = if is_renewal { 7_201_000 } else { 7_200_000 };
        assert_eq!(registrar.lamp().view().lease_end(), lease_end);
    }
}

#[test]
fn an_earlier_inception_is_a_replay_only_within_the_window() {
    let signed_at = |inception| Request {
        validity: (inception, inception.wrapping_add(600)),
        ..lamp().ras()
    };
    for (inception, now, expected) in [
        (u32::MAX, 119_999, Err(Refusal::Replay)),
        (u32::MAX, 120_000, Ok(())),
        (5, 0, Ok(())),
        (6, 0, Ok(())),
    ] {
        let mut registrar = Registrar::new();
        registrar.apply(&signed_at(5)).unwrap();
        registrar.now.engine = now;
        assert_eq!(
            registrar.apply(&signed_at(inception)),
            expected,
            "{inception} at {now}"
        );
    }
}

#[test]
fn a_host_that_was_removed_twice_is_remembered_from_the_second_time() {
    let mut registrar = Registrar::new();
    let removal = |host| Request::new(host).leases(0, 0);
    let registration = lamp().ras();
    for (now, request) in [
        (0, removal("lamp")),
        (50_000, registration.clone()),
        (100_000, removal("lamp")),
        // This drops the tombstones that have expired, among them that of the first removal.
        (130_000, removal("other")),
    ] {
        registrar.now.engine = now;
        registrar.apply(&request).unwrap();
    }
    assert_eq!(registrar.apply(&registration), Err(Refusal::Replay));
}

#[test]
fn a_refusal_over_udp_drops_its_text_and_then_its_code_to_fit() {
    let bytes = lamp().sign(&Signer::ed25519());
    let request = parse(&bytes);
    let policy = Policy::default();
    // The header and OPT record take 23 bytes, the option 6, and the text 16.
    for (request_len, reply_len) in [(45, 45), (44, 29), (29, 29), (28, 23)] {
        let shape = ReplyShape::new(
            request.header(),
            request.edns(),
            request_len,
            Transport::Udp,
            &policy,
        );
        let mut out = Vec::new();
        shape.write_refusal(Refusal::Unsigned, None, &mut out);
        assert_eq!(out.len(), reply_len, "a request of {request_len} bytes");
    }
}

#[test]
fn a_stored_host_is_restored_only_if_its_names_are_free() {
    let mut first = Registrar::new();
    first.apply(&lamp()).unwrap();
    let mut second = Registrar::new();
    assert!(second.owner.restore(first.lamp()));
    assert_eq!(second.ask("lamp", rtype::AAAA).texts(), ["fd00::1"]);
    assert!(!second.owner.restore(first.lamp()));
    assert_eq!(second.registry.census(), first.registry.census());
}

#[test]
fn downtime_shortens_a_key_lease_down_to_the_grace_period() {
    const RESTART: u64 = 1_000_000;
    let mut first = Registrar::new();
    first.apply(&lamp().leases(60, 300)).unwrap();
    // The first run lasted 100 s, which leaves 200 s of the key lease.
    for (downtime, left) in [(0, 200_000), (120_000, 80_000), (9_000_000, 50_000)] {
        let runs = [
            Run {
                began: 0,
                ran_before: 0,
                downtime: 0,
            },
            Run {
                began: RESTART,
                ran_before: 100_000,
                downtime,
            },
        ];
        let mut second = Registrar::new();
        second.owner.set_timeline(Timeline::new(&runs, 50_000));
        assert!(second.owner.restore(first.lamp()));
        assert_eq!(
            second.lamp().view().key_end(),
            RESTART + left,
            "down for {downtime}"
        );
    }
}

#[test]
fn a_device_cannot_take_the_name_of_the_server_or_of_a_static_record() {
    let mut registrar = Registrar::new();
    registrar.add_static_txt("note.floor", 30, b"\x01a");
    for host in ["ns", "note.floor"] {
        assert_eq!(
            registrar.apply(&Request::new(host)),
            Err(Refusal::NameNotAllowed),
            "{host}"
        );
    }
    assert_eq!(registrar.apply(&Request::new("floor")), Ok(()));
}

#[test]
fn hiding_the_server_tells_whether_another_is_left() {
    let mut registrar = Registrar::new();
    assert!(!registrar.rules.zone.clone().hide_server());
    registrar.rules.zone.add(StaticRecord {
        owner: NameBuf::default(),
        rtype: rtype::NS,
        ttl: 30,
        data: StaticData::Name(Box::new(name("secondary"))),
    });
    assert!(registrar.rules.zone.hide_server());
    assert_eq!(
        registrar.ask("", rtype::NS).texts(),
        [srp_testkit::full("secondary")]
    );
}

#[test]
fn an_instance_whose_host_has_ended_is_held_as_long_even_before_the_timer_fires() {
    let mut registrar = Registrar::new();
    registrar.apply(&lamp().leases(100, 150)).unwrap();
    registrar
        .apply(&Request::new("lamp").leases(60, 900))
        .unwrap();
    registrar.now.engine = 200_000;
    assert_eq!(registrar.ask(INSTANCE, rtype::SRV).rcode, rcode::NOERROR);
}

#[test]
fn a_second_key_record_is_refused_even_if_it_is_the_same() {
    let mut registrar = Registrar::new();
    let mut draft = lamp().draft(&registrar.signer);
    let copy = draft.first(rtype::KEY).clone();
    draft.changes.push(copy);
    assert_eq!(registrar.stage(&draft).err(), Some(Refusal::KeyMismatch));
}

#[test]
fn a_removal_without_a_key_is_given_the_stored_one() {
    let mut registrar = Registrar::new();
    registrar.apply(&lamp()).unwrap();
    let mut draft = Request::new("lamp").leases(0, 0).draft(&registrar.signer);
    draft.without(rtype::KEY);
    let bytes = draft.sign(&registrar.signer);
    let removal = Update::admit(parse(&bytes), &registrar.rules).unwrap();
    let found = (registrar.registry).host_to_remove(&removal, &registrar.rules, 0);
    let host = found.unwrap().unwrap();
    assert_eq!(host.view().key.public(), &registrar.signer.key_data()[4..]);
}

#[test]
fn a_superseded_update_is_a_replay_until_just_before_the_window_ends() {
    for (now, expected) in [(119_999, Err(Refusal::Replay)), (120_000, Ok(()))] {
        let mut registrar = Registrar::new();
        let first = lamp().ras();
        registrar.apply(&first).unwrap();
        registrar.apply(&Request::new("lamp").ras()).unwrap();
        registrar.now.engine = now;
        assert_eq!(registrar.apply(&first), expected, "at {now}");
    }
}

#[test]
fn a_downtime_that_is_revised_during_a_commit_is_applied_right_after_it() {
    const RESTART: u64 = 1_000_000;
    let mut first = Registrar::new();
    first.apply(&lamp().leases(600, 600)).unwrap();
    let timeline = |downtime| {
        let run = |began, downtime| Run {
            began,
            ran_before: 0,
            downtime,
        };
        Timeline::new(&[run(0, 0), run(RESTART, downtime)], 0)
    };
    let mut second = Registrar::new();
    second.now.engine = RESTART;
    second.owner.set_timeline(timeline(100_000));
    assert!(second.owner.restore(first.lamp()));
    let host = second.lamp();
    let policy = &second.rules.policy;
    let eviction = (second.owner).stage_eviction(name(INSTANCE).as_name(), host.view().key, policy);
    second.owner.set_timeline(timeline(0));
    let while_busy = second.owner.stage_expiry(policy, second.now).unwrap();
    assert_eq!(while_busy.changes().count(), 0);
    second
        .owner
        .commit(eviction.ok().unwrap(), policy, second.now);
    let revision = second.owner.stage_expiry(policy, second.now).unwrap();
    second.owner.commit(revision, policy, second.now);
    assert_eq!(second.lamp().view().lease_end(), RESTART + 600_000);
}

#[test]
fn an_answer_leaves_the_spare_bytes_free() {
    let mut registrar = Registrar::new();
    registrar.apply(&lamp()).unwrap();
    let query = Query::new("lamp", rtype::AAAA).without_edns().encode();
    let overflows = |spare_bytes| {
        let Registrar {
            registry, rules, ..
        } = &registrar;
        let answered = registry.answer_leaving(
            spare_bytes,
            &parse(&query),
            Transport::Udp,
            rules,
            0,
            &mut Vec::new(),
        );
        answered.unwrap().overflowed
    };
    let spare_bytes = 512 - query.len() - 28;
    assert!(!overflows(spare_bytes) && overflows(spare_bytes + 1));
}
