//! Latencies and counts over time, so that today's storm is not lost in a month of quiet.

use std::collections::VecDeque;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, UNIX_EPOCH};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer, V2Serializer};
use srp_registry::Millis;

use crate::base::Histograms;
use crate::base::clock::Reading;

const MINUTE: Millis = 60_000;
const HOUR: Millis = 60 * MINUTE;
/// Intervals older than the first time are merged into slots as long as the second. With the limit
/// on age, that keeps at most 3,100 of them, in 15 MiB at worst.
const TIERS: [(Millis, Millis); 2] = [(24 * HOUR, HOUR), (15 * MINUTE, MINUTE)];
const MAX_AGE: Millis = 31 * 24 * HOUR;
const TAGS: [&str; 5] = ["queue", "verify", "commit", "total", "query"];

/// The running totals from which the web page works out rates.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub accepted: u64,
    pub refused: u64,
    pub queries: u64,
    pub dropped: u64,
}

pub(crate) struct History(Mutex<Kept>);

struct Kept {
    /// All samples up to `sampled_at`.
    sum: Histograms,
    sampled_at: Millis,
    /// Oldest first. Those without samples are left out.
    intervals: VecDeque<Interval>,
    next_merge: Millis,
    /// Those of the last minute, oldest first.
    totals: VecDeque<(Millis, Totals)>,
}

#[derive(Clone)]
struct Interval {
    start: Millis,
    end: Millis,
    /// In the order of [`TAGS`], and in HdrHistogram's compact encoding.
    encoded: [Box<[u8]>; 5],
}

impl History {
    pub(crate) fn new(start: Reading) -> Self {
        Self(Mutex::new(Kept {
            sum: Histograms::default(),
            sampled_at: start.engine,
            intervals: VecDeque::new(),
            next_merge: 0,
            totals: [(start.engine, Totals::default())].into(),
        }))
    }

    /// Ends an interval, if the last one ended at least a second ago. `read` is given the number of
    /// samples so far, and returns all samples since the start unless there are no more than that.
    pub(crate) fn sample(
        &self,
        now: Millis,
        totals: Totals,
        read: impl FnOnce(u64) -> Option<Histograms>,
    ) {
        let kept = &mut *self.lock();
        if now < kept.sampled_at + 1000 {
            return;
        }
        let start = std::mem::replace(&mut kept.sampled_at, now);
        if let Some(sum) = read(kept.sum.samples()) {
            let earlier = std::mem::replace(&mut kept.sum, sum);
            kept.intervals
                .push_back(Interval::new(start, now, &kept.sum.without(&earlier)));
        }
        while kept
            .totals
            .pop_front_if(|(at, _)| *at + MINUTE < now)
            .is_some()
        {}
        kept.totals.push_back((now, totals));
        if now >= kept.next_merge {
            kept.next_merge = now + MINUTE;
            kept.merge_old(now);
        }
    }

    /// The oldest totals of the last minute, and their time.
    pub(crate) fn totals_a_minute_ago(&self) -> (Millis, Totals) {
        self.lock().totals.front().copied().unwrap_or_default()
    }

    /// The samples of every interval that ends after `since`. `read` gives all samples since the start.
    pub(crate) fn since(
        &self,
        since: Millis,
        now: Millis,
        read: impl FnOnce() -> Histograms,
    ) -> Histograms {
        let mut sum = Histograms::default();
        (self.intervals(since, now, read).iter()).for_each(|interval| interval.add_to(&mut sum));
        sum
    }

    /// The same intervals as an HdrHistogram log, with their number.
    pub(crate) fn log(
        &self,
        since: Millis,
        now: Reading,
        read: impl FnOnce() -> Histograms,
    ) -> io::Result<(String, usize)> {
        let intervals = self.intervals(since, now.engine, read);
        let base = intervals.first().map_or(now.engine, |first| first.start);
        let start = UNIX_EPOCH
            + Duration::from_millis(now.wall.saturating_sub(now.engine.saturating_sub(base)));
        let mut bytes = Vec::new();
        let mut serializer = V2DeflateSerializer::new();
        let mut log = IntervalLogWriterBuilder::new()
            .add_comment("[Histogram log format version 1.3]")
            .add_comment("srp-engine: nanoseconds, tagged by stage")
            .with_start_time(start)
            .with_base_time(start)
            .with_max_value_divisor(1e6)
            .begin_log_with(&mut bytes, &mut serializer)?;
        for interval in &intervals {
            let begins = Duration::from_millis(interval.start - base);
            let lasts = Duration::from_millis(interval.end - interval.start);
            let tagged = TAGS.iter().zip(&interval.encoded);
            for (tag, histogram) in
                tagged.filter_map(|(tag, encoded)| Some((tag, decode(encoded)?)))
            {
                (log.write_histogram(&histogram, begins, lasts, Tag::new(tag)))
                    .map_err(io::Error::other)?;
            }
        }
        Ok((
            String::from_utf8_lossy(&bytes).into_owned(),
            intervals.len(),
        ))
    }

    /// The last interval is the one that is still open.
    fn intervals(
        &self,
        since: Millis,
        now: Millis,
        read: impl FnOnce() -> Histograms,
    ) -> Vec<Interval> {
        let kept = self.lock();
        let mut intervals: Vec<_> =
            (kept.intervals.iter().filter(|one| one.end > since).cloned()).collect();
        let open = read().without(&kept.sum);
        if open.samples() > 0 {
            intervals.push(Interval::new(
                kept.sampled_at,
                now.max(kept.sampled_at),
                &open,
            ));
        }
        intervals
    }

    fn lock(&self) -> MutexGuard<'_, Kept> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Kept {
    fn merge_old(&mut self, now: Millis) {
        let mut all = Vec::from(std::mem::take(&mut self.intervals));
        all.retain(|interval| interval.end + MAX_AGE > now);
        let slot = |interval: &Interval| {
            let tier = TIERS.iter().find(|(age, _)| interval.end + age < now);
            tier.map(|(_, length)| (length, interval.start / length))
        };
        let merged = all.chunk_by(|a, b| slot(a).is_some() && slot(a) == slot(b));
        self.intervals
            .extend(merged.filter_map(|parts| match parts {
                [only] => Some(only.clone()),
                _ => {
                    let mut sum = Histograms::default();
                    parts.iter().for_each(|part| part.add_to(&mut sum));
                    Some(Interval::new(parts.first()?.start, parts.last()?.end, &sum))
                }
            }));
    }
}

impl Interval {
    fn new(start: Millis, end: Millis, histograms: &Histograms) -> Self {
        let encode = |histogram: &Histogram<u64>| {
            let mut bytes = Vec::new();
            if !histogram.is_empty() {
                // It fails only for counts above 2⁶³.
                let _ = V2Serializer::new().serialize(histogram, &mut bytes);
            }
            bytes.into()
        };
        Self {
            start,
            end,
            encoded: histograms.all().map(encode),
        }
    }

    fn add_to(&self, sum: &mut Histograms) {
        for (total, encoded) in sum.all_mut().into_iter().zip(&self.encoded) {
            // All have the same bounds, so adding cannot fail.
            decode(encoded).iter().for_each(|part| _ = total.add(part));
        }
    }
}

/// `None` for a histogram without samples.
fn decode(mut encoded: &[u8]) -> Option<Histogram<u64>> {
    Deserializer::new().deserialize(&mut encoded).ok()
}

#[test]
fn a_month_of_samples_stays_small_and_a_window_has_just_its_own() {
    let history = History::new(Reading::default());
    let mut sum = Histograms::default();
    let mut now = 0;
    let mut pass = |step, steps, latency| {
        for _ in 0..steps {
            now += step;
            sum.add_queries(Duration::from_millis(latency), 1);
            history.sample(now, Totals::default(), |_| Some(sum.clone()));
        }
    };
    pass(HOUR / 2, 33 * 48, 1);
    pass(10_000, 180, 1);
    pass(1000, 300, 50);
    let last = |millis| history.since(now - millis, now, || sum.clone()).queries;
    assert_eq!(last(5 * MINUTE).len(), 300);
    assert!(last(5 * MINUTE).min() > 49_000_000);
    assert_eq!(last(35 * MINUTE).len(), 480);
    assert!(
        (1950..1980).contains(&last(now).len()),
        "{}",
        last(now).len()
    );
    assert!(history.lock().intervals.len() < 31 * 24 + 24 + 30 + 90 + 300);
}
