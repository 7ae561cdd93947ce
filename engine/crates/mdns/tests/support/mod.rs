//! A registrar with a proxy on a simulated link, and a clock that the test moves.

#![allow(dead_code, reason = "each test file uses a part")]

mod packets;

use std::net::SocketAddr;
use std::sync::Arc;

use srp_mdns::{Context, Event, Family, Interface, Output, Proxy, Settings};
use srp_registry::{
    Change, Digest, Millis, Now, Owner, Policy, Registry, Rules, Transaction, Zone,
};
use srp_testkit::{Service, Signer, Update};
use srp_wire::{Header, Message};

pub(crate) use self::packets::{Mdns, Rr, Sent};

pub(crate) const ETH0: u32 = 2;
pub(crate) const NEIGHBOUR: &str = "[fe80::9]:5353";
/// A host and an instance with names as Matter gives them, which are not probed.
pub(crate) const HOST: &str = "00000000000000A1";
pub(crate) const INSTANCE: &str = "00000000000000F1-0000000000000001._matter._tcp";

pub(crate) fn eth0() -> Interface {
    Interface {
        index: ETH0,
        mtu: 1500,
        families: vec![Family::V6],
        addresses: vec![
            "fd00:1::1/64".parse().unwrap(),
            "192.0.2.1/24".parse().unwrap(),
        ],
        advertises: true,
        discovers: true,
    }
}

pub(crate) fn device() -> Update {
    Update::new(HOST).with(Service::new(INSTANCE).subtypes(&["_IF1"]))
}

/// One of a fleet. Each boot gives it another instance.
pub(crate) fn fleet_device(number: usize, boot: usize) -> Update {
    Update::new(&format!("{number:016X}"))
        .service(&fleet_instance(number, boot))
        .ras()
}

pub(crate) fn fleet_instance(number: usize, boot: usize) -> String {
    format!("{boot:016X}-{number:016X}._matter._tcp")
}

pub(crate) fn parse(bytes: &[u8]) -> Message<'_> {
    Message::parse(Header::of_request(bytes).unwrap(), bytes)
        .ok()
        .unwrap()
}

pub(crate) struct Site {
    pub registry: Arc<Registry>,
    pub rules: Rules,
    pub settings: Settings,
    pub signer: Arc<Signer>,
    pub proxy: Proxy,
    pub out: Output,
    pub now: Millis,
    owner: Owner,
    sent: Vec<Sent>,
}

impl Site {
    pub(crate) fn new() -> Self {
        Self::on(&[eth0()])
    }

    pub(crate) fn on(interfaces: &[Interface]) -> Self {
        let registry = Arc::new(Registry::new(1));
        let mut site = Self {
            owner: Owner::new(registry.clone()),
            registry,
            rules: Rules {
                zone: Zone::default(),
                policy: Policy::default(),
            },
            settings: Settings::default(),
            signer: Arc::new(Signer::ed25519()),
            proxy: Proxy::new(1),
            out: Output::default(),
            now: 1_000_000,
            sent: Vec::new(),
        };
        site.call(|proxy, cx, out| proxy.set_interfaces(interfaces, cx, out));
        site
    }

    /// A site whose devices have registered so long ago that no announcement is remembered.
    pub(crate) fn with(updates: impl IntoIterator<Item = Update>) -> Self {
        let mut site = Self::new();
        updates
            .into_iter()
            .for_each(|update| site.register(&update));
        site.run(200_000);
        site
    }

    pub(crate) fn call<R>(
        &mut self,
        act: impl FnOnce(&mut Proxy, &Context<'_>, &mut Output) -> R,
    ) -> R {
        let cx = Context {
            registry: &self.registry,
            rules: &self.rules,
            settings: self.settings,
            now: self.now,
        };
        let result = act(&mut self.proxy, &cx, &mut self.out);
        let now = self.now;
        self.sent.extend(
            self.out
                .datagrams
                .drain(..)
                .map(|datagram| Sent::new(datagram, now)),
        );
        result
    }

    pub(crate) fn stage(&mut self, update: &Update) -> Transaction {
        let bytes = update.sign(&self.signer);
        let update = srp_registry::Update::admit(parse(&bytes), &self.rules).unwrap();
        let digest = Digest::from(bytes.last_chunk().unwrap());
        let now = self.clocks();
        let staged = self
            .owner
            .stage(&update, update.key.unwrap(), Ok(digest), &self.rules, now);
        staged.ok().unwrap().0
    }

    /// Commits, and tells the proxy what the feed would.
    pub(crate) fn commit(&mut self, transaction: Transaction) {
        let changes: Vec<Change> = transaction.changes().cloned().collect();
        let now = self.clocks();
        self.owner.commit(transaction, &self.rules.policy, now);
        for change in changes.iter().filter(|change| change.changes_records) {
            self.call(|proxy, cx, out| {
                proxy.changed(change.before.as_ref(), change.after.as_ref(), cx, out)
            });
        }
    }

    pub(crate) fn register(&mut self, update: &Update) {
        let transaction = self.stage(update);
        self.commit(transaction);
    }

    /// Stages an update, and starts the probe of its names under the ticket 1.
    pub(crate) fn stage_and_probe(&mut self, update: &Update) -> Transaction {
        let transaction = self.stage(update);
        let change = transaction.changes().next().unwrap();
        assert!(srp_mdns::needs_probe(change));
        self.call(|proxy, cx, out| proxy.probe(1, change, cx, out));
        transaction
    }

    /// Returns what is sent at once.
    pub(crate) fn hear(&mut self, packet: &Mdns) -> Vec<Sent> {
        self.hear_from(NEIGHBOUR, &packet.encode())
    }

    pub(crate) fn hear_from(&mut self, source: &str, bytes: &[u8]) -> Vec<Sent> {
        let source: SocketAddr = source.parse().unwrap();
        self.call(|proxy, cx, out| proxy.receive(bytes, source, ETH0, cx, out));
        std::mem::take(&mut self.sent)
    }

    /// Returns what is sent at once for packets that were read together.
    pub(crate) fn hear_all(&mut self, packets: impl IntoIterator<Item = Mdns>) -> Vec<Sent> {
        let packets = Vec::from_iter(packets.into_iter().map(|packet| packet.encode()));
        let packets = (packets.iter()).map(|bytes| (&bytes[..], NEIGHBOUR.parse().unwrap()));
        self.call(|proxy, cx, out| proxy.receive_all(packets, ETH0, cx, out));
        std::mem::take(&mut self.sent)
    }

    /// Lets time pass, ends the leases that are due, and returns what was sent meanwhile.
    pub(crate) fn run(&mut self, millis: Millis) -> Vec<Sent> {
        let end = self.now + millis;
        loop {
            let due = [self.proxy.next_due(), self.owner.next_deadline()];
            let Some(due) = due.into_iter().flatten().min().filter(|&due| due <= end) else {
                self.now = end;
                return std::mem::take(&mut self.sent);
            };
            self.now = self.now.max(due);
            let now = self.clocks();
            if let Some(expiry) = self.owner.stage_expiry(&self.rules.policy, now) {
                self.commit(expiry);
            }
            self.call(|proxy, cx, out| proxy.poll(cx, out));
            let next = self.proxy.next_due();
            assert!(
                next.is_none_or(|next| next > self.now),
                "the proxy would spin"
            );
        }
    }

    /// The answers that a question gets within `millis`, as text.
    pub(crate) fn ask(&mut self, name: &str, rtype: u16, millis: Millis) -> Vec<String> {
        let mut sent = self.hear(&Mdns::query(name, rtype));
        sent.extend(self.run(millis));
        answers(&sent)
    }

    pub(crate) fn count(&self, event: Event) -> u64 {
        self.out.count(event)
    }

    pub(crate) fn conflicts(&mut self) -> Vec<String> {
        self.call(|proxy, cx, _| {
            proxy
                .conflicts(cx)
                .map(|one| one.name.as_name().to_string())
                .collect()
        })
    }

    fn clocks(&self) -> Now {
        Now {
            engine: self.now,
            unix: 0,
        }
    }
}

/// The answer sections of the responses, as text.
pub(crate) fn answers(sent: &[Sent]) -> Vec<String> {
    sent.iter().flat_map(|one| one.answers.clone()).collect()
}

/// Lets two sites on one link hear each other for a while. Returns what each has sent.
pub(crate) fn run_together(sites: [&mut Site; 2], millis: Millis) -> [Vec<Sent>; 2] {
    let mut all = [Vec::new(), Vec::new()];
    for _ in 0..millis / 10 {
        let mut fresh = [sites[0].run(10), sites[1].run(10)];
        while let Some(from) = fresh.iter().position(|sent| !sent.is_empty()) {
            let sent = fresh[from].remove(0);
            let replies = sites[1 - from].hear_from(NEIGHBOUR, &sent.bytes);
            fresh[1 - from].extend(replies);
            all[from].push(sent);
        }
    }
    all
}

/// The most packets in any one second.
pub(crate) fn peak_rate(sent: &[Sent]) -> usize {
    let within_a_second = |first: &Sent| {
        sent.iter()
            .filter(|one| (first.at..=first.at + 1000).contains(&one.at))
            .count()
    };
    sent.iter().map(within_a_second).max().unwrap_or(0)
}
