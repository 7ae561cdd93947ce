//! The thread that follows the network, and logs each warning when it arises and when it is over.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use crate::control::Service;
use crate::network::{Changes, Interfaces};
use crate::shard::Event;

const TICK: Duration = Duration::from_secs(1);
/// Changes come in bursts, which this makes into one look at the tables.
const SETTLE: Duration = Duration::from_millis(20);

pub(super) struct Watch {
    service: Arc<Service>,
    /// `None` where netlink is forbidden.
    changes: Option<Changes>,
    logged: BTreeSet<String>,
}

impl Watch {
    /// Logs the warnings of the start, then goes on in the background for the rest of the process.
    ///
    /// `changes` must be older than the listeners, or a change between the two would be missed.
    pub(super) fn start(service: Arc<Service>, changes: Option<Changes>) -> io::Result<()> {
        let mut watch = Self {
            service,
            changes,
            logged: BTreeSet::new(),
        };
        watch.log_warnings();
        let thread = std::thread::Builder::new().name("watch".into());
        thread.spawn(move || watch.run()).map(drop)
    }

    fn run(mut self) {
        let mut is_behind = false;
        loop {
            match &self.changes {
                Some(changes) if changes.wait(TICK) || is_behind => {
                    std::thread::sleep(SETTLE);
                    changes.clear();
                    is_behind = !self.follow_network();
                }
                Some(_) => {}
                None => std::thread::sleep(TICK),
            }
            self.log_warnings();
        }
    }

    /// Returns whether there is nothing left to try again.
    fn follow_network(&self) -> bool {
        let Ok(interfaces) = Interfaces::read() else {
            return false;
        };
        let monitor = &self.service.monitor;
        let is_bound = monitor.listeners.refresh(interfaces, |listener, sockets| {
            for (inbox, socket) in monitor.shared.inboxes.iter().zip(sockets) {
                inbox.post(Event::Rebound { listener, socket });
            }
        });
        self.service.follow_addresses();
        is_bound
    }

    fn log_warnings(&mut self) {
        let present: BTreeSet<String> = self.service.monitor.warnings().into_iter().collect();
        for warning in self.logged.difference(&present) {
            tracing::info!(?warning, "a warning no longer holds");
        }
        for warning in present.difference(&self.logged) {
            tracing::warn!("{warning}");
        }
        self.logged = present;
    }
}
