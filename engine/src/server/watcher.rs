//! The thread that follows the network, keeps the history of latencies, gives free memory back, and
//! logs each warning when it arises and when it is over.

use std::collections::BTreeSet;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::fleet_size::FleetSize;
use super::reload::Reloader;
use crate::admin::Monitor;
use crate::ring::{allocator, heap_pages};
use crate::transport::network::{Interfaces, LinkEvents, read_links};
use crate::transport::udp::ShardControl;

const TICK: Duration = Duration::from_secs(1);
/// Link events come in bursts. After this pause, one reading of the kernel's tables covers a burst.
const SETTLE: Duration = Duration::from_millis(20);
/// A storm soon needs again the memory that it frees, and the kernel would have to clear it. So free
/// memory is kept while a shard is behind, but for no more ticks than this.
const MAX_TICKS_WITHOUT_RELEASE: u32 = 30;

pub(super) struct Watcher {
    /// `None` where netlink is forbidden.
    pub link_events: Option<LinkEvents>,
    pub monitor: Arc<Monitor>,
    pub reloader: Arc<Reloader>,
    pub shards: Arc<ShardControl>,
}

impl Watcher {
    /// Logs the warnings of the start, then goes on in the background for the rest of the process.
    pub(super) fn start(self) -> io::Result<()> {
        let logged = self.log_warnings(&BTreeSet::new());
        let thread = std::thread::Builder::new().name("watch".into());
        thread.spawn(move || self.run(logged)).map(drop)
    }

    fn run(self, mut logged: BTreeSet<String>) {
        let mut must_retry = false;
        let mut fleet = FleetSize::default();
        let mut ticks_without_release = 0;
        let mut holes = heap_pages::Holes::default();
        loop {
            match &self.link_events {
                Some(events) if events.wait(TICK) || must_retry => {
                    std::thread::sleep(SETTLE);
                    events.clear();
                    must_retry = !self.follow_network();
                }
                Some(_) => {}
                None => std::thread::sleep(TICK),
            }
            logged = self.log_warnings(&logged);
            self.monitor.keep_history();
            self.monitor.note_cut_off();
            ticks_without_release += 1;
            if !self.shards.take_was_behind() || ticks_without_release >= MAX_TICKS_WITHOUT_RELEASE
            {
                ticks_without_release = 0;
                allocator::release_free_memory();
                holes.reopen();
            }
            if fleet.has_shrunk(self.monitor.registry.census().hosts) {
                heap_pages::split_all();
            }
        }
    }

    /// Returns whether there is nothing left to try again.
    fn follow_network(&self) -> bool {
        let Ok(interfaces) = Interfaces::read() else {
            return false;
        };
        let has_links = (self.monitor.mdns.as_ref()).is_none_or(|mdns| {
            read_links(&interfaces)
                .map(|links| mdns.follow_links(links))
                .is_ok()
        });
        let is_bound = self
            .monitor
            .listeners
            .refresh(interfaces, |listener, sockets| {
                self.shards.replace_sockets(listener, sockets);
            });
        self.reloader.follow_addresses();
        is_bound && has_links
    }

    /// Logs how the warnings differ from those in `logged`, and returns the present ones.
    fn log_warnings(&self, logged: &BTreeSet<String>) -> BTreeSet<String> {
        let present: BTreeSet<String> = self.monitor.warnings().into_iter().collect();
        for warning in logged.difference(&present) {
            tracing::info!(?warning, "a warning no longer holds");
        }
        for warning in present.difference(logged) {
            tracing::warn!("{warning}");
        }
        present
    }
}
