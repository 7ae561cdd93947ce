//! The discovery proxy (RFC 8766). It asks the link what devices ask the zone.

mod cache;
mod findings;
mod search;

use foldhash::HashMap;
use srp_registry::Millis;
use srp_wire::rtype;

use self::cache::Cache;
use self::findings::{gather, usable};
pub use self::search::Search;
use crate::budget::PacketWindow;
use crate::group::{Form, Group};
use crate::name::{NameId, OwnedName};
use crate::packer::Packer;
use crate::record::Record;
use crate::{Context, Datagram, Event, Interface, Output, Ticket};

/// A search that finds nothing ends after this time (RFC 8766 §5.6).
const SEARCH_TIME: Millis = 6000;
/// Responders delay a shared answer by up to 120 ms, so a partial answer waits this long for more.
const GATHER_TIME: Millis = 250;
/// A browse that the zone can answer waits no longer, even if its question could not be sent.
const OWN_ANSWER_TIME: Millis = 500;
/// The pauses between the three times that a question is sent (RFC 6762 §5.2).
const PAUSES: [Millis; 2] = [1000, 2000];
/// A name is asked about for this long, and its searches share those three questions.
const ASKING_TIME: Millis = 10_000;
/// The most packets in any second on one interface, in both families together.
const PACKETS_PER_SECOND: usize = 20;
/// With the rate of packets, this limits the questions that a flood of absent names puts on the link.
const NAMES_PER_PACKET: usize = 4;
/// Past this many names, a search for another one fails. Names without searches make way first.
const MAX_NAMES: usize = 2048;
const TURN_INTERVAL: Millis = 25;

#[derive(Default)]
pub(crate) struct Discoverer {
    interfaces: Vec<Interface>,
    cache: Cache,
    asking: HashMap<NameId, Asking>,
    /// Every interface gets the same packets, so one window serves them all.
    pub window: PacketWindow,
    next_turn: Option<Millis>,
    last_turn: Millis,
}

/// The questions for one name.
struct Asking {
    name: OwnedName,
    types: &'static [u16],
    began: Millis,
    first_sent: Option<Millis>,
    times_sent: usize,
    /// `None` once the question has been answered or sent often enough.
    next_send: Option<Millis>,
    waiters: Vec<Waiter>,
}

struct Waiter {
    ticket: Ticket,
    search: Search,
    began: Millis,
}

impl Discoverer {
    pub(crate) fn set_interfaces(&mut self, interfaces: Vec<Interface>) {
        (self.cache).keep_interfaces(|index| interfaces.iter().any(|one| one.index == index));
        self.interfaces = interfaces;
    }

    pub(crate) fn next_due(&self) -> Option<Millis> {
        self.next_turn
    }

    pub(crate) fn search(
        &mut self,
        ticket: Ticket,
        search: Search,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        let waiter = Waiter {
            ticket,
            search,
            began: cx.now,
        };
        let name = &waiter.search.name;
        if self.asking.len() >= MAX_NAMES {
            self.asking.retain(|_, asking| !asking.waiters.is_empty());
        }
        let has_room = self.asking.len() < MAX_NAMES || self.asking.contains_key(&name.id);
        if waiter.is_satisfied(&self.cache, cx) || self.interfaces.is_empty() || !has_room {
            return waiter.finish(false, &self.cache, cx, out);
        }
        let asking =
            (self.asking.entry(name.id)).or_insert_with(|| Asking::new(&waiter.search, cx.now));
        if cx.now >= asking.began + ASKING_TIME {
            let waiters = std::mem::take(&mut asking.waiters);
            *asking = Asking {
                waiters,
                ..Asking::new(&waiter.search, cx.now)
            };
        }
        if waiter.is_done(asking.first_sent, &self.cache, cx) {
            return waiter.finish(true, &self.cache, cx, out);
        }
        asking.waiters.push(waiter);
        self.next_turn = Some(self.last_turn + TURN_INTERVAL);
    }

    pub(crate) fn hear(
        &mut self,
        records: &[Record],
        interface: u32,
        cx: &Context<'_>,
        out: &mut Output,
    ) {
        if self.interfaces.iter().all(|one| one.index != interface) {
            return;
        }
        let is_asked_for =
            (records.iter()).any(|record| self.asking.contains_key(&record.owner.id));
        for record in records {
            if !self.cache.add(record, interface, is_asked_for, cx.now) {
                out.note(Event::CacheFull);
            }
        }
        for rrset in records.chunk_by(|a, b| a.owner == b.owner) {
            if let Some(asking) = rrset
                .first()
                .and_then(|first| self.asking.get_mut(&first.owner.id))
            {
                asking.finish_waiters(&self.cache, cx, out);
            }
        }
    }

    pub(crate) fn poll(&mut self, cx: &Context<'_>, out: &mut Output) {
        if self.next_turn.is_none_or(|due| cx.now < due) {
            return;
        }
        self.last_turn = cx.now;
        self.asking.retain(|_, asking| {
            asking.finish_waiters(&self.cache, cx, out);
            // Nobody waits for a question that could not be sent in time, so it is not sent late.
            let is_of_use = asking.first_sent.is_some() && cx.now < asking.began + ASKING_TIME;
            is_of_use || !asking.waiters.is_empty()
        });
        self.ask(cx, out);
        let due = self
            .asking
            .values()
            .map(|asking| asking.next_due(cx.now))
            .min();
        self.next_turn = due.map(|due| due.max(cx.now + TURN_INTERVAL));
    }

    /// Sends the questions that are due and that the rate allows. Browses and first questions go first.
    fn ask(&mut self, cx: &Context<'_>, out: &mut Output) {
        let families = self.interfaces.iter().map(|one| one.families.len()).max();
        let sizes = self.interfaces.iter().map(Interface::payload_bytes).min();
        let Some((families, size)) = families.zip(sizes) else {
            return;
        };
        let room = self.window.room(PACKETS_PER_SECOND, cx.now) / families;
        let is_due = |asking: &&mut Asking| asking.next_send.is_some_and(|due| due <= cx.now);
        let mut due: Vec<_> = self.asking.values_mut().filter(is_due).collect();
        due.sort_unstable_by_key(|one| (one.times_sent, one.types != [rtype::PTR], one.began));
        // One packet a turn spreads the second's packets out, so that a browse soon finds room.
        let mut packer = Packer::new(Form::Query, size, cx.settings.tsr_option, room.min(1));
        for asking in due.into_iter().take(NAMES_PER_PACKET) {
            if packer.add(&Group::asking(&asking.name, asking.types)) {
                asking.first_sent.get_or_insert(cx.now);
                asking.next_send = PAUSES.get(asking.times_sent).map(|pause| cx.now + pause);
                asking.times_sent += 1;
            }
        }
        for packet in packer.finish() {
            self.window.spend(families, cx.now);
            for interface in &self.interfaces {
                for family in &interface.families {
                    out.note(Event::SentMulticast);
                    out.datagrams.push(Datagram {
                        interface: interface.index,
                        to: family.group(),
                        bytes: packet.bytes.clone(),
                    });
                }
            }
        }
    }
}

impl Asking {
    fn new(search: &Search, now: Millis) -> Self {
        Self {
            name: search.name.clone(),
            types: search.asked_types,
            began: now,
            first_sent: None,
            times_sent: 0,
            next_send: Some(now),
            waiters: Vec::new(),
        }
    }

    fn finish_waiters(&mut self, cache: &Cache, cx: &Context<'_>, out: &mut Output) {
        let first_sent = self.first_sent;
        for waiter in (self.waiters).extract_if(.., |one| one.is_done(first_sent, cache, cx)) {
            waiter.finish(first_sent.is_some(), cache, cx, out);
        }
        // A browse is always asked again, because a responder may have held its answer back.
        let is_answered = || cache.get(&self.name, cx.now).next().is_some();
        let has_waiters = !self.waiters.is_empty();
        if self.times_sent > usize::from(self.types == [rtype::PTR])
            && !has_waiters
            && is_answered()
        {
            self.next_send = None;
        }
    }

    fn next_due(&self, now: Millis) -> Millis {
        let after_sending = |sent| [sent + GATHER_TIME, sent + SEARCH_TIME];
        let own_answers = self.waiters.iter().map(|one| one.began + OWN_ANSWER_TIME);
        let ends = self.waiters.iter().map(|one| one.began + SEARCH_TIME);
        let times = own_answers
            .chain(ends)
            .chain(self.first_sent.into_iter().flat_map(after_sending))
            .chain([self.began + ASKING_TIME]);
        let future = times.filter(|&time| time > now);
        future.chain(self.next_send).min().unwrap_or(now)
    }
}

impl Waiter {
    /// Whether the cache has every RRset of a host or an instance that the device wants.
    fn is_satisfied(&self, cache: &Cache, cx: &Context<'_>) -> bool {
        let Search {
            name, wanted_types, ..
        } = &self.search;
        !self.search.is_browse() && {
            let found = usable(name, cache, cx);
            let is_found = |&wanted: &u16| {
                found
                    .iter()
                    .any(|one| wanted == rtype::ANY || one.rtype == wanted)
            };
            wanted_types.iter().all(is_found)
        }
    }

    fn is_done(&self, first_sent: Option<Millis>, cache: &Cache, cx: &Context<'_>) -> bool {
        let search = &self.search;
        let waited = cx.now - self.began;
        let has_gathered = first_sent.is_some_and(|sent| cx.now >= sent + GATHER_TIME);
        // A host that has answered with other types, or only with link-local addresses, has no more.
        let has_answer = || match search.is_browse() {
            true => search.has_own_answer || !usable(&search.name, cache, cx).is_empty(),
            false => cache.get(&search.name, cx.now).next().is_some(),
        };
        // A device that gets no AAAA record asks for an A record next, and need not wait again.
        let is_absent = first_sent.is_some_and(|sent| cx.now >= sent + SEARCH_TIME);
        waited >= SEARCH_TIME
            || is_absent
            || self.is_satisfied(cache, cx)
            || (has_gathered || search.is_browse() && waited >= OWN_ANSWER_TIME) && has_answer()
    }

    fn finish(self, was_asked: bool, cache: &Cache, cx: &Context<'_>, out: &mut Output) {
        let name = &self.search.name;
        let event = match usable(name, cache, cx).is_empty() {
            false => Event::SearchFound,
            true if was_asked => Event::SearchEmpty,
            true => Event::SearchNotAsked,
        };
        out.note(event);
        let has_answer = event != Event::SearchNotAsked || self.search.has_own_answer;
        out.findings
            .push((self.ticket, has_answer.then(|| gather(name, cache, cx))));
    }
}
