//! Converts lease ends that earlier runs stored to the clock of this run.
//!
//! Each run starts the engine's clock past every stored end, so an end tells which run granted it.
//! The downtime between runs is only an estimate, and may be revised. Stored ends therefore stay as
//! they were granted, and are read through a [`Timeline`].

use crate::{Host, Millis};

/// One run of the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The engine's clock at the start of the run.
    pub began: Millis,
    /// How long all earlier runs lasted together.
    pub ran_before: Millis,
    /// How long the engine is estimated to have been down just before it.
    pub downtime: Millis,
}

/// The runs of the engine. The default has one run, and leaves every end as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Timeline {
    runs: Vec<WideRun>,
    /// The start of the last run, which is the present one.
    began: Millis,
    grace: Millis,
}

/// A [`Run`] in integers so wide that no value from a file can overflow the arithmetic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct WideRun {
    began: i128,
    ran_before: i128,
    /// All downtime up to the start of this run.
    down_before: i128,
}

/// An end that an earlier run granted.
struct EarlierEnd<'t> {
    /// The end, measured in the total running time of all runs.
    running: i128,
    run: &'t WideRun,
    later_runs: &'t [WideRun],
    present: &'t WideRun,
}

impl Timeline {
    /// Builds a timeline from `runs`, which come oldest first and end with the present one.
    ///
    /// Downtime never shortens a key lease to less than `grace` of running time.
    pub fn new(runs: &[Run], grace: Millis) -> Self {
        let mut down_before = 0;
        let span = |run: &Run| {
            down_before += i128::from(run.downtime);
            WideRun {
                began: run.began.into(),
                ran_before: run.ran_before.into(),
                down_before,
            }
        };
        Self {
            runs: runs.iter().map(span).collect(),
            began: runs.last().map_or(0, |run| run.began),
            grace,
        }
    }

    /// The start of the present run.
    pub(crate) fn began(&self) -> Millis {
        self.began
    }

    /// Whether any run came before the present one. If none did, every end stays as it is.
    pub(crate) fn has_earlier_runs(&self) -> bool {
        self.runs.len() > 1
    }

    /// Whether an earlier run granted any of the host's leases.
    pub(crate) fn has_earlier_ends(&self, host: &Host) -> bool {
        self.has_earlier_runs() && host.view().ends().any(|end| end < self.began)
    }

    /// When a lease ends if the estimate of downtime is right.
    #[inline]
    pub(crate) fn lease_end(&self, stored: Millis) -> Millis {
        self.earlier_end(stored).map_or(stored, |end| {
            end.on_present_clock(end.running - end.downtime_until(end.present))
        })
    }

    /// When a lease or a key lease ends even if the engine was never down.
    #[inline]
    pub(crate) fn latest_end(&self, stored: Millis) -> Millis {
        self.earlier_end(stored)
            .map_or(stored, |end| end.on_present_clock(end.running))
    }

    /// When a key lease ends. Downtime counts against it until only the grace period is left.
    #[inline]
    pub(crate) fn key_end(&self, stored: Millis) -> Millis {
        self.earlier_end(stored)
            .map_or(stored, |end| end.with_grace(self.grace.into()))
    }

    /// Finds the earlier run that granted an end. It is `None` for an end of the present run, and
    /// for 0, which stands for no lease.
    #[inline]
    fn earlier_end(&self, stored: Millis) -> Option<EarlierEnd<'_>> {
        (1..self.began)
            .contains(&stored)
            .then(|| self.find_run(stored))?
    }

    fn find_run(&self, stored: Millis) -> Option<EarlierEnd<'_>> {
        let stored = i128::from(stored);
        let later = self.runs.partition_point(|run| run.began <= stored).max(1);
        let (earlier_runs, later_runs) = self.runs.split_at_checked(later)?;
        let run = earlier_runs.last()?;
        Some(EarlierEnd {
            running: stored - run.began + run.ran_before,
            run,
            later_runs,
            present: self.runs.last()?,
        })
    }
}

impl EarlierEnd<'_> {
    fn with_grace(&self, grace: i128) -> Millis {
        let left_at_start =
            |run: &WideRun| self.running - run.ran_before - self.downtime_until(run);
        let before_grace = self
            .later_runs
            .partition_point(|run| left_at_start(run) >= grace);
        let (passed, rest) = self.later_runs.split_at(before_grace);
        let estimated = self.running - self.downtime_until(passed.last().unwrap_or(self.run));
        self.on_present_clock(
            rest.first()
                .map_or(estimated, |run| estimated.min(run.ran_before + grace)),
        )
    }

    fn downtime_until(&self, run: &WideRun) -> i128 {
        run.down_before - self.run.down_before
    }

    fn on_present_clock(&self, running: i128) -> Millis {
        let end = running - self.present.ran_before + self.present.began;
        end.clamp(1, Millis::MAX.into()) as Millis
    }
}
