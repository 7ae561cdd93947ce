//! Announces the changes of hosts on one interface, as far as the budget allows (RFC 6762 §8.3, §10.1).

use std::collections::VecDeque;

use srp_registry::{Host, Millis};
use srp_wire::Name;

use crate::budget::Share;
use crate::catalog::Catalog;
use crate::difference::difference;
use crate::group::Form;
use crate::name::OwnedName;
use crate::packer::Packer;
use crate::prober::Prober;
use crate::record::Record;
use crate::sender::{MULTICAST_GAP, Sender, start_of_gap};
use crate::{Context, Event, Output};

/// The default budget clears about a third of this many within [`MAX_WAIT`].
const MAX_QUEUED: usize = 512;
/// A change that has waited this long is dropped, because the link has asked by now if it cares.
const MAX_WAIT: Millis = 30_000;
/// The feed may tell of a change a moment before the registry shows it.
const COMMIT_TIME: Millis = 20;
/// One turn looks at no more changes than this.
const CHANGES_PER_TURN: usize = 64;

/// Which changes go first, in this order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Urgency {
    /// The link has lately asked for one of the host's names.
    AskedFor,
    /// A name has gone.
    Goodbye,
    /// The link has lately browsed one of the host's types.
    BrowsedFor,
    Unwanted,
}

pub(crate) struct Announcer([Queue; 4]);

struct Queue {
    urgency: Urgency,
    first: VecDeque<Announcement>,
    second: VecDeque<Announcement>,
}

/// It holds only the host's old state. The new one is read from the registry when it is sent.
struct Announcement {
    host: OwnedName,
    before: Option<Host>,
    due: Millis,
    groups_sent: usize,
    is_cut: bool,
}

/// What one turn of the announcer works with.
struct Turn<'a> {
    sender: &'a mut Sender,
    catalog: &'a Catalog<'a>,
    prober: &'a Prober,
    out: &'a mut Output,
    changes_left: usize,
}

impl Urgency {
    fn share(self) -> Share {
        match self {
            Self::AskedFor => Share::ASKED_FOR,
            _ => Share::ANNOUNCEMENT,
        }
    }
}

impl Default for Announcer {
    fn default() -> Self {
        use Urgency::{AskedFor, BrowsedFor, Goodbye, Unwanted};
        Self(
            [AskedFor, Goodbye, BrowsedFor, Unwanted].map(|urgency| Queue {
                urgency,
                first: VecDeque::new(),
                second: VecDeque::new(),
            }),
        )
    }
}

impl Announcer {
    pub(crate) fn is_idle(&self) -> bool {
        (self.0.iter()).all(|queue| queue.first.is_empty() && queue.second.is_empty())
    }

    /// Queues the step from `before` to the host's present state. Returns `false` if it is dropped.
    pub(crate) fn add(
        &mut self,
        host: Name<'_>,
        before: Option<&Host>,
        urgency: Urgency,
        sender: &mut Sender,
        cx: &Context<'_>,
    ) -> bool {
        let Some(queue) = self.0.iter_mut().find(|queue| queue.urgency == urgency) else {
            return false;
        };
        let may_have_goodbyes = matches!(urgency, Urgency::AskedFor | Urgency::Goodbye);
        let has_room = queue.first.len() < MAX_QUEUED
            && (may_have_goodbyes || sender.budget.record_room(urgency.share(), cx) > 0);
        if has_room {
            queue.first.push_back(Announcement {
                host: OwnedName::new(host),
                before: before.cloned(),
                due: cx.now + COMMIT_TIME,
                groups_sent: 0,
                is_cut: false,
            });
        }
        has_room
    }

    pub(crate) fn poll(
        &mut self,
        sender: &mut Sender,
        catalog: &Catalog<'_>,
        prober: &Prober,
        out: &mut Output,
    ) {
        let mut turn = Turn {
            sender,
            catalog,
            prober,
            out,
            changes_left: CHANGES_PER_TURN,
        };
        self.0.iter_mut().for_each(|queue| queue.poll(&mut turn));
    }
}

impl Queue {
    fn poll(&mut self, turn: &mut Turn<'_>) {
        let cx = turn.catalog.cx;
        let is_stale = |one: &mut Announcement| one.due + MAX_WAIT <= cx.now;
        while self.first.pop_front_if(is_stale).is_some() {
            turn.out.note(Event::AnnouncementDropped);
        }
        while self.second.pop_front_if(is_stale).is_some() {}

        let share = self.urgency.share();
        let room = turn.sender.push_room(share, cx);
        if room == 0 {
            return;
        }
        let mut packer = turn.sender.packer(Form::Response, room, cx);
        while (self
            .second
            .pop_front_if(|one| one.add_to(&mut packer, share, turn)))
        .is_some()
        {}
        while let Some(sent) = self
            .first
            .pop_front_if(|one| one.add_to(&mut packer, share, turn))
        {
            turn.out.note(if sent.is_cut {
                Event::AnnouncementDropped
            } else {
                Event::Announced
            });
            if self.second.len() < MAX_QUEUED {
                self.second.push_back(Announcement {
                    due: cx.now + MULTICAST_GAP,
                    groups_sent: 0,
                    ..sent
                });
            }
        }
        turn.sender.push(&packer.finish(), cx.now, turn.out);
    }
}

impl Announcement {
    /// Adds what fits. Returns whether nothing is left to send.
    fn add_to(&mut self, packer: &mut Packer, share: Share, turn: &mut Turn<'_>) -> bool {
        let cx = turn.catalog.cx;
        if cx.now < self.due || turn.changes_left == 0 {
            return false;
        }
        turn.changes_left -= 1;
        let sender = &mut *turn.sender;
        let since = start_of_gap(MULTICAST_GAP, cx.now);
        let groups = difference(&self.host, self.before.as_ref(), turn.catalog, turn.prober);
        for group in groups.into_iter().skip(self.groups_sent) {
            let is_held_back = |record: &Record| {
                let mut families = sender.interface.families.iter();
                record.ttl > 0
                    && families.any(|&one| sender.was_multicast(one, record, since, cx.now))
            };
            match group.without_answers(is_held_back) {
                Some(group) if !sender.budget.admits(&group, share, cx) => self.is_cut = true,
                Some(group) if !packer.add(&group) => return false,
                Some(group) => sender.budget.spend_records(&group, cx.now),
                None => {}
            }
            self.groups_sent += 1;
        }
        true
    }
}
