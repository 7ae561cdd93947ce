//! The two proxies behind one interface.

use std::net::SocketAddr;

use srp_registry::{Change, Host, HostView, Millis};
use srp_wire::Opcode;

use crate::advertiser::{Advertiser, Source};
use crate::discovery::Discoverer;
use crate::hashing::hash_of;
use crate::heard::Heard;
use crate::interface::PORT;
use crate::recent::Recent;
use crate::{Conflict, Context, Datagram, Event, Family, Interface, Output, Search, Ticket};

/// The kernel hands a multicast packet back to its sender within this time.
const ECHO_SPAN: Millis = 2000;
const MAX_ECHOES: usize = 4096;

/// An advertising proxy and a discovery proxy, each on any number of interfaces.
pub struct Proxy {
    advertiser: Advertiser,
    discoverer: Discoverer,
    /// Hashes of the packets that were multicast and have not come back yet.
    echoes: Recent<u64>,
}

impl Proxy {
    /// A proxy with no interfaces. `seed` decides the random delays of its answers.
    pub fn new(seed: u64) -> Self {
        Self {
            advertiser: Advertiser::new(seed),
            discoverer: Discoverer::default(),
            echoes: Recent::new(ECHO_SPAN, MAX_ECHOES),
        }
    }

    /// Replaces the list of interfaces. One that stays keeps its state.
    pub fn set_interfaces(&mut self, interfaces: &[Interface], cx: &Context<'_>, out: &mut Output) {
        let with_role = |has_role: fn(&Interface) -> bool| {
            let usable = interfaces.iter().filter(|one| !one.families.is_empty());
            usable.filter(|one| has_role(one)).cloned().collect()
        };
        (self.advertiser).set_interfaces(with_role(|one| one.advertises), cx, out);
        (self.discoverer).set_interfaces(with_role(|one| one.discovers));
    }

    /// Takes a packet that was sent to an mDNS group on the interface with this index.
    pub fn receive(
        &mut self,
        bytes: &[u8],
        address: SocketAddr,
        interface: u32,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        self.receive_all([(bytes, address)], interface, cx, out);
    }

    /// As [`Self::receive`] for each packet and its source, but the answers share packets.
    pub fn receive_all<'p>(
        &mut self,
        packets: impl IntoIterator<Item = (&'p [u8], SocketAddr)>,
        interface: u32,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let sent = out.datagrams.len();
        for (bytes, address) in packets {
            self.hear(bytes, Source { interface, address }, cx, out);
        }
        self.advertiser.answer_heard(cx, out);
        self.expect_echoes(out.datagrams.iter().skip(sent), cx.now);
    }

    fn hear(&mut self, bytes: &[u8], source: Source, cx: &Context<'_>, out: &mut Output) {
        let Source { interface, address } = source;
        let echo = echo_of(interface, Family::of(address.ip()), bytes);
        if self.echoes.has(&echo, cx.now) {
            return self.echoes.forget(&echo);
        }
        out.note(Event::Received);
        let Some(heard) = Heard::parse(bytes, cx.settings.tsr_option) else {
            return out.note(Event::Malformed);
        };
        let header = heard.header;
        // RFC 6762 §6, §18.3 and §18.11 say to ignore these.
        let is_stray_response = header.is_response() && address.port() != PORT;
        if header.opcode() != Opcode::Query || header.has_error() || is_stray_response {
            return;
        }
        self.advertiser.hear(&heard, source, cx, out);
        if header.is_response() {
            self.discoverer.hear(&heard.records, interface, cx, out);
        }
    }

    /// Takes a committed change of a host. `None` stands for a host that does not exist.
    pub fn changed(
        &mut self,
        before: Option<&Host>,
        after: Option<&Host>,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        self.advertiser.changed(before, after, cx, out);
    }

    /// Probes the new names of a change that has not been committed. The [`crate::Verdict`] comes
    /// within [`crate::PROBE_TIME_LIMIT`].
    pub fn probe(&mut self, ticket: Ticket, change: &Change, cx: &Context<'_>, out: &mut Output) {
        self.advertiser.probe(ticket, change, cx.now, out);
    }

    /// Looks on the link. The finding comes within six seconds. The caller limits how many searches run.
    pub fn search(&mut self, ticket: Ticket, search: Search, cx: &Context<'_>, out: &mut Output) {
        self.discoverer.search(ticket, search, cx, out);
    }

    /// When [`Self::poll`] next has work.
    pub fn next_due(&self) -> Option<Millis> {
        let due = [self.advertiser.next_due(), self.discoverer.next_due()];
        due.into_iter().flatten().min()
    }

    /// Does what is due.
    pub fn poll(&mut self, cx: &Context<'_>, out: &mut Output) {
        let sent = out.datagrams.len();
        self.advertiser.poll(cx, out);
        self.discoverer.poll(cx, out);
        self.expect_echoes(out.datagrams.iter().skip(sent), cx.now);
    }

    /// Says that the packets of the call at `made` have left only at `sent`. Without it, a late
    /// burst and the next one could together exceed a budget on the link.
    pub fn note_sent(&mut self, made: Millis, sent: Millis) {
        self.advertiser.restamp(made, sent);
        self.discoverer.window.restamp(made, sent);
    }

    /// The registered names that are not advertised because another responder holds them.
    pub fn conflicts(&self, cx: &Context<'_>) -> impl Iterator<Item = Conflict> {
        self.advertiser.muted.conflicts(cx)
    }

    /// The conflicts of one host's names.
    pub fn conflicts_of(&self, host: &HostView<'_>, cx: &Context<'_>) -> Vec<Conflict> {
        let conflict =
            |name: srp_wire::NameBuf| self.advertiser.muted.conflict_of(name.as_name(), cx);
        host.held_names().filter_map(conflict).collect()
    }

    /// Whether the host is left to another proxy, which has a later registration of it.
    pub fn has_yielded(&self, host: &HostView<'_>, cx: &Context<'_>) -> bool {
        let muted = &self.advertiser.muted;
        muted.holds(host.name, host, cx) && muted.conflict_of(host.name, cx).is_none()
    }

    /// Other responders on this machine hear our packets by loopback, and so do we.
    fn expect_echoes<'a>(&mut self, sent: impl Iterator<Item = &'a Datagram>, now: Millis) {
        for Datagram {
            interface,
            to,
            bytes,
        } in sent.filter(|one| one.to.ip().is_multicast())
        {
            (self.echoes).note(echo_of(*interface, Family::of(to.ip()), bytes), now);
        }
    }
}

fn echo_of(interface: u32, family: Family, bytes: &[u8]) -> u64 {
    hash_of((interface, family, bytes))
}
