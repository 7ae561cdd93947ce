//! What is and is not an SRP Update, and the shape of each reply.

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Change, Draft, Query, RAS, Service, Signer, Update, class, full, wire_name};

use super::rig::{LOOPBACK, Rig, START_WALL};

type Spoil = fn(&mut Draft);

fn valid() -> Update {
    Update::new("lamp")
        .with(Service::new("a._x._tcp").subtypes(&["_s"]))
        .ras()
}

fn repeat(draft: &mut Draft, rtype: u16, change: impl FnOnce(&mut Change)) {
    let mut copy = draft.first(rtype).clone();
    change(&mut copy);
    draft.changes.push(copy);
}

fn rename(draft: &mut Draft, from: &str, to: &str) {
    draft
        .changes
        .iter_mut()
        .filter(|change| change.owner == full(from))
        .for_each(|change| change.owner = full(to));
}

fn set_lease(draft: &mut Draft, payload: &[u8]) {
    draft.options.as_mut().unwrap()[0].1 = payload.into();
}

/// Each case is refused whole, with its cause and with SRP-RAS echoed, and the old state stays.
#[track_caller]
fn assert_refused(cases: &[(u16, &str, Spoil)]) {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(&Update::new("lamp").service("old._x._tcp"), &key);
    let state = rig.state();
    let serial = rig.registry.serial();
    for (index, &(rcode, cause, spoil)) in cases.iter().enumerate() {
        let mut draft = valid().draft(&key);
        spoil(&mut draft);
        let request = draft.sign(&key);
        let reply = rig.exchange(&request);
        assert!(
            reply.rcode == rcode && reply.cause().contains(cause),
            "case {index}: {} {:?}",
            reply.rcode,
            reply.cause()
        );
        assert!(
            reply.option(RAS).is_some() && reply.questions.is_empty() && reply.len <= request.len(),
            "case {index}"
        );
        assert_eq!(
            (rig.state(), rig.registry.serial()),
            (state.clone(), serial),
            "case {index}"
        );
    }
    rig.register(&valid(), &key);
}

#[test]
fn a_broken_envelope_is_refused() {
    assert_refused(&[
        (FORMERR, "zone section", |draft| draft.zones.clear()),
        (FORMERR, "zone section", |draft| {
            draft.zones.push(draft.zones[0].clone())
        }),
        (FORMERR, "zone section", |draft| draft.zones[0].1 = A),
        (FORMERR, "4 or 8 bytes", |draft| set_lease(draft, &[0; 6])),
        (FORMERR, "4 or 8 bytes", |draft| set_lease(draft, &[0; 12])),
        (FORMERR, "4 or 8 bytes", |draft| {
            draft.options.as_mut().unwrap().push((2, vec![0; 4]))
        }),
        (FORMERR, "payload", |draft| {
            draft.options.as_mut().unwrap()[1].1 = vec![0]
        }),
        (FORMERR, "does not fit its type", |draft| {
            draft.first(AAAA).data.truncate(4)
        }),
        (BADVERS, "EDNS version", |draft| draft.edns_version = 1),
        (NOTAUTH, "zone not served", |draft| {
            draft.zones[0].0 = "example.com.".into()
        }),
        (NOTAUTH, "zone not served", |draft| {
            draft.zones[0].0 = full("_tcp")
        }),
        (NOTAUTH, "zone not served", |draft| draft.zones[0].2 = 3),
        (NOTZONE, "outside the zone", |draft| {
            rename(draft, "lamp", "lamp.example.com.")
        }),
        (NOTZONE, "outside the zone", |draft| {
            draft.first(PTR).owner = "_x._tcp.example.com.".into()
        }),
        (NOTZONE, "outside the zone", |draft| {
            draft.first(TXT).owner = "service.arpa.".into();
            draft.options.as_mut().unwrap().remove(0);
        }),
        (REFUSED, "no prerequisites", |draft| {
            draft.prerequisites = vec![draft.first(ANY).clone()]
        }),
        (REFUSED, "no Update Lease", |draft| {
            _ = draft.options.as_mut().unwrap().remove(0)
        }),
        (REFUSED, "longer than the key lease", |draft| {
            set_lease(draft, &[0, 0, 1, 0, 0, 0, 0, 255])
        }),
    ]);
}

#[test]
fn a_broken_host_description_is_refused() {
    assert_refused(&[
        (REFUSED, "no KEY", |draft| draft.without(KEY)),
        (REFUSED, "no KEY", |draft| {
            draft.first(KEY).owner = full("a._x._tcp")
        }),
        (REFUSED, "KEY records", |draft| repeat(draft, KEY, |_| ())),
        (REFUSED, "no usable address", |draft| draft.without(AAAA)),
        (REFUSED, "no usable address", |draft| {
            draft.first(AAAA).data = vec![0; 16]
        }),
        (REFUSED, "TTLs differ", |draft| {
            repeat(draft, AAAA, |copy| copy.ttl += 1)
        }),
        (REFUSED, "exactly one host", |draft| {
            repeat(draft, ANY, |copy| copy.owner = full("second"))
        }),
        (REFUSED, "delete-all", |draft| {
            repeat(draft, ANY, |copy| copy.owner = full("LAMP"))
        }),
        (REFUSED, "delete-all", |draft| {
            repeat(draft, AAAA, |copy| copy.owner = full("second"))
        }),
        (REFUSED, "delete-all", |draft| draft.changes.reverse()),
        (REFUSED, "no SRP instruction", |draft| {
            repeat(draft, TXT, |copy| copy.owner = full("lamp"))
        }),
        (REFUSED, "no SRP instruction", |draft| {
            repeat(draft, AAAA, |copy| copy.rtype = 99)
        }),
        (REFUSED, "no SRP instruction", |draft| {
            repeat(draft, ANY, |copy| copy.rtype = TXT)
        }),
        (REFUSED, "no SRP instruction", |draft| {
            repeat(draft, AAAA, |copy| {
                (copy.class, copy.ttl) = (class::NONE, 0)
            })
        }),
        (REFUSED, "neither a host nor", |draft| {
            rename(draft, "lamp", "_lamp")
        }),
        (REFUSED, "neither a host nor", |draft| {
            rename(draft, "lamp", "lamp._tcp")
        }),
        (REFUSED, "reserved", |draft| rename(draft, "lamp", "")),
    ]);
}

#[test]
fn a_broken_service_is_refused() {
    assert_refused(&[
        (REFUSED, "one SRV and a TXT", |draft| draft.without(TXT)),
        (REFUSED, "one SRV and a TXT", |draft| draft.without(SRV)),
        (REFUSED, "one SRV and a TXT", |draft| {
            repeat(draft, SRV, |copy| copy.data[5] ^= 1)
        }),
        (REFUSED, "SRV target", |draft| {
            draft.first(SRV).data = [vec![0; 6], wire_name(&full("other"))].concat()
        }),
        (REFUSED, "TTLs differ", |draft| {
            repeat(draft, TXT, |copy| copy.ttl += 1)
        }),
        (REFUSED, "TTLs differ", |draft| {
            repeat(draft, PTR, |copy| copy.ttl += 1)
        }),
        (REFUSED, "no SRP instruction", |draft| {
            repeat(draft, AAAA, |copy| copy.owner = full("a._x._tcp"))
        }),
        (REFUSED, "KEY records", |draft| {
            repeat(draft, KEY, |copy| {
                (copy.owner, copy.data) = (full("a._x._tcp"), Signer::p256().key_data())
            })
        }),
        (REFUSED, "neither a host nor", |draft| {
            rename(draft, "a._x._tcp", "a._x._sctp")
        }),
        (REFUSED, "PTR does not match", |draft| {
            draft.first(PTR).owner = full("_other._tcp")
        }),
        (REFUSED, "PTR does not match", |draft| {
            draft.first(PTR).owner = full("_s._sub._other._tcp")
        }),
        (REFUSED, "PTR does not match", |draft| {
            draft.first(PTR).data = wire_name(&full("old._x._tcp"))
        }),
        (REFUSED, "PTR does not match", |draft| {
            draft.first(PTR).data = wire_name(&full("lamp"))
        }),
        (REFUSED, "PTR does not match", |draft| {
            draft
                .changes
                .retain(|change| !matches!(change.rtype, SRV | TXT))
        }),
        (REFUSED, "PTR does not match", |draft| {
            repeat(draft, PTR, |copy| (copy.class, copy.ttl) = (class::NONE, 0))
        }),
    ]);
}

#[test]
fn a_signature_that_proves_nothing_is_refused() {
    const NOW: u32 = (START_WALL / 1000) as u32;
    assert_refused(&[
        (REFUSED, "does not verify", |draft| {
            draft.signed_name = Some(full("other"))
        }),
        (REFUSED, "has expired", |draft| {
            draft.validity = (NOW - 600, NOW - 1)
        }),
        (REFUSED, "not yet valid", |draft| {
            draft.validity = (NOW + 1, NOW + 600)
        }),
        (REFUSED, "unsupported algorithm RSASHA256 (8)", |draft| {
            draft.algorithm = 8
        }),
        (REFUSED, "unsupported algorithm ED448 (16)", |draft| {
            draft.algorithm = 16
        }),
        (REFUSED, "key does not fit", |draft| draft.algorithm = 14),
        (REFUSED, "key does not fit", |draft| {
            draft.first(KEY).data.push(0)
        }),
        // RFC 9665 §3.3.3 looks at the names before the signature.
        (YXDOMAIN, "another key", |draft| {
            draft.first(KEY).data = Signer::p256().key_data()
        }),
    ]);
    let reply = Rig::new("").exchange(&valid().draft(&Signer::p256()).unsigned());
    assert_eq!(
        (reply.rcode, reply.cause().as_str()),
        (REFUSED, "no SIG(0) record")
    );
}

#[test]
fn every_valid_way_to_write_an_update_is_accepted() {
    let variants: [Spoil; 9] = [
        |draft| {
            draft
                .options
                .as_mut()
                .unwrap()
                .insert(0, (65186, vec![1, 2, 3, 4]))
        },
        |draft| repeat(draft, KEY, |copy| copy.owner = full("a._x._tcp")),
        |draft| draft.first(KEY).data[..2].fill(0),
        |draft| {
            draft
                .changes
                .sort_by_key(|change| (change.rtype != ANY, change.rtype))
        },
        |draft| {
            draft.changes.insert(
                0,
                Change {
                    class: class::NONE,
                    ttl: 0,
                    ..draft.changes[0].clone()
                },
            )
        },
        |draft| repeat(draft, PTR, |_| ()),
        |draft| draft.signer_name = full("LAMP"),
        |draft| (draft.signer_name, draft.signed_name) = (full("LAMP"), Some(full("lamp"))),
        |draft| draft.validity = ((START_WALL / 1000) as u32, (START_WALL / 1000) as u32),
    ];
    for (index, vary) in variants.into_iter().enumerate() {
        let mut rig = Rig::new("");
        let key = Signer::p256();
        let mut draft = valid().draft(&key);
        vary(&mut draft);
        let reply = rig.exchange(&draft.sign(&key));
        assert_eq!(reply.rcode, NOERROR, "variant {index}: {}", reply.cause());
        assert_eq!(
            rig.lookup("_x._tcp", PTR),
            [full("a._x._tcp")],
            "variant {index}"
        );
    }
}

#[test]
fn signature_times_use_serial_arithmetic_across_2106() {
    let mut rig = Rig::new("");
    rig.time.wall = (1 << 32) * 1000 + 5000;
    rig.register(
        &Update {
            validity: (u32::MAX - 100, 100),
            ..valid()
        },
        &Signer::p256(),
    );
}

#[test]
fn p384_and_ed25519_keys_register_and_are_verified() {
    for key in [Signer::p384(), Signer::ed25519()] {
        let mut rig = Rig::new("");
        let mut damaged = valid().sign(&key);
        *damaged.last_mut().unwrap() ^= 1;
        assert_eq!(rig.exchange(&damaged).cause(), "signature does not verify");
        rig.register(&valid(), &key);
        assert_eq!(rig.update(&valid(), &Signer::p256()).rcode, YXDOMAIN);
    }
}

#[test]
fn key_flags_are_kept_as_sent_and_play_no_part_in_ownership() {
    let mut rig = Rig::new("zone.publish_keys = true");
    let key = Signer::p256();
    rig.register(&valid(), &key);
    let mut draft = valid().draft(&key);
    draft.first(KEY).data[..2].copy_from_slice(&[0xab, 0xcd]);
    assert_eq!(rig.exchange(&draft.sign(&key)).rcode, NOERROR);
    for name in ["lamp", "a._x._tcp"] {
        assert_eq!(rig.query(name, KEY).answers[0].data, draft.first(KEY).data);
    }
}

#[test]
fn a_grant_has_no_zone_section_and_the_lease_comes_first() {
    let reply = Rig::new("").register(&valid(), &Signer::p256());
    assert!(
        reply.questions.is_empty()
            && reply.answers.is_empty()
            && reply.authority.is_empty()
            && reply.additional.is_empty()
    );
    assert_eq!(reply.flags, 0xa800);
    assert_eq!(
        reply.options.unwrap(),
        [
            (2, [7200u32, 1_209_600].map(u32::to_be_bytes).concat()),
            (RAS, Vec::new())
        ]
    );
}

#[test]
fn the_ras_option_code_can_be_moved() {
    let mut rig = Rig::new("updates.ras_option = 65100");
    let key = Signer::p256();
    rig.register(&Update::new("lamp").service("old._x._tcp"), &key);
    assert_eq!(rig.register(&valid(), &key).option(RAS), None);
    assert_eq!(rig.lookup("_x._tcp", PTR).len(), 2);
    let mut draft = valid().draft(&key);
    draft.options.as_mut().unwrap()[1].0 = 65100;
    assert!(rig.exchange(&draft.sign(&key)).option(65100).is_some());
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("a._x._tcp")]);
}

#[test]
fn runts_and_responses_get_no_reply() {
    let mut rig = Rig::new("");
    let response = Query {
        flags: 0x8000,
        ..Query::new("", SOA)
    }
    .encode();
    for bytes in [&[][..], &[0; 11], &response] {
        assert!(rig.try_exchange(bytes, LOOPBACK).is_none());
    }
}

#[test]
fn status_and_other_opcodes_get_notimp_with_or_without_a_question() {
    let mut rig = Rig::new("");
    for opcode in (1..16).filter(|&opcode| opcode != 5) {
        let query = Query {
            flags: opcode << 11,
            ..Query::new("", SOA)
        };
        for request in [
            query.encode(),
            Query {
                questions: Vec::new(),
                ..query
            }
            .without_edns()
            .encode(),
        ] {
            let reply = rig.exchange(&request);
            assert_eq!((reply.rcode, reply.flags >> 11 & 15), (NOTIMP, opcode));
        }
    }
}

#[test]
fn an_error_reply_over_udp_is_never_longer_than_its_request() {
    let mut rig = Rig::new("");
    for padding in 0..50 {
        let request = Query {
            options: vec![(12, vec![0; padding])],
            ..Query::new("example.com.", A)
        }
        .encode();
        let reply = rig.exchange(&request);
        assert!(
            reply.rcode == REFUSED && reply.len <= request.len() && reply.questions.len() == 1,
            "{reply:?}"
        );
        assert_eq!(
            reply.option(15).map(|error| error[1]),
            (padding >= 2).then_some(20)
        );
    }
    let whole = valid().sign(&Signer::p256());
    for len in 12..whole.len() {
        let reply = rig.exchange(&whole[..len]);
        assert!(
            reply.rcode == FORMERR && reply.len <= len,
            "cut at {len}: {reply:?}"
        );
    }
}
