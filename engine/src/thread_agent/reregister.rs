//! Makes all devices register again, by taking the entry away for a moment.
//!
//! A device notices that its registrar has lost its state only when it renews, which may take hours.
//! It registers at once when its registrar changes.

use std::path::Path;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::claim::{Claim, Job};
use super::daemon::{Daemon, DaemonError};
use super::netdata::{Entry, View};
use crate::base::Failure;

/// The operator has this long to run the same command on the other border routers.
const WAIT_FOR_OTHERS: Duration = Duration::from_secs(30);
/// This is shorter than the shortest pause, so that every border router sees the entry gone.
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Withdraws the border router's entries for `pause`, or until `stop`, and puts them back.
pub(super) async fn run(
    socket: &Path,
    pause: Duration,
    stop: impl Future<Output = ()>,
) -> Result<(), Failure> {
    // A running agent leaves the daemon alone while this claim is held.
    if !Claim::on(socket, Job::Reregister).take().await? {
        return Err(Failure::Run("another --reregister is under way".into()));
    }
    let agent = Claim::on(socket, Job::Keep);
    let had_agent = agent.is_held().await;
    let daemon = Daemon::at(socket);
    let view = daemon
        .view()
        .await
        .map_err(Failure::cannot("read the entry"))?;
    if !view.is_attached() {
        return Err(Failure::Run(
            "the border router is not attached to a Thread network".into(),
        ));
    }
    let entries = view.own_entries;
    if entries.is_empty() {
        return Err(Failure::Run(
            "this border router publishes no engine; start `srp-engine thread-agent --server ADDR`"
                .into(),
        ));
    }

    let outcome = tokio::select! {
        outcome = withdraw_for(&daemon, &entries, pause) => outcome,
        () = stop => Err(Failure::Run("a signal cut the pause short; some devices may not register again".into())),
    };
    if had_agent && !agent.is_held().await {
        return Err(Failure::Run(
            "the agent has stopped meanwhile, so the entry stays withdrawn".into(),
        ));
    }
    daemon
        .insist_on(&entries)
        .await
        .map_err(Failure::cannot("put the entry back"))?;
    tracing::info!("put the entry back");
    outcome
}

async fn withdraw_for(daemon: &Daemon, entries: &[Entry], pause: Duration) -> Result<(), Failure> {
    daemon
        .insist_on(&[])
        .await
        .map_err(Failure::cannot("withdraw the entry"))?;
    tracing::info!("withdrew the entry, and waits for it to leave the network data");
    let deadline = Instant::now() + WAIT_FOR_OTHERS;
    while let Some(obstacle) = obstacle(daemon.view().await, entries) {
        if Instant::now() >= deadline {
            return Err(Failure::Run(format!(
                "no device was made to register again: {obstacle}"
            )));
        }
        sleep(POLL_INTERVAL).await;
    }
    sleep(pause).await;
    Ok(())
}

/// Why the entries cannot be said to have left the network data.
fn obstacle(view: Result<View, DaemonError>, entries: &[Entry]) -> Option<String> {
    let view = match view {
        Ok(view) => view,
        Err(error) => return Some(error.to_string()),
    };
    let mut others = view.listings_of_others();
    match others.find(|listing| {
        entries
            .iter()
            .any(|entry| entry.address == listing.entry.address)
    }) {
        Some(listing) => Some(format!(
            "border router {} publishes {} too; run this command on every border router at once",
            listing.publisher, listing.entry.address
        )),
        None if view.own_entries.is_empty() && view.is_registered() => None,
        None => Some("the network data still lists the entry".into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_starts_only_when_no_border_router_lists_the_entry() {
        let [server, other] = ["fd00::1", "fd00::2"].map(|text| text.parse().unwrap());
        let obstacle = |view| obstacle(Ok(view), &[Entry::from(server)]);
        assert_eq!(obstacle(View::sample(&[], &[other])), None);
        let shared = obstacle(View::sample(&[], &[server])).unwrap();
        assert!(
            shared.contains("0800 publishes [fd00::1]:53 too"),
            "{shared}"
        );
        let mut lagging = View::sample(&[server], &[]);
        lagging.own_entries.clear();
        assert!(obstacle(lagging).unwrap().contains("still lists"));
    }
}
