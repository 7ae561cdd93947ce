//! The thread that keeps the mirror, plans transfers and notifies the secondaries.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot, watch};

use super::mirror::{Mirror, Plan};
use super::notify::Notifiers;
use super::stats::Stats;
use crate::feed::Reader;
use crate::settings::LiveSettings;

/// Commits within this time become one step of the history, unless a transfer asks sooner.
const STEP_INTERVAL: Duration = Duration::from_millis(100);
const CAP_WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// What other threads ask of this one.
pub(super) enum Job {
    Plan {
        /// The secondary's serial, for IXFR.
        since: Option<u32>,
        reply: oneshot::Sender<Plan>,
    },
    FollowSettings,
}

pub(crate) struct MirrorThread {
    pub(super) reader: Reader,
    pub(super) jobs: mpsc::UnboundedReceiver<Job>,
    pub(super) settings: LiveSettings,
    pub(super) stats: Arc<Stats>,
    /// The addresses that the engine serves DNS on.
    pub(super) listening: Vec<SocketAddr>,
}

impl MirrorThread {
    /// Serves until `stop` turns true.
    pub(crate) fn run(self, mut stop: watch::Receiver<bool>) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        runtime.block_on(async {
            tokio::select! {
                _ = stop.wait_for(|&stop| stop) => {}
                () = self.keep_mirror() => {}
            }
        });
        Ok(())
    }

    async fn keep_mirror(mut self) {
        let mut notifiers = Notifiers::new(self.settings, self.stats.clone(), self.listening);
        let mut mirror = None;
        let mut warning = CapWarning::default();
        let mut jobs = Vec::new();
        loop {
            // The jobs were taken first, so a transfer has every change that was stored before it was asked for.
            if let Some(news) = self.reader.take() {
                Mirror::follow(&mut mirror, news);
            }
            if let Some(mirror) = &mirror {
                count(mirror, &self.stats);
                warning.check(mirror);
                notifiers.announce(mirror.serial());
            }
            // There is no mirror until the zone's first serial is stored. A job is then dropped unanswered.
            for job in jobs.drain(..) {
                if let (Job::Plan { since, reply }, Some(mirror)) = (job, &mirror) {
                    let _ = reply.send(mirror.plan(since));
                }
            }
            let next_step = async {
                tokio::time::sleep(STEP_INTERVAL).await;
                self.reader.published().await;
            };
            tokio::select! {
                1.. = self.jobs.recv_many(&mut jobs, usize::MAX) => {}
                () = next_step => {}
            }
        }
    }
}

fn count(mirror: &Mirror, stats: &Stats) {
    let size = mirror.size();
    let mut status = stats.lock();
    status.records = size.records;
    status.capped_rrsets = size.omitted.rrsets;
    status.omitted_records = size.omitted.records;
    status.history_bytes = mirror.history_bytes();
}

/// Warns when more RRsets are capped than at the last warning.
#[derive(Default)]
struct CapWarning {
    rrsets: usize,
    at: Option<Instant>,
}

impl CapWarning {
    fn check(&mut self, mirror: &Mirror) {
        let omitted = mirror.size().omitted;
        self.rrsets = self.rrsets.min(omitted.rrsets);
        let is_due = self.at.is_none_or(|at| at.elapsed() > CAP_WARNING_INTERVAL);
        if omitted.rrsets > self.rrsets && is_due {
            self.rrsets = omitted.rrsets;
            self.at = Some(Instant::now());
            tracing::warn!(
                rrsets = omitted.rrsets,
                omitted_records = omitted.records,
                largest = mirror.most_capped().map(tracing::field::display),
                "secondaries get only a part of the RRsets that pass transfer.max_rrset_records"
            );
        }
    }
}
