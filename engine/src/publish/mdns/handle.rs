//! What the other threads see of the mDNS thread.

use std::hash::{BuildHasher, RandomState};
use std::io;
use std::sync::Arc;

use srp_mdns::Event;
use srp_registry::{HostView, Registry};
use tokio::sync::{mpsc, watch};

use super::state::Shared;
use super::status::InterfaceStatus;
use super::thread::{Inputs, MdnsThread};
use super::{ConflictStatus, MdnsStatus};
use crate::base::clock::Clock;
use crate::base::{NetworkLink, Recorder};
use crate::feed::Feed;
use crate::pipeline::{Lookup, ProbeRequest, Queries};
use crate::settings::LiveSettings;

/// Past this many changed hosts between two readings of the feed, none of them is announced.
const MAX_CHANGED_HOSTS: usize = 131_072;
/// Past this many requests that the thread has not seen yet, an update is probed after its reply.
const MAX_PROBE_REQUESTS: usize = 64;
const MAX_CONFLICTS_LISTED: usize = 100;

/// What the mDNS thread is handed.
pub(crate) struct Parts {
    pub registry: Arc<Registry>,
    pub settings: LiveSettings,
    pub clock: Clock,
    pub recorder: Arc<Recorder>,
    /// The queries to look up on the link, and what writes their answers.
    pub searches: mpsc::UnboundedReceiver<Lookup>,
    pub queries: Queries,
    /// The machine's interfaces at the start.
    pub links: Vec<NetworkLink>,
}

pub(crate) struct Mdns {
    shared: Arc<Shared>,
    links: watch::Sender<Vec<NetworkLink>>,
    prober: Option<mpsc::Sender<ProbeRequest>>,
}

impl Mdns {
    /// Opens the sockets, so that no packet is missed once the engine says that it is ready.
    pub(crate) fn new(parts: Parts, feed: &mut Feed) -> io::Result<(Self, MdnsThread)> {
        let advertises = !parts.settings.load().config.mdns.advertise.is_empty();
        let seed = RandomState::new().hash_one(());
        let shared = Arc::new(Shared::new(
            parts.registry,
            parts.settings,
            parts.clock,
            parts.recorder,
            seed,
        ));
        let (links, link_changes) = watch::channel(parts.links);
        let (prober, probes) = mpsc::channel(MAX_PROBE_REQUESTS);
        let inputs = Inputs {
            links: link_changes,
            changes: advertises.then(|| feed.subscribe_to_changes(MAX_CHANGED_HOSTS)),
            probes,
            searches: parts.searches,
        };
        let thread = MdnsThread::new(shared.clone(), inputs, parts.queries)?;
        let prober = advertises.then_some(prober);
        Ok((
            Self {
                shared,
                links,
                prober,
            },
            thread,
        ))
    }

    /// Where the shards send new names. `None` if the engine does not advertise.
    pub(crate) fn prober(&self) -> Option<mpsc::Sender<ProbeRequest>> {
        self.prober.clone()
    }

    pub(crate) fn follow_links(&self, links: Vec<NetworkLink>) {
        self.links.send_replace(links);
    }

    pub(crate) fn status(&self) -> MdnsStatus {
        let settings = self.shared.settings.load();
        let cx = self
            .shared
            .context(&settings, self.shared.clock.lease_time());
        let state = self.shared.lock();
        let mut all = state.proxy.conflicts(&cx);
        let listed = all.by_ref().take(MAX_CONFLICTS_LISTED);
        let mut conflicts: Vec<_> = listed.map(|conflict| state.describe(&conflict)).collect();
        conflicts.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        let events = (Event::ALL.iter()).map(|&(event, label)| (label, state.output.count(event)));
        let own = [
            ("send_failed", state.send_failures),
            ("feed_overflow", state.feed_overflows),
        ];
        MdnsStatus {
            interfaces: state.interfaces.clone(),
            conflicting_names: conflicts.len() + all.count(),
            conflicts,
            counts: (events.chain(own))
                .map(|(label, count)| (label.into(), count))
                .collect(),
        }
    }

    /// The conflicts of one host's names, and whether the host is left to another proxy.
    pub(crate) fn standing_of(&self, host: &HostView<'_>) -> (Vec<ConflictStatus>, bool) {
        let settings = self.shared.settings.load();
        let cx = self
            .shared
            .context(&settings, self.shared.clock.lease_time());
        let state = self.shared.lock();
        let conflicts = state.proxy.conflicts_of(host, &cx);
        let conflicts = conflicts.iter().map(|conflict| state.describe(conflict));
        (conflicts.collect(), state.proxy.has_yielded(host, &cx))
    }

    /// A sentence for each interface on which mDNS does not work.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let state = self.shared.lock();
        let warning = |one: &InterfaceStatus| {
            Some(format!(
                "mDNS waits for {}: {}",
                one.name,
                one.problem.as_ref()?
            ))
        };
        state.interfaces.iter().filter_map(warning).collect()
    }
}
