//! The thread that keeps the mirror, plans transfers and notifies the secondaries.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use srp_registry::Host;
use tokio::sync::watch;

use super::Transfers;
use super::mirror::Mirror;
use super::notify::Notifiers;
use crate::context::Shared;

/// Commits within this time become one step of the history, unless a transfer asks sooner.
const STEP_INTERVAL: Duration = Duration::from_millis(100);
const CAP_WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// Serves until told to stop. `hosts` is the registry as it was before the first commit.
pub(crate) fn run(
    shared: &Arc<Shared>,
    hosts: Vec<Host>,
    listening: Vec<SocketAddr>,
    mut stop: watch::Receiver<bool>,
) -> io::Result<()> {
    let Some(transfers) = &shared.transfers else {
        return Ok(());
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    runtime.block_on(async {
        let notifiers = Notifiers::new(shared.clone(), listening);
        tokio::select! {
            _ = stop.wait_for(|&stop| stop) => {}
            () = keep_mirror(transfers, hosts, notifiers) => {}
        }
    });
    Ok(())
}

async fn keep_mirror(transfers: &Transfers, mut hosts: Vec<Host>, mut notifiers: Notifiers) {
    let feed = &transfers.feed;
    let (mut mirror, mut warning) = (None::<Mirror>, CapWarning::default());
    loop {
        let (batch, orders) = feed.take();
        match (&mut mirror, batch) {
            (Some(mirror), Some(batch)) => mirror.apply(batch),
            (None, Some(batch)) => mirror = Some(Mirror::new(std::mem::take(&mut hosts), batch)),
            (_, None) => {}
        }
        // Until the zone's first serial is on disk there is no mirror, and orders are dropped.
        if let Some(mirror) = &mirror {
            report(mirror, transfers);
            warning.check(mirror);
            notifiers.announce(mirror.serial());
            for order in orders {
                let _ = order.reply.send(mirror.plan(order.since));
            }
        } else {
            drop(orders);
        }
        let next_step = async {
            tokio::time::sleep(STEP_INTERVAL).await;
            feed.changed.notified().await;
        };
        tokio::select! {
            () = feed.ordered.notified() => {}
            () = next_step => {}
        }
    }
}

fn report(mirror: &Mirror, transfers: &Transfers) {
    let (size, mut status) = (mirror.size(), transfers.stats.lock());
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
            (self.rrsets, self.at) = (omitted.rrsets, Some(Instant::now()));
            tracing::warn!(
                rrsets = omitted.rrsets,
                omitted_records = omitted.records,
                largest = mirror.most_capped().map(tracing::field::display),
                "secondaries get only a part of the RRsets that pass transfer.max_rrset_records"
            );
        }
    }
}
