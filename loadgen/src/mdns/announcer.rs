//! Makes a fleet visible by mDNS: probes, announces, answers, and says goodbye.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use hickory_proto::op::{Message, MessageType};
use hickory_proto::rr::{Record, RecordType};
use rand::Rng;
use rand::rngs::StdRng;

use super::catalog::{Catalog, NameId, SetId};
use super::claims::{Claims, State, loses_tie};
use super::message::{self, PORT, Packet, Part};
use super::outbox::{DEFENCE_GAP, GAP, Outbox};
use crate::dns::presentation;
use crate::limits::MAX_WAITING_REPLIES;
use crate::link::{Heard, Interface, Node, Notes, Outgoing, Route, spread_delay};

const ANNOUNCEMENTS: u8 = 2;
const LEGACY_TTL_S: u32 = 10;

pub(crate) struct Announcer {
    catalog: Catalog,
    claims: Claims,
    outbox: Outbox,
    legacy_replies: VecDeque<Outgoing>,
    interface: Interface,
    /// Names that another responder holds.
    conflicts: usize,
    names_left: usize,
    was_still_probing: bool,
    rng: StdRng,
    notes: Notes,
}

impl Announcer {
    pub(crate) fn new(catalog: Catalog, interface: Interface, mut rng: StdRng) -> Self {
        let start = Duration::from_millis(rng.random_range(0..250));
        Self {
            claims: Claims::new(catalog.names.len(), start),
            outbox: Outbox::new(catalog.sets.len()),
            legacy_replies: VecDeque::new(),
            interface,
            conflicts: 0,
            names_left: catalog.names.len(),
            was_still_probing: false,
            catalog,
            rng,
            notes: Notes::default(),
        }
    }

    pub(crate) fn conflicts(&self) -> usize {
        self.conflicts
    }

    /// Whether every name was held until the end.
    pub(crate) fn held_all(&self) -> bool {
        self.conflicts == 0 && !self.was_still_probing
    }

    fn state_of(&self, set: SetId) -> State {
        let needs = self.catalog.sets[set].needs;
        needs.map_or(State::Held, |id| self.claims.state(id))
    }

    fn answers(&self, query: &Message) -> Vec<SetId> {
        let sets = query
            .queries
            .iter()
            .flat_map(|one| self.catalog.answers(one));
        let mut sets: Vec<_> = sets
            .filter(|&set| self.state_of(set) == State::Held)
            .collect();
        sets.sort_unstable();
        sets.dedup();
        sets
    }

    /// A question that asks for a unicast answer gets a multicast too: caches of the whole link then
    /// learn the fleet from one answer.
    fn hear_query(&mut self, query: &Message, asker: IpAddr, now: Duration) {
        let is_probe = !query.authorities.is_empty();
        let delayed = now
            + match query.metadata.truncation {
                true => Duration::from_millis(self.rng.random_range(400..=500)),
                false => spread_delay(&mut self.rng),
            };
        let is_simple = query.queries.len() == 1 && !query.metadata.truncation;
        for set in self.answers(query) {
            let (at, gap) = match self.catalog.sets[set].is_shared() {
                false if is_probe => (Duration::ZERO, DEFENCE_GAP),
                false if is_simple => (Duration::ZERO, GAP),
                _ => (delayed, GAP),
            };
            if !self.outbox.has_just_left(set, now) {
                self.outbox.answer(set, asker, at, gap);
            }
        }
        for known in query.answers.iter().filter(|one| Catalog::is_fresh(one)) {
            let Some(set) = self.catalog.set_of(known) else {
                continue;
            };
            let is_listed = |own: &Record| query.answers.iter().any(|one| one.data == own.data);
            if self.catalog.sets[set].records.iter().all(is_listed) {
                self.outbox.is_known_to(set, asker);
            }
        }
        for question in query.queries.iter().filter(|_| is_probe) {
            let theirs = query.authorities.iter();
            let theirs = theirs.filter(|record| record.name == question.name);
            if let Some(id) = self.catalog.name_id(&question.name)
                && matches!(self.claims.state(id), State::Probing { sent: 1.. })
                && loses_tie(&self.catalog.names[id].records, theirs)
            {
                self.claims.restart(id, now + GAP);
            }
        }
    }

    /// Answers a plain DNS client as a DNS server would, in one packet (RFC 6762 §6.7).
    fn hear_legacy_query(&mut self, query: &Message, heard: &Heard) {
        if self.legacy_replies.len() == MAX_WAITING_REPLIES
            || !self.interface.is_on_link(heard.source.ip())
        {
            return;
        }
        let sets = self.answers(query);
        let mut packet = Packet::new(MessageType::Response);
        packet.message.metadata.id = query.metadata.id;
        let questions = Part {
            questions: &query.queries,
            ..Part::default()
        };
        if sets.is_empty() || !packet.add(&questions) {
            return;
        }
        let is_whole = sets.into_iter().all(|set| {
            packet.add(&Part {
                answers: &self.copies(set, LEGACY_TTL_S),
                ..Part::default()
            })
        });
        packet.message.metadata.truncation = !is_whole;
        self.legacy_replies
            .extend(packet.finish(heard.route_back()));
    }

    fn copies(&self, set: SetId, ttl: u32) -> Vec<Record> {
        let records = self.catalog.sets[set].records.iter();
        records
            .map(|one| message::without_flush(one, ttl))
            .collect()
    }

    fn hear_record(&mut self, record: &Record, sender: IpAddr, now: Duration) {
        if let Some(set) = self.catalog.set_of(record) {
            // Another responder's goodbye must not take the record out of the caches.
            if !Catalog::is_fresh(record) && self.state_of(set) == State::Held {
                self.outbox.announce(set, 1, Duration::ZERO);
            }
            return;
        }
        let Some(id) = self.catalog.name_id(&record.name) else {
            return;
        };
        if record.ttl == 0 || record.record_type() == RecordType::NSEC {
            return;
        }
        let unique = &self.catalog.names[id];
        let mut types = unique.records.iter().map(Record::record_type);
        match self.claims.state(id) {
            State::Held if types.any(|own| own == record.record_type()) => {
                self.silence(id);
                self.claims.restart(id, now);
            }
            State::Probing { sent: 1.. } => {
                let name = presentation::name(&unique.name);
                self.notes
                    .add(format!("{sender} holds {name}, so it is not announced"));
                self.conflicts += 1;
                for instance in unique.instances.clone() {
                    self.withdraw(instance, now);
                }
                // A goodbye would take the winner's pointer out of the caches.
                self.give_up(id);
            }
            _ => {}
        }
    }

    fn silence(&mut self, id: NameId) {
        let unique = &self.catalog.names[id];
        for &set in unique.sets.iter().chain([&unique.denial]) {
            self.outbox.cancel(set);
        }
    }

    /// Returns whether the name was still claimed.
    fn give_up(&mut self, id: NameId) -> bool {
        let was_claimed = self.claims.state(id) != State::GivenUp;
        if was_claimed {
            self.silence(id);
            self.claims.give_up(id);
            self.names_left -= 1;
        }
        was_claimed
    }

    fn withdraw(&mut self, id: NameId, now: Duration) {
        if self.give_up(id) {
            for &set in &self.catalog.names[id].sets {
                if self.outbox.was_ever_sent(set) {
                    self.outbox.announce(set, 1, now);
                }
            }
        }
    }

    /// Adds the set, with its additional records unless it fits no packet beside them.
    fn add_set(&mut self, packet: &mut Packet, set: SetId, now: Duration) -> bool {
        let own = &self.catalog.sets[set];
        let (answers, mut riders) = match self.state_of(set) {
            State::GivenUp => (self.copies(set, 0), Vec::new()),
            _ => (own.records.clone(), own.additionals.clone()),
        };
        riders.retain(|&one| {
            self.state_of(one) == State::Held && self.outbox.may_ride_along(one, now)
        });
        loop {
            let records = riders
                .iter()
                .flat_map(|&one| &self.catalog.sets[one].records);
            let part = Part {
                answers: &answers,
                additionals: &records.cloned().collect::<Vec<_>>(),
                ..Part::default()
            };
            if packet.add(&part) {
                break;
            }
            if !packet.is_empty() || riders.pop().is_none() {
                return false;
            }
        }
        for sent in riders.into_iter().chain([set]) {
            self.outbox.mark_sent(sent, now);
        }
        true
    }
}

impl Node for Announcer {
    fn hear(&mut self, packet: &Heard, now: Duration) {
        let Some(message) = message::read(&packet.bytes).filter(|_| self.names_left > 0) else {
            return;
        };
        let sender = packet.source.ip();
        match (message.metadata.message_type, packet.source.port()) {
            (MessageType::Query, PORT) => self.hear_query(&message, sender, now),
            (MessageType::Query, _) => self.hear_legacy_query(&message, packet),
            (MessageType::Response, PORT) => {
                for record in message.all_sections() {
                    self.hear_record(record, sender, now);
                }
            }
            (MessageType::Response, _) => {}
        }
    }

    fn next_packet(&mut self, now: Duration) -> Option<Outgoing> {
        let answers_due = self.outbox.first().map_or(Duration::MAX, |(due, _)| due);
        if self.claims.next_due().is_some_and(|due| due < answers_due) {
            let (probes, won) = self.claims.advance(&self.catalog, now);
            for &set in won.iter().flat_map(|&id| &self.catalog.names[id].sets) {
                self.outbox.announce(set, ANNOUNCEMENTS, now);
            }
            if !probes.is_empty() {
                return probes.finish(Route::Groups);
            }
        }
        // A plain DNS client gives up soon, so it waits only for what is urgent.
        if !answers_due.is_zero() && !self.legacy_replies.is_empty() {
            return self.legacy_replies.pop_front();
        }
        let mut packet = Packet::new(MessageType::Response);
        while let Some((due, set)) = self.outbox.first()
            && due <= now
            && self.add_set(&mut packet, set, now)
        {}
        packet.finish(Route::Groups)
    }

    fn stop(&mut self, now: Duration) {
        let states = (0..self.catalog.names.len()).map(|id| self.claims.state(id));
        let probing = states.filter(|state| matches!(state, State::Probing { .. }));
        if let count @ 1.. = probing.count() {
            self.was_still_probing = true;
            self.notes.add(format!(
                "the time was up while {count} names were still being probed"
            ));
        }
        for id in 0..self.catalog.names.len() {
            self.withdraw(id, now);
        }
    }

    fn is_done(&self, _: Duration) -> bool {
        self.names_left == 0 && self.outbox.first().is_none()
    }

    fn notes(&mut self) -> &mut Notes {
        &mut self.notes
    }
}
