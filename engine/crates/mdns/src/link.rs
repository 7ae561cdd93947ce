//! The advertising proxy's state on one interface.

use std::net::SocketAddr;

use srp_registry::{Host, Millis};

use crate::announcer::{Announcer, Urgency};
use crate::catalog::Catalog;
use crate::heard::Heard;
use crate::interest::Interest;
use crate::interface::PORT;
use crate::legacy::answer_legacy;
use crate::prober::Prober;
use crate::record::MAX_TTL;
use crate::responder::Responder;
use crate::sender::Sender;
use crate::{Context, Event, Family, Interface, Output};

/// While announcements or wide browses wait for the budget, they get a turn this often.
const TURN_INTERVAL: Millis = 50;

pub(crate) struct Link {
    pub sender: Sender,
    responder: Responder,
    announcer: Announcer,
    interest: Interest,
    next_turn: Millis,
}

impl Link {
    pub(crate) fn new(interface: Interface) -> Self {
        Self {
            sender: Sender::new(interface),
            responder: Responder::default(),
            announcer: Announcer::default(),
            interest: Interest::default(),
            next_turn: 0,
        }
    }

    pub(crate) fn hear_query(
        &mut self,
        query: &Heard,
        asker: SocketAddr,
        random: &mut fastrand::Rng,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) {
        let sender = &mut self.sender;
        if asker.port() == PORT {
            for asked in &query.questions {
                self.interest.note(&asked.name, catalog.cx.now);
            }
            self.responder
                .hear(query, asker, random, sender, catalog, out);
        } else if sender.interface.is_on_link(asker.ip()) {
            answer_legacy(query, asker, &mut self.responder.wide, sender, catalog, out);
        } else {
            out.note(Event::OffLink);
        }
    }

    pub(crate) fn answer_heard(&mut self, catalog: &Catalog<'_>, out: &mut Output) {
        self.responder.answer_heard(&mut self.sender, catalog, out);
    }

    /// Notes what another responder has sent, so that a waiting answer does not repeat it (RFC 6762
    /// §7.4). Its goodbye for a record that we still advertise is countered (§6.6).
    pub(crate) fn hear_response(
        &mut self,
        response: &Heard,
        family: Family,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) {
        let cx = catalog.cx;
        let mut rescued: Vec<Host> = Vec::new();
        for record in &response.records {
            if record.ttl >= MAX_TTL && !self.responder.is_idle() {
                self.sender.note_multicast(family, record, cx.now);
            } else if record.ttl == 0
                && let Some(host) = catalog.advertiser(record)
            {
                for family in [Family::V4, Family::V6] {
                    self.sender.note_multicast(family, record, cx.now);
                }
                if !rescued.contains(&host) {
                    self.announce(&host, Urgency::AskedFor, cx, out);
                    rescued.push(host);
                }
            }
        }
    }

    /// Announces all of a host's records.
    pub(crate) fn announce(
        &mut self,
        host: &Host,
        urgency: Urgency,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        if !(self.announcer).add(host.view().name, None, urgency, &mut self.sender, cx) {
            out.note(Event::AnnouncementDropped);
        }
    }

    pub(crate) fn announce_change(
        &mut self,
        before: Option<&Host>,
        after: Option<&Host>,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let Some(host) = after.or(before) else { return };
        let states = || before.iter().chain(&after).map(|host| host.view());
        let urgency = if states().any(|host| self.interest.has_asked_for(&host, cx.now)) {
            Urgency::AskedFor
        } else if before.is_some_and(|before| loses_a_name(before, after)) {
            Urgency::Goodbye
        } else if self.interest.has_browsed_for(&host.view(), cx.now) {
            Urgency::BrowsedFor
        } else {
            Urgency::Unwanted
        };
        if !(self.announcer).add(host.view().name, before, urgency, &mut self.sender, cx) {
            out.note(Event::AnnouncementDropped);
        }
    }

    pub(crate) fn next_due(&self) -> Option<Millis> {
        let is_busy = !self.announcer.is_idle() || !self.responder.wide.is_empty();
        let turn = is_busy.then_some(self.next_turn);
        self.responder.next_due().into_iter().chain(turn).min()
    }

    pub(crate) fn poll(&mut self, catalog: &Catalog<'_>, prober: &Prober, out: &mut Output) {
        self.responder.poll(&mut self.sender, catalog, out);
        if catalog.cx.now >= self.next_turn {
            self.next_turn = catalog.cx.now + TURN_INTERVAL;
            self.announcer.poll(&mut self.sender, catalog, prober, out);
            self.responder.wide.poll(&mut self.sender, catalog, out);
        }
    }
}

fn loses_a_name(before: &Host, after: Option<&Host>) -> bool {
    let before = before.view();
    let Some(after) = after.map(Host::view).filter(|after| after.lease_end() != 0) else {
        return before.lease_end() != 0;
    };
    (before.instances()).any(|old| !after.instances().any(|new| new.name.matches(old.name)))
}
