//! Updates waiting to be verified: bounded, and ordered by their sources' standing.

use std::collections::{HashMap, VecDeque};
use std::net::IpAddr;

use srp_registry::Millis;
use srp_verify::MAX_BATCH;

use super::standing;
use crate::context::Context;
use crate::guard::Standing;
use crate::request::Request;

/// Places for doubtful and for suspect sources, beside the configured backlog.
pub(super) const DEMOTED_PLACES: [usize; 2] = [1024, 256];

/// OpenThread asks again after 1.8 s. Verifying an update much older than half that is wasted work.
const MAX_WAIT_MILLIS: Millis = 1000;

/// One queue for each [`Standing`].
pub(super) struct Backlog {
    lanes: [VecDeque<(Request, Millis)>; 3],
    places: [usize; 3],
    /// How many updates of a source and key wait in each lane after the first.
    /// Later ones queue behind them, so that no host's updates change order.
    demoted: HashMap<(IpAddr, u64), [usize; 2]>,
}

impl Backlog {
    pub(super) fn new(places: usize) -> Self {
        let places = [places, DEMOTED_PLACES[0], DEMOTED_PLACES[1]];
        Self {
            lanes: places.map(VecDeque::with_capacity),
            places,
            demoted: HashMap::new(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.lanes.iter().map(VecDeque::len).sum()
    }

    /// Gives the request back if there is no room for it.
    pub(super) fn push(&mut self, request: Request, cx: &Context<'_>) -> Option<Request> {
        let sender = (request.reply.source().ip(), request.route);
        // Standing only matters once there is more than the next batch can take.
        let standing = if self.len() < MAX_BATCH {
            Standing::Good
        } else {
            standing::of(&request, cx)
        };
        let behind = self
            .demoted
            .get(&sender)
            .map_or(0, |waiting| if waiting[1] > 0 { 2 } else { 1 });
        let lane = behind.max(standing as usize);
        if self.lanes[lane].len() >= self.places[lane] {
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
        // A lane that is never reached must still give up its buffers, and tell its streams.
        let fronts = || self.lanes.iter().map(VecDeque::front);
        let lane = fronts()
            .position(|front| front.is_some_and(|(_, since)| is_stale(*since)))
            .or_else(|| fronts().position(|front| front.is_some()))?;
        let (request, since) = self.lanes[lane].pop_front()?;
        if self.lanes[lane].is_empty() {
            // Clearing winds the queue back, so light load stays on its first, warm page.
            self.lanes[lane].clear();
        }
        if lane > 0 {
            let sender = (request.reply.source().ip(), request.route);
            let waiting = self.demoted.entry(sender).or_default();
            waiting[lane - 1] = waiting[lane - 1].saturating_sub(1);
            if *waiting == [0; 2] {
                self.demoted.remove(&sender);
            }
        }
        Some((request, is_stale(since)))
    }
}
