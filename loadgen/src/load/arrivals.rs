//! Decides which device starts a turn, and when, by the phase's [`Pace`].

use std::collections::VecDeque;

use super::partition::Partition;
use super::plan::Pace;
use super::state::Device;
use crate::device::timing;
use crate::seed::Seed;
use crate::time::{NEVER, SECOND};

/// A closed loop never ends early on fewer failures in a row than this, which may be chance.
const MIN_FAILURES_IN_A_ROW: u64 = 8;

/// The number of turns in the whole phase, over all threads.
pub(super) fn total(pace: Pace, devices: u64) -> u64 {
    match pace {
        Pace::Jitter { .. } | Pace::Window(_) => devices,
        Pace::Rate {
            per_second,
            duration,
        } => ((per_second * duration as f64 / SECOND as f64).round() as u64).max(1),
        Pace::Idle { .. } => 0,
    }
}

pub(super) enum Turn {
    /// A device starts a turn. `ready` is later than `due` if every device was busy at `due`.
    Start { slot: u32, due: u64, ready: u64 },
    /// No device became free before this turn's timeout, so its update counts as lost.
    Missed { due: u64 },
}

pub(super) enum Arrivals {
    /// The time and slot of each turn. The next one is last, so that it can be popped.
    Scheduled(Vec<(u64, u32)>),
    Window {
        size: u64,
        next: u32,
        end: u32,
    },
    Rate(OpenLoop),
}

pub(super) struct OpenLoop {
    interval: f64,
    next: u64,
    end: u64,
    stride: u64,
    /// The free devices, longest idle first. One that has since begun to renew its lease may still
    /// be listed.
    free: VecDeque<u32>,
    /// A turn is due, and no device is free to take it.
    starving: bool,
    starved_until: u64,
}

impl Arrivals {
    pub(super) fn new(
        pace: Pace,
        devices: &mut [Device],
        partition: Partition,
        jitter: impl Fn(u32, &Device) -> Seed,
    ) -> Self {
        let count = devices.len() as u32;
        match pace {
            Pace::Jitter {
                max,
                groups,
                group_gap,
            } => {
                let turn = |(slot, device): (u32, &Device)| {
                    let powered = u64::from((partition.first_index + slot) % groups)
                        .saturating_mul(group_gap);
                    (
                        powered.saturating_add(timing::jitter(jitter(slot, device), max)),
                        slot,
                    )
                };
                let mut turns: Vec<_> = (0..).zip(&*devices).map(turn).collect();
                turns.sort_unstable_by(|a, b| b.cmp(a));
                Self::Scheduled(turns)
            }
            Pace::Window(size) => Self::Window {
                size: partition.portion(size.into()).max(1),
                next: 0,
                end: count,
            },
            Pace::Rate { per_second, .. } => {
                devices
                    .iter_mut()
                    .for_each(|device| device.in_free_list = true);
                Self::Rate(OpenLoop {
                    interval: SECOND as f64 / per_second,
                    next: partition.position as u64,
                    end: total(pace, 0),
                    stride: partition.threads as u64,
                    free: (0..count).collect(),
                    starving: false,
                    starved_until: 0,
                })
            }
            Pace::Idle { .. } => Self::Scheduled(Vec::new()),
        }
    }

    pub(super) fn is_exhausted(&self) -> bool {
        match self {
            Self::Scheduled(turns) => turns.is_empty(),
            Self::Window { next, end, .. } => next == end,
            Self::Rate(open) => open.next >= open.end,
        }
    }

    /// When [`Self::take`] will next return a turn, unless a device finishes before then.
    pub(super) fn next_time(&self, active_turns: u64, timeout: u64) -> u64 {
        match self {
            _ if self.is_exhausted() => NEVER,
            Self::Scheduled(turns) => turns.last().map_or(NEVER, |turn| turn.0),
            Self::Window { size, .. } if active_turns < *size => 0,
            Self::Window { .. } => NEVER,
            Self::Rate(open) if open.starving && open.free.is_empty() => open.due() + timeout,
            Self::Rate(open) => open.due(),
        }
    }

    pub(super) fn take(
        &mut self,
        now: u64,
        active_turns: u64,
        timeout: u64,
        devices: &mut [Device],
    ) -> Option<Turn> {
        if self.next_time(active_turns, timeout) > now {
            return None;
        }
        match self {
            Self::Scheduled(turns) => turns.pop().map(|(due, slot)| Turn::Start {
                slot,
                due,
                ready: due,
            }),
            Self::Window { next, .. } => {
                *next += 1;
                Some(Turn::Start {
                    slot: *next - 1,
                    due: now,
                    ready: now,
                })
            }
            Self::Rate(open) => open.take(now, timeout, devices),
        }
    }

    /// Ends a closed loop once two windows of updates in a row have been given up. Otherwise a dead
    /// server would cost one timeout for each window of the fleet.
    ///
    /// Returns the number of turns that this cancels.
    pub(super) fn end_if_failing(&mut self, given_up_in_a_row: u64) -> u64 {
        match self {
            Self::Window { size, next, end }
                if given_up_in_a_row >= (2 * *size).max(MIN_FAILURES_IN_A_ROW) =>
            {
                (*end - std::mem::replace(next, *end)).into()
            }
            _ => 0,
        }
    }

    pub(super) fn device_is_free(&mut self, slot: u32, device: &mut Device) {
        if let Self::Rate(open) = self
            && !std::mem::replace(&mut device.in_free_list, true)
        {
            open.free.push_back(slot);
        }
    }
}

impl OpenLoop {
    fn due(&self) -> u64 {
        (self.next as f64 * self.interval) as u64
    }

    fn take(&mut self, now: u64, timeout: u64, devices: &mut [Device]) -> Option<Turn> {
        let due = self.due();
        if self.starving {
            self.starved_until = now;
        }
        while let Some(slot) = self.free.pop_front() {
            let device = &mut devices[slot as usize];
            device.in_free_list = false;
            if device.is_idle() {
                self.starving = false;
                self.next += self.stride;
                return Some(Turn::Start {
                    slot,
                    due,
                    ready: due.max(self.starved_until),
                });
            }
        }
        self.starving = true;
        (now >= due + timeout).then(|| {
            self.next += self.stride;
            Turn::Missed { due }
        })
    }
}
