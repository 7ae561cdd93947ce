//! The advertising proxy: its links, and the names that it probes, defends and gives up on all of them.

use std::net::SocketAddr;

use foldhash::HashSet;
use srp_registry::{Change, Host, Millis};
use srp_wire::{NameBuf, rtype};

use crate::advert::Advert;
use crate::announcer::Urgency;
use crate::budget::Share;
use crate::catalog::Catalog;
use crate::group::Form;
use crate::heard::Heard;
use crate::link::Link;
use crate::muted::Muted;
use crate::name::OwnedName;
use crate::packer::Packer;
use crate::prober::{Probe, Prober, names_to_probe};
use crate::record::Record;
use crate::rivals::{Claim, is_claim, judge, loses_tie_break};
use crate::tsr::Recency;
use crate::{Conflict, Context, Event, Family, Interface, Output, Ticket, Verdict};

/// A registry of up to this many hosts is announced to a link that comes up. A larger one only answers.
const MAX_HOSTS_INTRODUCED: usize = 128;

pub(crate) struct Advertiser {
    links: Vec<Link>,
    prober: Prober,
    pub muted: Muted,
    random: fastrand::Rng,
}

/// Where a packet came from.
#[derive(Clone, Copy)]
pub(crate) struct Source {
    pub interface: u32,
    pub address: SocketAddr,
}

impl Advertiser {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            links: Vec::new(),
            prober: Prober::default(),
            muted: Muted::default(),
            random: fastrand::Rng::with_seed(seed),
        }
    }

    pub(crate) fn set_interfaces(
        &mut self,
        interfaces: Vec<Interface>,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let mut old = std::mem::take(&mut self.links);
        for interface in interfaces {
            let known =
                (old.iter()).position(|link| link.sender.interface.index == interface.index);
            let known = known.map(|position| old.swap_remove(position));
            let had = known
                .as_ref()
                .map_or(&[][..], |link| &link.sender.interface.families);
            let has_new_listeners = interface.families.iter().any(|one| !had.contains(one));
            let mut link = known.unwrap_or_else(|| Link::new(interface.clone()));
            link.sender.interface = interface;
            if has_new_listeners && cx.registry.census().hosts <= MAX_HOSTS_INTRODUCED {
                for host in cx
                    .registry
                    .hosts()
                    .iter()
                    .filter(|host| cx.now < host.view().lease_end())
                {
                    names_to_probe(None, host)
                        .for_each(|name| self.prober.postpone(OwnedName::new(name), out));
                    link.announce(host, Urgency::Unwanted, cx, out);
                }
            }
            self.links.push(link);
        }
    }

    pub(crate) fn changed(
        &mut self,
        before: Option<&Host>,
        after: Option<&Host>,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        if self.links.is_empty() {
            return;
        }
        for name in after
            .into_iter()
            .flat_map(|after| names_to_probe(before, after))
        {
            self.prober.postpone_if_new(name, cx.now, out);
        }
        for link in &mut self.links {
            link.announce_change(before, after, cx, out);
        }
    }

    pub(crate) fn probe(&mut self, ticket: Ticket, change: &Change, now: Millis, out: &mut Output) {
        if self.links.is_empty() || !self.prober.start(ticket, change, now) {
            out.note(Event::ProbePostponed);
            out.verdicts.push((ticket, Verdict::Postponed));
        }
    }

    pub(crate) fn hear(
        &mut self,
        heard: &Heard,
        source: Source,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let is_source = |link: &Link| link.sender.interface.index == source.interface;
        if !self.links.iter().any(is_source) {
            return;
        }
        let is_response = heard.header.is_response();
        if is_response || !heard.proposed.is_empty() {
            self.end_lost_probes(heard, source, cx, out);
        }
        if is_response {
            self.judge_claims(&heard.records, source, cx, out);
        }
        let catalog = Catalog {
            cx,
            muted: &self.muted,
        };
        let Some(link) = self.links.iter_mut().find(|link| is_source(link)) else {
            return;
        };
        if is_response {
            link.hear_response(heard, Family::of(source.address.ip()), &catalog, out);
        } else {
            link.hear_query(heard, source.address, &mut self.random, &catalog, out);
        }
    }

    /// Sends the answers that need not wait. Call it after [`Self::hear`].
    pub(crate) fn answer_heard(&mut self, cx: &Context<'_>, out: &mut Output) {
        let catalog = Catalog {
            cx,
            muted: &self.muted,
        };
        for link in &mut self.links {
            link.answer_heard(&catalog, out);
        }
    }

    pub(crate) fn restamp(&mut self, made: Millis, sent: Millis) {
        for link in &mut self.links {
            link.sender.budget.packets.restamp(made, sent);
        }
    }

    pub(crate) fn next_due(&self) -> Option<Millis> {
        let probes = self.prober.next_due().filter(|_| !self.links.is_empty());
        let links = self.links.iter().filter_map(Link::next_due);
        links.chain(probes).chain(self.muted.next_due()).min()
    }

    pub(crate) fn poll(&mut self, cx: &Context<'_>, out: &mut Output) {
        for name in self.muted.sweep(cx) {
            self.prober.postpone(name, out);
        }
        if let Some(won) = self.prober.begin_round(cx) {
            won.iter()
                .for_each(|probe| self.end_won_probe(probe, cx, out));
            self.send_probes(cx, out);
        }
        let catalog = Catalog {
            cx,
            muted: &self.muted,
        };
        for link in &mut self.links {
            link.poll(&catalog, &self.prober, out);
        }
    }

    /// A name must be free on every link, so a round holds only what all of them have room for.
    fn send_probes(&mut self, cx: &Context<'_>, out: &mut Output) {
        let senders = self.links.iter_mut().map(|link| &mut link.sender);
        let room = senders
            .map(|sender| sender.push_room(Share::PROBE, cx))
            .min();
        // Postponed names alone would otherwise take all the budget from announcements.
        let wanted = if self.prober.has_waiters() { 2 } else { 1 };
        let sizes = self
            .links
            .iter()
            .map(|link| link.sender.interface.payload_bytes());
        let mut packer = Packer::new(
            Form::Query,
            sizes.min().unwrap_or_default(),
            cx.settings.tsr_option,
            room.unwrap_or(0).min(wanted),
        );
        self.prober.fill_round(&mut packer, cx, out);
        let packets = packer.finish();
        for link in &mut self.links {
            link.sender.push(&packets, cx.now, out);
        }
    }

    fn end_won_probe(&mut self, probe: &Probe, cx: &Context<'_>, out: &mut Output) {
        out.note(Event::Probed);
        probe
            .names
            .iter()
            .for_each(|name| self.muted.end_conflict(name));
        match probe.waiter {
            Some((ticket, _)) => out.verdicts.push((ticket, Verdict::Free)),
            None => self.announce(&probe.host, Urgency::BrowsedFor, cx, out),
        }
    }

    fn end_lost_probes(
        &mut self,
        heard: &Heard,
        source: Source,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let is_lost = |name: &OwnedName, advert: &Advert<'_>| {
            if heard.header.is_response() {
                judge(name, &heard.records, advert) == Claim::Conflicts
            } else {
                loses_tie_break(name, &heard.proposed, advert)
            }
        };
        for (probe, name) in self.prober.take_lost(cx, is_lost) {
            let conflict = conflict(&name, source, probe.waiter.map(|(ticket, _)| ticket));
            if let Some((ticket, _)) = probe.waiter {
                out.verdicts.push((ticket, Verdict::Held));
            } else if !self
                .muted
                .add_conflict(&conflict, &probe.host.view(), cx.now)
            {
                continue;
            }
            out.note(Event::Conflict);
            out.conflicts.push(conflict);
        }
    }

    /// Acts on what a response says of the names that we advertise.
    fn judge_claims(
        &mut self,
        records: &[Record],
        source: Source,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let mut judged = HashSet::default();
        for record in records.iter().filter(|record| is_claim(record)) {
            if !judged.insert((record.owner.id, record.rtype == rtype::SRV)) {
                continue;
            }
            match self.claim_of(record, records, cx) {
                Some((host, Claim::Conflicts)) => {
                    let conflict = conflict(&record.owner, source, None);
                    if self.muted.add_conflict(&conflict, &host.view(), cx.now) {
                        out.note(Event::Conflict);
                        out.conflicts.push(conflict);
                        // The rival's record may have been a stale one (RFC 6762 §9).
                        self.prober.postpone(record.owner.clone(), out);
                    }
                }
                Some((host, Claim::SameDevice(Recency::Later))) => {
                    if self.muted.add_superseded(&host.view(), cx.now) {
                        out.note(Event::Yielded);
                    }
                }
                Some((host, Claim::SameDevice(Recency::Earlier))) => {
                    self.announce(&host, Urgency::AskedFor, cx, out);
                }
                Some((_, Claim::Agrees | Claim::SameDevice(Recency::TooClose))) | None => {}
            }
        }
    }

    /// The advertised host that a record concerns, and what the record's packet means for it.
    fn claim_of(
        &self,
        record: &Record,
        records: &[Record],
        cx: &Context<'_>,
    ) -> Option<(Host, Claim)> {
        let catalog = Catalog {
            cx,
            muted: &self.muted,
        };
        if let Some(host) = catalog.holder(record.owner.get()) {
            let claim = judge(&record.owner, records, &Advert::new(host.view(), cx));
            return Some((host, claim));
        }
        // Another proxy may have an instance of our host that we do not, as after a remove-all.
        let stamp = record
            .stamp
            .filter(|_| cx.live_holder(record.owner.get()).is_none())?;
        let host = catalog.holder(record.target()?.get())?;
        let recency = stamp.compared_with(Advert::new(host.view(), cx).stamp)?;
        Some((host, Claim::SameDevice(recency)))
    }

    fn announce(&mut self, host: &Host, urgency: Urgency, cx: &Context<'_>, out: &mut Output) {
        for link in &mut self.links {
            link.announce(host, urgency, cx, out);
        }
    }
}

fn conflict(name: &OwnedName, source: Source, probe: Option<Ticket>) -> Conflict {
    Conflict {
        name: NameBuf::join(&[name.get()]).unwrap_or_default(),
        rival: source.address.ip(),
        interface: source.interface,
        probe,
    }
}
