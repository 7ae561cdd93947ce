//! Builds the two parts that ask others before they answer: mDNS and the forwarder.

use std::io;
use std::sync::Arc;

use srp_registry::Registry;

use super::threads::{Phase, Threads};
use crate::base::clock::Clock;
use crate::base::{Failure, Recorder};
use crate::feed::Feed;
use crate::forward::ForwardThread;
use crate::pipeline::{LookupQueue, Queries};
use crate::publish::mdns::{self, MAX_SEARCHES, Mdns, MdnsThread};
use crate::settings::LiveSettings;
use crate::transport::network::{Interfaces, read_links};

pub(super) struct Lookups {
    /// It refers queries to whichever of the two threads exist.
    pub queries: Queries,
    pub mdns: Option<Mdns>,
    pub threads: LookupThreads,
}

/// Each is `None` if the settings do not ask for it.
pub(super) struct LookupThreads {
    mdns: Option<MdnsThread>,
    forward: Option<ForwardThread>,
}

impl Lookups {
    pub(super) fn new(
        registry: &Arc<Registry>,
        settings: &LiveSettings,
        clock: Clock,
        recorder: &Arc<Recorder>,
        feed: &mut Feed,
    ) -> Result<Self, Failure> {
        let config = &settings.load().config.mdns;
        let (forwarding, forward) = ForwardThread::new(settings, clock, recorder.clone()).unzip();
        let (discovery, searches) = LookupQueue::new(MAX_SEARCHES);
        let discovery = (!config.discover.is_empty()).then_some(discovery);
        let queries = Queries::new(registry.clone(), discovery, forwarding);
        let open = || {
            let parts = mdns::Parts {
                registry: registry.clone(),
                settings: settings.clone(),
                clock,
                recorder: recorder.clone(),
                searches,
                queries: queries.clone(),
                links: read_links(&Interfaces::read()?)?,
            };
            Mdns::new(parts, feed)
        };
        let is_wanted = !config.advertise.is_empty() || !config.discover.is_empty();
        let opened = is_wanted.then(open).transpose();
        let (mdns, thread) = opened
            .map_err(Failure::cannot("read the interfaces for mDNS by netlink"))?
            .unzip();
        Ok(Self {
            queries,
            mdns,
            threads: LookupThreads {
                mdns: thread,
                forward,
            },
        })
    }
}

impl LookupThreads {
    pub(super) fn spawn(self, threads: &mut Threads) -> io::Result<()> {
        if let Some(mdns) = self.mdns {
            let stop = threads.stop_signal();
            threads.spawn("mdns".into(), Phase::Streams, || mdns.run(stop))?;
        }
        if let Some(forward) = self.forward {
            let stop = threads.stop_signal();
            threads.spawn("forward".into(), Phase::Streams, || forward.run(stop))?;
        }
        Ok(())
    }
}
