//! A registry that takes every signature as good, and checks what must hold of every reply.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use srp_registry::{
    Digest, Host, Limits, Now, Owner, Policy, Refusal, Registry, ReplyShape, Rules, Stall,
    Transport, Update, Zone,
};
use srp_wire::{Header, Message, Name, Opcode, rtype};

pub struct Harness {
    pub registry: Arc<Registry>,
    pub owner: Owner,
    pub rules: Rules,
    pub now: Now,
}

impl Default for Harness {
    fn default() -> Self {
        let registry = Arc::new(Registry::new(1));
        // Low enough for the fuzzer to reach.
        let limits = Limits {
            hosts: 3,
            services_per_host: 6,
            subtypes_per_host: 6,
            addresses_per_host: 4,
            reservations_per_host: 2,
            ..Limits::default()
        };
        let rules = Rules {
            zone: Zone::default(),
            policy: Policy {
                limits,
                publish_keys: true,
                ..Policy::default()
            },
        };
        Self {
            owner: Owner::new(registry.clone()),
            registry,
            rules,
            now: Now {
                engine: 1,
                unix: 1_750_000_000,
            },
        }
    }
}

impl Harness {
    /// Handles a datagram. With `is_stored` false, an update's commit fails.
    pub fn receive(&mut self, bytes: &[u8], is_stored: bool) {
        let Some(header) = Header::of_request(bytes) else {
            return;
        };
        let parsed = Message::parse(header, bytes);
        let edns = parsed.map_or_else(|malformed| malformed.edns, |message| message.edns());
        let shape = ReplyShape::new(
            header,
            edns,
            bytes.len(),
            Transport::Udp,
            &self.rules.policy,
        );
        let mut reply = Vec::new();
        let outcome = match (header.opcode(), parsed) {
            (_, Err(malformed)) => Err(Refusal::Malformed(malformed.error)),
            (Opcode::Update, Ok(update)) => self
                .update(update, is_stored)
                .map(|granted| shape.write_grant(granted, &mut reply)),
            (_, Ok(query)) => self
                .registry
                .answer(
                    &query,
                    Transport::Udp,
                    &self.rules,
                    self.now.engine,
                    &mut reply,
                )
                .map(drop),
        };
        if let Err(refusal) = outcome {
            shape.write_refusal(refusal, parsed.as_ref().ok(), &mut reply);
            assert!(
                reply.len() <= bytes.len(),
                "an error reply is longer than its request"
            );
        }
        assert!(reply.len() <= bytes.len().max(1232));
        reply[2] &= 0x7f;
        assert!(
            Message::parse(Header::of_request(&reply).unwrap(), &reply).is_ok(),
            "the reply is malformed"
        );
    }

    fn update(
        &mut self,
        message: Message<'_>,
        is_stored: bool,
    ) -> Result<srp_registry::Leases, Refusal> {
        let update = Update::admit(message, &self.rules)?;
        let _ = update.check_time(self.now);
        let stored = if update.key.is_none() {
            self.registry
                .host_to_remove(&update, &self.rules, self.now.engine)?
        } else {
            None
        };
        let Some(key) = update.key.or(stored.as_ref().map(|host| host.view().key)) else {
            return Ok(Default::default());
        };
        let mut hasher = DefaultHasher::new();
        update.sig0.signed_bytes().parts().hash(&mut hasher);
        let digest = Digest::from(&hasher.finish().to_le_bytes().repeat(4).try_into().unwrap());
        let before = self.registry.census();
        let refusal = match self
            .owner
            .stage(&update, key, Ok(digest), &self.rules, self.now)
        {
            Ok((transaction, granted)) if is_stored => {
                assert!(granted.lease <= granted.key_lease);
                self.owner.commit(transaction, &self.rules.policy, self.now);
                return Ok(granted);
            }
            Ok((transaction, _)) => {
                self.owner.abort(transaction, self.now);
                Refusal::Storage
            }
            Err(Stall::Refused(refusal)) => refusal,
            Err(Stall::Busy) => panic!("a name is stuck though nothing is in flight"),
        };
        assert_eq!(
            self.registry.census(),
            before,
            "a failed update left a trace"
        );
        Err(refusal)
    }

    /// Moves the clock and expires what is due.
    pub fn wait(&mut self, millis: u64) {
        self.now.engine = self.now.engine.saturating_add(millis);
        while let Some(transaction) = self.owner.stage_expiry(&self.rules.policy, self.now) {
            self.owner.commit(transaction, &self.rules.policy, self.now);
        }
    }

    /// Every host would load again, holds its names alone, and has each of its records answered.
    pub fn check_hosts(&self) {
        for host in self.registry.hosts() {
            assert!(
                Host::decode(host.as_bytes()).is_some(),
                "a host would not load after a restart"
            );
            assert!(host.view().names().all(|name| {
                self.registry
                    .holder(name)
                    .is_some_and(|holder| holder == host)
            }));
            if host.view().longest_name_bytes() <= self.rules.zone.max_relative_bytes() {
                host.view().for_each_record(|record| {
                    assert!(
                        self.answer_count(record.owner, record.rtype) > 0,
                        "{record:?} is not answered"
                    )
                });
            }
        }
        self.answer_count(
            Name::from_labels(b"\x09_services\x07_dns-sd\x04_udp"),
            rtype::PTR,
        );
    }

    /// Once every lease has ended, nothing may be left.
    pub fn check_all_expires(&mut self) {
        self.wait(u64::MAX);
        assert_eq!(self.registry.census(), Default::default());
    }

    fn answer_count(&self, name: Name<'_>, rtype: u16) -> u16 {
        let question = [
            name.as_bytes(),
            self.rules.zone.origin().as_bytes(),
            &[0],
            &rtype.to_be_bytes(),
            &[0, 1],
        ]
        .concat();
        let query = [&[0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0], &question[..]].concat();
        let query = Message::parse(Header::of_request(&query).unwrap(), &query)
            .ok()
            .unwrap();
        let mut reply = Vec::new();
        self.registry
            .answer(
                &query,
                Transport::Stream,
                &self.rules,
                self.now.engine,
                &mut reply,
            )
            .unwrap();
        hickory_proto::op::Message::from_vec(&reply).expect("hickory reads the answer");
        u16::from_be_bytes([reply[6], reply[7]])
    }
}
