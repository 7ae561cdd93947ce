//! Decides when and how the questions heard on one interface are answered (RFC 6762 §5 to §7).

use std::net::SocketAddr;
use std::ops::RangeInclusive;

use smallvec::SmallVec;
use srp_registry::Millis;

use crate::answers::{Groups, answer};
use crate::catalog::Catalog;
use crate::group::Form;
use crate::heard::Heard;
use crate::name::is_browsed;
use crate::packer::Packer;
use crate::question::{KnownAnswers, Question};
use crate::record::Record;
use crate::rivals::is_same_device;
use crate::sender::{MULTICAST_GAP, Sender, start_of_gap};
use crate::wide_browse::WideBrowses;
use crate::{Event, Family, Output};

/// Many responders answer a browse, and this keeps their packets apart.
const SHARED_DELAY: RangeInclusive<Millis> = 20..=120;
/// A query with the TC bit has more known answers on the way.
const CONTINUED_DELAY: RangeInclusive<Millis> = 400..=500;
/// A record may be multicast this often to defend it against a probe.
const DEFENCE_GAP: Millis = 250;
/// Past this many waiting questions, a further one is dropped. A resolve rarely has to wait.
const MAX_WAITING: usize = 1024;
/// One asker has no more than this many, so that it cannot crowd out the others.
const MAX_WAITING_OF_ONE_ASKER: usize = 128;
/// The questions of a further packet do not join this many.
const MAX_ANSWERED_TOGETHER: usize = 64;

#[derive(Default)]
pub(crate) struct Responder {
    /// The questions of the packets just heard, whose answers need not wait.
    at_once: Vec<Question>,
    waiting: Vec<Question>,
    pub wide: WideBrowses,
}

impl Responder {
    pub(crate) fn is_idle(&self) -> bool {
        self.at_once.is_empty() && self.waiting.is_empty() && self.wide.is_empty()
    }

    pub(crate) fn next_due(&self) -> Option<Millis> {
        self.waiting.iter().map(|question| question.due).min()
    }

    pub(crate) fn hear(
        &mut self,
        query: &Heard,
        asker: SocketAddr,
        random: &mut fastrand::Rng,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) {
        let now = catalog.cx.now;
        if query.questions.is_empty() {
            let continued = self.waiting.iter_mut().filter(|one| one.asker == asker);
            return continued.for_each(|question| question.learn(&query.records));
        }
        let is_continued = query.header.is_truncated();
        let delays = if is_continued {
            CONTINUED_DELAY
        } else {
            SHARED_DELAY
        };
        let due = now + random.u64(delays.clone());
        // Only what has been sent holds a repeat back, so an earlier asker of a name is answered first.
        let is_asked_again =
            |one: &Question| query.questions.iter().any(|new| new.name == one.name);
        if self.at_once.len() >= MAX_ANSWERED_TOGETHER || self.at_once.iter().any(is_asked_again) {
            self.answer_heard(sender, catalog, out);
        }
        for asked in &query.questions {
            let is_shared = is_browsed(asked.name.get());
            let proposed = query.proposed.iter().find(|own| own.owner == asked.name);
            let is_ours = if is_shared {
                catalog.count(&asked.name, 1) > 0
            } else {
                let holder = catalog.holder(asked.name.get());
                // Another proxy may probe for a device that has moved to it.
                holder.is_some_and(|host| !proposed.is_some_and(|own| is_same_device(own, &host)))
            };
            if !is_ours {
                continue;
            }
            let mut question = Question {
                name: asked.name.clone(),
                rtypes: asked.rtypes.clone(),
                asker,
                wants_unicast: asked.wants_unicast && sender.interface.is_on_link(asker.ip()),
                is_probe: proposed.is_some(),
                received: now,
                earliest: now + delays.start(),
                due,
                known: KnownAnswers::default(),
            };
            question.learn(&query.records);
            if is_shared || (is_continued && !question.is_probe) {
                self.wait(question, !is_continued, out);
            } else {
                self.at_once.push(question);
            }
        }
    }

    pub(crate) fn answer_heard(
        &mut self,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) {
        if !self.at_once.is_empty() {
            let questions = std::mem::take(&mut self.at_once);
            self.answer_all(questions, sender, catalog, out);
        }
    }

    /// Answers the questions that are due, together with those that may go early.
    pub(crate) fn poll(&mut self, sender: &mut Sender, catalog: &Catalog<'_>, out: &mut Output) {
        let now = catalog.cx.now;
        if self.next_due().is_some_and(|due| due <= now) {
            let ready = self
                .waiting
                .extract_if(.., |one| one.earliest <= now)
                .collect();
            self.answer_all(ready, sender, catalog, out);
        }
    }

    /// With `may_merge`, a question that is already waiting stands for this one too.
    fn wait(&mut self, question: Question, may_merge: bool, out: &mut Output) {
        let is_twin = |one: &&mut Question| one.is_like(&question) && one.earliest <= question.due;
        if may_merge && let Some(twin) = self.waiting.iter_mut().find(is_twin) {
            twin.received = twin.received.max(question.received);
            return;
        }
        let of_asker = self
            .waiting
            .iter()
            .filter(|one| one.asker.ip() == question.asker.ip());
        if self.waiting.len() < MAX_WAITING && of_asker.count() < MAX_WAITING_OF_ONE_ASKER {
            self.waiting.push(question);
        } else {
            out.note(Event::QuestionDropped);
        }
    }

    fn answer_all(
        &mut self,
        questions: Vec<Question>,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) {
        let mut replies = Replies::default();
        for mut question in questions {
            let Some(groups) = answer(&question.name, &question.rtypes, catalog) else {
                self.wide.begin(question, out);
                continue;
            };
            if let Some(retry) = replies.add(&question, groups, sender, catalog, out) {
                question.earliest = retry;
                question.due = retry;
                self.wait(question, true, out);
            }
        }
        for (to, packer) in replies.0 {
            let packets = packer.finish();
            if to.ip().is_multicast() {
                sender.multicast(Family::of(to.ip()), packets, catalog.cx.now, out);
            } else {
                packets
                    .into_iter()
                    .for_each(|packet| sender.send(to, packet.bytes, out));
            }
        }
    }
}

/// The packets for each destination.
#[derive(Default)]
struct Replies(SmallVec<[(SocketAddr, Packer); 2]>);

impl Replies {
    /// Returns when to try again, if a part of the answer was multicast too recently.
    fn add(
        &mut self,
        question: &Question,
        groups: Groups,
        sender: &Sender,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) -> Option<Millis> {
        let now = catalog.cx.now;
        let family = question.family();
        let last_multicast = |record: &Record| sender.last_multicast(family, record, now);
        let was_multicast =
            |record: &Record, since| sender.was_multicast(family, record, since, now);
        // The clock counts whole milliseconds, so a multicast in that of the question may precede it.
        let is_needless = |record: &Record| {
            question.known.has(record) || was_multicast(record, question.received + 1)
        };
        let gap = if question.is_probe {
            DEFENCE_GAP
        } else {
            MULTICAST_GAP
        };
        let mut retry = None;
        let mut is_answered = false;
        for group in groups
            .into_iter()
            .filter_map(|group| group.without_answers(is_needless))
        {
            let latest = group.answers.iter().filter_map(last_multicast).max();
            let is_in_caches = group
                .answers
                .iter()
                .all(|own| last_multicast(own).is_some());
            let (to, group) = if question.wants_unicast && is_in_caches {
                (question.asker, Some(group))
            } else {
                let is_held_back = |record: &Record| was_multicast(record, start_of_gap(gap, now));
                (family.group(), group.without_answers(is_held_back))
            };
            match group {
                Some(group) => {
                    is_answered |= self
                        .packer(to, sender, catalog)
                        .is_some_and(|own| own.add(&group))
                }
                None => retry = retry.max(latest.map(|latest| latest + gap)),
            }
        }
        if is_answered {
            out.note(Event::Answered);
        }
        retry
    }

    fn packer(
        &mut self,
        to: SocketAddr,
        sender: &Sender,
        catalog: &Catalog<'_>,
    ) -> Option<&mut Packer> {
        if self.0.iter().all(|(known, _)| *known != to) {
            self.0
                .push((to, sender.packer(Form::Response, usize::MAX, catalog.cx)));
        }
        let found = self.0.iter_mut().find(|(known, _)| *known == to);
        found.map(|(_, packer)| packer)
    }
}
