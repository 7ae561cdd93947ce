//! Asks the link whether a name is free (RFC 6762 §8.1).
//!
//! All probes share one round every 250 ms. They ask for multicast answers, because a unicast one
//! would go to whichever responder on this machine has the port.

use std::collections::VecDeque;

use foldhash::HashSet;
use srp_registry::{Change, Host, HostView, Millis};
use srp_wire::{Name, rtype};

use crate::advert::Advert;
use crate::group::Group;
use crate::name::{NameId, OwnedName, fits, is_chosen};
use crate::packer::Packer;
use crate::recent::Recent;
use crate::{Context, Event, Output, Ticket, Verdict};

/// An update waits no longer than this for the probe of its names.
pub const PROBE_TIME_LIMIT: Millis = 1250;
const ROUND_INTERVAL: Millis = 250;
const ROUNDS: u8 = 3;
/// Past this many running probes, an update is answered first and probed later.
const MAX_RUNNING: usize = 16;
/// Postponed names take no more of those places than this.
const MAX_RUNNING_POSTPONED: usize = 8;
/// Past this many postponed names, one is not probed. A conflict still shows when the rival answers.
const MAX_POSTPONED: usize = 4096;
/// A name that was found free needs no other probe when its update is committed within this time.
const RESULT_SPAN: Millis = 15_000;

/// Whether the change gives its host a name that must be probed.
pub fn needs_probe(change: &Change) -> bool {
    let before = change.before.as_ref();
    let has_new_name = |after: &Host| names_to_probe(before, after).next().is_some();
    change.changes_records && change.after.as_ref().is_some_and(has_new_name)
}

/// The names of `after` that a person may have chosen, and that had no records in `before`.
pub(crate) fn names_to_probe<'a>(
    before: Option<&'a Host>,
    after: &'a Host,
) -> impl Iterator<Item = Name<'a>> {
    fn published<'h>(host: HostView<'h>) -> impl Iterator<Item = Name<'h>> {
        let own = (host.lease_end() != 0).then_some(host.name);
        own.into_iter().chain(host.instances().map(|own| own.name))
    }
    let was_published = move |name: Name<'_>| {
        before.is_some_and(|host| published(host.view()).any(|old| old.matches(name)))
    };
    published(after.view())
        .filter(move |&name| is_chosen(name) && fits(name) && !was_published(name))
}

pub(crate) struct Prober {
    running: Vec<Probe>,
    postponed: VecDeque<OwnedName>,
    /// The registered names that are postponed or being probed.
    unsettled: HashSet<NameId>,
    found_free: Recent<NameId>,
    next_round: Millis,
}

pub(crate) struct Probe {
    pub host: Host,
    pub names: Vec<OwnedName>,
    /// The update that waits for the result, and until when. `None` for a registered name.
    pub waiter: Option<(Ticket, Millis)>,
    rounds_sent: u8,
}

impl Default for Prober {
    fn default() -> Self {
        Self {
            running: Vec::new(),
            postponed: VecDeque::new(),
            unsettled: HashSet::default(),
            found_free: Recent::new(RESULT_SPAN, MAX_POSTPONED),
            next_round: 0,
        }
    }
}

impl Prober {
    pub(crate) fn next_due(&self) -> Option<Millis> {
        (!self.running.is_empty() || !self.postponed.is_empty()).then_some(self.next_round)
    }

    /// Whether a registered name has yet to be found free.
    pub(crate) fn is_unsettled(&self, name: Name<'_>) -> bool {
        !self.unsettled.is_empty() && self.unsettled.contains(&NameId::of(name))
    }

    /// Starts the probe that an update waits for. Returns `false` if there is no room.
    pub(crate) fn start(&mut self, ticket: Ticket, change: &Change, now: Millis) -> bool {
        let Some(host) = change
            .after
            .as_ref()
            .filter(|_| self.running.len() < MAX_RUNNING)
        else {
            return false;
        };
        let probe = Probe {
            host: host.clone(),
            names: names_to_probe(change.before.as_ref(), host)
                .map(OwnedName::new)
                .collect(),
            waiter: Some((ticket, now + PROBE_TIME_LIMIT)),
            rounds_sent: 0,
        };
        // Earlier probes get their room in a round first.
        let position = self.running.partition_point(|one| one.waiter.is_some());
        self.running.insert(position, probe);
        true
    }

    /// Queues a name that has just been registered, unless its update has waited for a probe.
    pub(crate) fn postpone_if_new(&mut self, name: Name<'_>, now: Millis, out: &mut Output) {
        if self.postponed.len() >= MAX_POSTPONED {
            out.note(Event::ProbeDropped);
        } else if !self.found_free.has(&NameId::of(name), now) {
            self.postpone(OwnedName::new(name), out);
        }
    }

    pub(crate) fn postpone(&mut self, name: OwnedName, out: &mut Output) {
        if self.postponed.len() >= MAX_POSTPONED {
            out.note(Event::ProbeDropped);
        } else if self.unsettled.insert(name.id) {
            self.postponed.push_back(name);
        }
    }

    /// Ends the probes in which `is_lost` finds a name that another responder holds, and returns
    /// each with that name.
    pub(crate) fn take_lost(
        &mut self,
        cx: &Context<'_>,
        is_lost: impl Fn(&OwnedName, &Advert<'_>) -> bool,
    ) -> Vec<(Probe, OwnedName)> {
        let mut lost = Vec::new();
        for probe in std::mem::take(&mut self.running) {
            let advert = Advert::new(probe.host.view(), cx);
            // What is heard before the first probe may be stale (RFC 6762 §8.1).
            let is_held = |name: &&OwnedName| probe.rounds_sent > 0 && is_lost(name, &advert);
            match probe.names.iter().find(is_held).cloned() {
                Some(name) => {
                    self.settle(&probe);
                    lost.push((probe, name));
                }
                None => self.running.push(probe),
            }
        }
        lost
    }

    /// Begins a round if one is due. Returns the probes that have found their names free.
    pub(crate) fn begin_round(&mut self, cx: &Context<'_>) -> Option<Vec<Probe>> {
        self.next_due().filter(|&due| due <= cx.now)?;
        self.next_round = cx.now + ROUND_INTERVAL;
        let won: Vec<_> = (self.running.extract_if(.., |one| one.rounds_sent == ROUNDS)).collect();
        for probe in &won {
            self.settle(probe);
            (probe.names.iter()).for_each(|name| self.found_free.note(name.id, cx.now));
        }
        while self.running.len() < MAX_RUNNING_POSTPONED
            && let Some(name) = self.postponed.pop_front()
        {
            match cx.live_holder(name.get()) {
                Some(host) => self.running.push(Probe {
                    host,
                    names: vec![name],
                    waiter: None,
                    rounds_sent: 0,
                }),
                None => _ = self.unsettled.remove(&name.id),
            }
        }
        Some(won)
    }

    /// Whether an update waits for a probe.
    pub(crate) fn has_waiters(&self) -> bool {
        self.running.iter().any(|probe| probe.waiter.is_some())
    }

    /// Adds the probes that fit. An update whose probe can no longer end in time is let go.
    pub(crate) fn fill_round(&mut self, packer: &mut Packer, cx: &Context<'_>, out: &mut Output) {
        self.running.retain_mut(|probe| {
            let rounds_left = Millis::from(ROUNDS - probe.rounds_sent);
            let may_end = cx.now + rounds_left * ROUND_INTERVAL;
            let is_late = probe.waiter.is_some_and(|(_, deadline)| deadline < may_end);
            if !is_late && probe.add_to(packer, cx) {
                probe.rounds_sent += 1;
                return true;
            }
            match probe.waiter {
                Some((ticket, _)) if is_late || probe.rounds_sent == 0 => {
                    out.note(Event::ProbePostponed);
                    out.verdicts.push((ticket, Verdict::Postponed));
                    false
                }
                _ => true,
            }
        });
    }

    fn settle(&mut self, probe: &Probe) {
        if probe.waiter.is_none() {
            (probe.names.iter()).for_each(|name| _ = self.unsettled.remove(&name.id));
        }
    }
}

impl Probe {
    /// Adds the questions of all the names, or of none.
    fn add_to(&self, packer: &mut Packer, cx: &Context<'_>) -> bool {
        let advert = Advert::new(self.host.view(), cx);
        let mut attempt = packer.clone();
        let fits = self.names.iter().all(|name| {
            attempt.add(&Group {
                authorities: advert.records_of(name.get()),
                ..Group::asking(name, &[rtype::ANY])
            })
        });
        if fits {
            *packer = attempt;
        }
        fits
    }
}
