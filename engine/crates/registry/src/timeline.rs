//! Where the lease ends that earlier runs stored lie on the clock of this run.
//!
//! The engine's clock starts each run past every end that is stored, so an end tells which run
//! granted it. How long the engine was down is only a belief, and may be revised. Stored ends
//! therefore stay as they were granted, and are read through a [`Timeline`].

use crate::{Host, Millis};

/// One run of the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The engine's clock at its start.
    pub began: Millis,
    /// How long all earlier runs lasted together.
    pub ran_before: Millis,
    /// How long the engine is believed to have been down just before it.
    pub downtime: Millis,
}

/// The runs of the engine. The default has one run, and leaves every end as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Timeline {
    runs: Vec<Span>,
    /// The start of the last run, which is the present one.
    began: Millis,
    grace: Millis,
}

/// A [`Run`] in numbers that are wide enough for any arithmetic on what a file may hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Span {
    began: i128,
    ran_before: i128,
    /// All downtime up to the start of this run.
    down_before: i128,
}

/// An end that an earlier run granted.
struct Granted<'t> {
    /// Its place in the engine's total running time.
    running: i128,
    run: &'t Span,
    later_runs: &'t [Span],
    present: &'t Span,
}

impl Timeline {
    /// `runs` come oldest first, and end with the present one.
    ///
    /// Downtime never leaves a name with less than `grace` of running time.
    pub fn new(runs: &[Run], grace: Millis) -> Self {
        let mut down_before = 0;
        let span = |run: &Run| {
            down_before += i128::from(run.downtime);
            Span {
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
    pub(crate) fn reaches_back(&self, host: &Host) -> bool {
        self.has_earlier_runs() && host.view().ends().any(|end| end < self.began)
    }

    /// When a lease ends if the downtime is as believed.
    #[inline]
    pub(crate) fn lease_end(&self, stored: Millis) -> Millis {
        self.granted(stored).map_or(stored, |end| {
            end.on_present_clock(end.running - end.downtime_until(end.present))
        })
    }

    /// When a lease or a key lease ends even if the engine was never down.
    #[inline]
    pub(crate) fn latest_end(&self, stored: Millis) -> Millis {
        self.granted(stored)
            .map_or(stored, |end| end.on_present_clock(end.running))
    }

    /// When a name is freed. Downtime counts against it until only the grace is left.
    #[inline]
    pub(crate) fn key_end(&self, stored: Millis) -> Millis {
        self.granted(stored)
            .map_or(stored, |end| end.with_grace(self.grace.into()))
    }

    /// `None` for an end of the present run, and for 0, which stands for no lease.
    #[inline]
    fn granted(&self, stored: Millis) -> Option<Granted<'_>> {
        (1..self.began)
            .contains(&stored)
            .then(|| self.find_run(stored))?
    }

    fn find_run(&self, stored: Millis) -> Option<Granted<'_>> {
        let stored = i128::from(stored);
        let later = self.runs.partition_point(|run| run.began <= stored).max(1);
        let (earlier_runs, later_runs) = self.runs.split_at_checked(later)?;
        let run = earlier_runs.last()?;
        Some(Granted {
            running: stored - run.began + run.ran_before,
            run,
            later_runs,
            present: self.runs.last()?,
        })
    }
}

impl Granted<'_> {
    fn with_grace(&self, grace: i128) -> Millis {
        let left_at_start = |run: &Span| self.running - run.ran_before - self.downtime_until(run);
        let before_grace = self
            .later_runs
            .partition_point(|run| left_at_start(run) >= grace);
        let (passed, rest) = self.later_runs.split_at(before_grace);
        let believed = self.running - self.downtime_until(passed.last().unwrap_or(self.run));
        self.on_present_clock(
            rest.first()
                .map_or(believed, |run| believed.min(run.ran_before + grace)),
        )
    }

    fn downtime_until(&self, run: &Span) -> i128 {
        run.down_before - self.run.down_before
    }

    fn on_present_clock(&self, running: i128) -> Millis {
        let end = running - self.present.ran_before + self.present.began;
        end.clamp(1, Millis::MAX.into()) as Millis
    }
}
