//! Answers the browses that match too much to be sent at once.
//!
//! Each is answered as the budget allows, for a few seconds. The next browse of the same name goes on
//! from there, so an asker that repeats its question sees a different part each time.

use std::collections::VecDeque;

use srp_registry::Millis;

use crate::budget::Share;
use crate::catalog::{Catalog, Listing};
use crate::group::{Form, Group};
use crate::name::{NameId, OwnedName};
use crate::packer::Packer;
use crate::question::Question;
use crate::sender::{MULTICAST_GAP, Sender, start_of_gap};
use crate::{Event, Family, Output};

/// Askers repeat a browse after 1, 2 and 4 s, so a longer answer would only keep an idle link busy.
const ANSWER_TIME: Millis = 3000;
const MAX_BROWSES: usize = 32;
/// The positions of this many browsed names are kept. Past it, the oldest starts from the top again.
const MAX_POSITIONS: usize = 256;
/// Up to this many hosts, every instance comes with the records that resolve it, which the Matter SDK
/// needs. Past it, two in each packet do, and bare PTR records fill the rest.
const MAX_RESOLVED_HOSTS: usize = 64;
/// One turn reads no more pages than this, however many of the answers the asker knows.
const PAGES_PER_TURN: usize = 32;
const PAGE_LEN: usize = 16;
/// One turn sends no more packets than this, so that browses share the budget.
const PACKETS_PER_TURN: usize = 4;

#[derive(Default)]
pub(crate) struct WideBrowses {
    browses: VecDeque<Browse>,
    positions: VecDeque<((NameId, Family), usize)>,
}

struct Browse {
    question: Question,
    /// The position at which the answer began, and at which it ends after wrapping around.
    start: usize,
    position: usize,
    has_wrapped: bool,
}

enum Progress {
    Ongoing,
    Whole,
    /// The link's caches hold as much as they may.
    Cut,
}

impl WideBrowses {
    pub(crate) fn is_empty(&self) -> bool {
        self.browses.is_empty()
    }

    pub(crate) fn begin(&mut self, mut question: Question, out: &mut Output) {
        let key = (question.name.id, question.family());
        let running = (self.browses.iter())
            .position(|browse| (browse.question.name.id, browse.question.family()) == key);
        let start = match running.and_then(|index| self.browses.remove(index)) {
            Some(running) => {
                if running.question.asker != question.asker {
                    question.known.keep_common(&running.question.known);
                }
                running.position
            }
            None if self.browses.len() >= MAX_BROWSES => return out.note(Event::QuestionDropped),
            None => self.take_position(&question.name, question.family()),
        };
        out.note(Event::Answered);
        self.browses.push_back(Browse {
            question,
            start,
            position: start,
            has_wrapped: false,
        });
    }

    /// Where the last browse of this name stopped.
    pub(crate) fn take_position(&mut self, name: &OwnedName, family: Family) -> usize {
        let index = (self.positions.iter()).position(|(key, _)| *key == (name.id, family));
        let kept = index.and_then(|index| self.positions.remove(index));
        kept.map_or(0, |(_, position)| position)
    }

    pub(crate) fn keep_position(&mut self, name: &OwnedName, family: Family, position: usize) {
        self.take_position(name, family);
        self.positions.truncate(MAX_POSITIONS - 1);
        self.positions.push_front(((name.id, family), position));
    }

    /// Gives each browse a turn. One that got no room goes first the next time.
    pub(crate) fn poll(&mut self, sender: &mut Sender, catalog: &Catalog<'_>, out: &mut Output) {
        let cx = catalog.cx;
        let mut waiting = Vec::new();
        for mut browse in std::mem::take(&mut self.browses) {
            let room = sender.budget.packet_room(Share::WIDE_BROWSE, cx);
            let progress = match room.min(PACKETS_PER_TURN) {
                _ if cx.now >= browse.question.received + ANSWER_TIME => Progress::Cut,
                0 => {
                    waiting.push(browse);
                    continue;
                }
                room => browse.take_turn(room, sender, catalog, out),
            };
            let Question { name, .. } = &browse.question;
            let family = browse.question.family();
            match progress {
                Progress::Ongoing => self.browses.push_back(browse),
                // The next answer starts a little further on, so that it resolves other instances.
                Progress::Whole => self.keep_position(name, family, next_start(&browse, catalog)),
                Progress::Cut => {
                    out.note(Event::BrowseCut);
                    self.keep_position(name, family, browse.position);
                }
            }
        }
        waiting
            .into_iter()
            .rev()
            .for_each(|browse| self.browses.push_front(browse));
    }
}

fn next_start(browse: &Browse, catalog: &Catalog<'_>) -> usize {
    let first = catalog.page(&browse.question.name, browse.start, 2);
    first.last().map_or(0, |listing| listing.position + 1)
}

impl Browse {
    fn take_turn(
        &mut self,
        room: usize,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
        out: &mut Output,
    ) -> Progress {
        let now = catalog.cx.now;
        let mut packer = sender.packer(Form::Response, room, catalog.cx);
        let progress = self.fill(&mut packer, sender, catalog);
        let packets = packer.finish();
        sender.budget.packets.spend(packets.len(), now);
        sender.multicast(self.question.family(), packets, now, out);
        progress
    }

    fn fill(
        &mut self,
        packer: &mut Packer,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
    ) -> Progress {
        let is_lean =
            catalog.count(&self.question.name, MAX_RESOLVED_HOSTS + 1) > MAX_RESOLVED_HOSTS;
        for _ in 0..PAGES_PER_TURN {
            let page = catalog.page(&self.question.name, self.position, PAGE_LEN);
            if page.is_empty() {
                if self.has_wrapped {
                    return Progress::Whole;
                }
                self.position = 0;
                self.has_wrapped = true;
            }
            for Listing { position, groups } in page {
                if self.has_wrapped && position >= self.start {
                    return Progress::Whole;
                }
                for group in groups {
                    if let Some(stop) = self.add(group, is_lean, packer, sender, catalog) {
                        return stop;
                    }
                }
                self.position = position + 1;
            }
        }
        Progress::Ongoing
    }

    /// Returns why the turn must end, if it must.
    fn add(
        &self,
        group: Group,
        is_lean: bool,
        packer: &mut Packer,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
    ) -> Option<Progress> {
        let cx = catalog.cx;
        let Question {
            known, received, ..
        } = &self.question;
        let since = start_of_gap(MULTICAST_GAP, cx.now).min(*received);
        let family = self.question.family();
        let whole = group.without_answers(|record| {
            known.has(record) || sender.was_multicast(family, record, since, cx.now)
        })?;
        let bare = Group::of_answers(whole.answers.clone());
        let budget = &mut sender.budget;
        let has_room_for_whole = budget.admits(&whole, Share::WIDE_BROWSE, cx);
        let added = if has_room_for_whole && packer.join(&whole) {
            &whole
        } else if !budget.admits(&bare, Share::WIDE_BROWSE, cx) {
            return Some(Progress::Cut);
        } else if (is_lean || !has_room_for_whole) && packer.join(&bare) {
            &bare
        } else {
            let group = if has_room_for_whole { &whole } else { &bare };
            if !packer.add(group) {
                return Some(Progress::Ongoing);
            }
            group
        };
        budget.spend_records(added, cx.now);
        None
    }
}
