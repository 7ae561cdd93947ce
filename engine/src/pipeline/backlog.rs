//! The updates that wait to be verified. Those from sources with a better reputation go first.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;

use srp_registry::Millis;
use srp_verify::MAX_BATCH;

use super::Request;
use super::guard::Reputation;
use super::priority::Priorities;
use crate::settings::Context;

/// The room for updates of doubtful and of suspect sources, on top of the configured backlog.
pub(crate) const DEMOTED_CAPACITY: [usize; 2] = [1024, 256];

/// OpenThread asks again after 1.8 s. Verifying an update much older than half that is wasted work.
const MAX_WAIT_MILLIS: Millis = 1000;

pub(super) struct Backlog {
    /// One queue for each [`Reputation`], with the time at which each update joined it.
    lanes: [VecDeque<(Request, Millis)>; 3],
    capacities: [usize; 3],
    /// How many updates of a source and key wait in each lane after the first.
    /// Later ones queue behind them, so that no host's updates change order.
    demoted: HashMap<(IpAddr, u64), [usize; 2]>,
}

impl Backlog {
    pub(super) fn new(capacity: usize) -> Self {
        let capacities = [capacity, DEMOTED_CAPACITY[0], DEMOTED_CAPACITY[1]];
        Self {
            lanes: capacities.map(VecDeque::with_capacity),
            capacities,
            demoted: HashMap::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.lanes.iter().map(VecDeque::len).sum()
    }

    /// Exchanges each empty lane for one whose pages have not been touched.
    pub(super) fn release_memory(&mut self) {
        let lanes = self.lanes.iter_mut().zip(self.capacities);
        for (lane, capacity) in lanes.filter(|(lane, _)| lane.is_empty()) {
            *lane = VecDeque::with_capacity(capacity);
        }
    }

    /// Gives the request back if there is no room for it.
    pub(super) fn push(
        &mut self,
        request: Request,
        priorities: &Priorities,
        cx: &Context<'_>,
    ) -> Option<Request> {
        let sender = (request.reply.source().ip(), request.route);
        // Reputation only matters once there is more than the next batch can take.
        let reputation = if self.len() < MAX_BATCH {
            Reputation::Good
        } else {
            priorities.of(&request, cx)
        };
        let behind = self
            .demoted
            .get(&sender)
            .map_or(0, |waiting| if waiting[1] > 0 { 2 } else { 1 });
        let lane = behind.max(reputation as usize);
        if self.lanes[lane].len() >= self.capacities[lane] {
            return Some(request);
        }
        if lane > 0 {
            self.demoted.entry(sender).or_default()[lane - 1] += 1;
        }
        self.lanes[lane].push_back((request, cx.now.engine));
        None
    }

    /// The next request, and whether it has waited too long to be worth verifying.
    pub(super) fn pop(&mut self, now: Millis) -> Option<(Request, bool)> {
        let is_stale = |since: Millis| now.saturating_sub(since) > MAX_WAIT_MILLIS;
        // Stale updates go first. Else a lane that is never reached would keep its receive buffers,
        // and its TCP clients would get no reply.
        let fronts = || self.lanes.iter().map(VecDeque::front);
        let lane = fronts()
            .position(|front| front.is_some_and(|(_, since)| is_stale(*since)))
            .or_else(|| fronts().position(|front| front.is_some()))?;
        let (request, since) = self.lanes[lane].pop_front()?;
        if self.lanes[lane].is_empty() {
            // Clearing moves the queue's head to the start of its memory, so a light load touches one page.
            self.lanes[lane].clear();
        }
        if lane > 0 {
            let sender = (request.reply.source().ip(), request.route);
            let waiting = self.demoted.entry(sender).or_default();
            debug_assert!(waiting[lane - 1] > 0, "every demoted update is counted");
            waiting[lane - 1] = waiting[lane - 1].saturating_sub(1);
            if *waiting == [0; 2] {
                self.demoted.remove(&sender);
            }
        }
        Some((request, is_stale(since)))
    }
}
