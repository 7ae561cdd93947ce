//! Tests the search against a server of known capacity, on a simulated clock.

use std::collections::VecDeque;
use std::time::Duration;

use super::live::sending_rate;
use super::search::{Offered, Probe, Search, Subject};
use super::target::Target;
use crate::error::Result;
use crate::load::Spared;
use crate::results::{Bound, Miss, Trial};
use crate::seed::{Purpose, Seed};
use crate::time::{MILLISECOND, SECOND, nanoseconds};

const SHORT: usize = 16;
const UNBOUNDED: usize = usize::MAX;
const PROBE_TIMEOUT: u64 = 10 * SECOND;

const DEFAULT: Target = Target {
    max_p99: Duration::from_millis(100),
    max_loss: 0.001,
    trial: Duration::from_secs(5),
};
/// A queue can grow for the whole of such a trial and stay under the limit.
const LENIENT: Target = Target {
    max_p99: Duration::from_secs(1),
    max_loss: 0.001,
    trial: Duration::from_secs(2),
};

/// Serves updates in order at a fixed rate, and drops those that find its queue full.
struct StandIn {
    target: Target,
    service_time: u64,
    queue_length: usize,
    /// When each update in the queue will be done.
    queue: VecDeque<u64>,
    injected_loss: f64,
    round_trip: u64,
    /// The server stops for good when its queue is this long.
    dies_at: usize,
    now: u64,
    /// The longest queue that a trial found at its start.
    most_left_over: usize,
}

impl StandIn {
    fn new(target: Target, rate: f64, queue_length: usize) -> Self {
        Self {
            target,
            service_time: (SECOND as f64 / rate) as u64,
            queue_length,
            queue: VecDeque::new(),
            injected_loss: 0.0,
            round_trip: MILLISECOND / 10,
            dies_at: UNBOUNDED,
            now: 0,
            most_left_over: 0,
        }
    }

    fn work_until(&mut self, time: u64) {
        while self.queue.len() < self.dies_at
            && self.queue.pop_front_if(|done| *done <= time).is_some()
        {}
    }

    /// The latency of an update that is sent at `time`, or `None` if it is dropped.
    fn serve(&mut self, time: u64) -> Option<u64> {
        self.work_until(time);
        if self.queue.len() >= self.queue_length.min(self.dies_at) {
            return None;
        }
        let done = self.queue.back().unwrap_or(&time) + self.service_time;
        self.queue.push_back(done);
        Some(done - time + self.round_trip)
    }

    fn search(&mut self) -> Search {
        let mut search = Search::new(1000.0, 1e7, 0.05);
        search.run(self).unwrap();
        search
    }
}

impl Subject for StandIn {
    fn trial(&mut self, rate: f64) -> Result<Option<Offered>> {
        let start = self.now;
        self.work_until(start);
        self.most_left_over = self.most_left_over.max(self.queue.len());
        let planned = nanoseconds(self.target.trial);
        let timeout = nanoseconds(super::default_timeout(self.target.max_p99));
        let interval = SECOND as f64 / sending_rate(rate, self.injected_loss);
        let mut spared = Spared::default();
        let mut may_be_queued = false;
        let schedule = (0..).map(|turn| (f64::from(turn) * interval) as u64);
        for due in schedule.take_while(|&due| due < planned) {
            let [loses_request, loses_reply] = [Purpose::RequestLoss, Purpose::ReplyLoss]
                .map(|purpose| Seed::new(start + due).of(purpose).fraction() < self.injected_loss);
            let reply = (!loses_request).then(|| self.serve(start + due)).flatten();
            let reply = reply.filter(|&latency| latency < timeout);
            let is_spared = !(loses_request || (reply.is_some() && loses_reply));
            let latency = reply.filter(|_| is_spared);
            let end = due + latency.unwrap_or(timeout);
            if is_spared {
                spared.record(latency.is_some(), due, end, planned);
            }
            may_be_queued |= latency.is_none();
            self.now = self.now.max(start + end);
        }
        let judgement = self.target.judge(rate, &spared);
        let trial = Trial {
            rate,
            passed: judgement.missed.is_none(),
            judged: Some(judgement),
            ..Trial::default()
        };
        Ok(Some(Offered {
            trial,
            may_be_queued,
        }))
    }

    fn probe(&mut self) -> Result<Option<Probe>> {
        let slowest = self.serve(self.now).filter(|&time| time < PROBE_TIMEOUT);
        let duration = slowest.unwrap_or(PROBE_TIMEOUT);
        self.now += duration;
        Ok(Some(Probe { slowest, duration }))
    }
}

#[test]
fn the_search_lands_within_10_percent_of_the_service_rate() {
    for rate in [70.0, 500.0, 3300.0] {
        for queue_length in [SHORT, UNBOUNDED] {
            for injected_loss in [0.0, 0.005, 0.2] {
                for target in [DEFAULT, LENIENT] {
                    let mut server = StandIn::new(target, rate, queue_length);
                    server.injected_loss = injected_loss;
                    let search = server.search();
                    let found = search.passed.unwrap_or(0.0);
                    assert!(
                        (0.9..=1.1).contains(&(found / rate)),
                        "{found} for {rate}, queue {queue_length}, loss {injected_loss}, {:?}",
                        target.trial
                    );
                    assert!(search.bound == Bound::Server && search.failure(None).is_none());
                }
            }
        }
    }
}

#[test]
fn a_growing_queue_fails_a_trial_that_ends_under_the_limit() {
    let missed = |rate| {
        let offered = StandIn::new(LENIENT, 500.0, UNBOUNDED).trial(rate);
        let judgement = offered.unwrap().unwrap().trial.judged.unwrap();
        judgement.missed
    };
    assert_eq!(
        [500.0, 515.0, 700.0, 800.0, 2000.0].map(missed),
        [
            None,
            Some(Miss::GrowingQueue),
            Some(Miss::GrowingQueue),
            Some(Miss::Latency),
            Some(Miss::Loss)
        ]
    );
}

#[test]
fn injected_loss_does_not_lower_the_accepted_rate() {
    for (offered, accepted) in [(400.0, 400.0), (700.0, 500.0)] {
        let mut server = StandIn::new(LENIENT, 500.0, UNBOUNDED);
        server.injected_loss = 0.2;
        let trial = server.trial(offered).unwrap().unwrap().trial;
        let found = trial.judged_accepted_per_second();
        assert!((found / accepted - 1.0).abs() < 0.05, "{found}");
    }
}

#[test]
fn every_trial_starts_with_an_empty_queue() {
    // The first trial leaves work for over a minute, and the distant server is never prompt.
    for round_trip in [0, 40 * MILLISECOND] {
        let mut server = StandIn::new(DEFAULT, 60.0, UNBOUNDED);
        server.round_trip = round_trip;
        assert!(server.search().passed.is_some_and(|rate| rate > 54.0));
        assert_eq!(server.most_left_over, 0);
    }
}

#[test]
fn a_server_that_never_recovers_ends_the_search_with_a_failure() {
    let mut server = StandIn::new(DEFAULT, 1500.0, UNBOUNDED);
    server.dies_at = 1000;
    let search = server.search();
    assert_eq!((search.passed, search.trials.len()), (Some(1000.0), 2));
    let failure = search.failure(None).unwrap();
    assert!(failure.contains("not recovered 600 s after"), "{failure}");
}

#[test]
fn the_search_keeps_to_its_range() {
    let mut capped = Search::new(1000.0, 1500.0, 0.05);
    let mut fast = StandIn::new(LENIENT, 1e6, SHORT);
    capped.run(&mut fast).unwrap();
    assert!(capped.passed == Some(1500.0) && capped.bound == Bound::MaxRate);

    let hopeless = StandIn::new(DEFAULT, 12.0, SHORT).search();
    assert_eq!(hopeless.passed, None);
    assert!(hopeless.failure(None).unwrap().contains("no rate met"));
}
