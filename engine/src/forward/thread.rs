//! The thread that waits for resolvers, so that no shard does.

use std::io;
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::{mpsc, watch};
use tokio::task::{LocalSet, spawn_local};

use super::relay::{relayed, upstream_query};
use super::resolvers::{MAX_IN_FLIGHT, Resolvers};
use crate::base::clock::Clock;
use crate::base::{Count, Recorder, Topic};
use crate::pipeline::{Lookup, LookupQueue, mark_recursion_available};
use crate::settings::{Context, LiveSettings};

pub(crate) struct ForwardThread {
    lookups: mpsc::UnboundedReceiver<Lookup>,
    forwarder: Forwarder,
}

struct Forwarder {
    settings: LiveSettings,
    clock: Clock,
    recorder: Arc<Recorder>,
}

impl ForwardThread {
    /// `None` if the settings name no resolver.
    pub(crate) fn new(
        settings: &LiveSettings,
        clock: Clock,
        recorder: Arc<Recorder>,
    ) -> Option<(LookupQueue, Self)> {
        if settings.load().config.forward.to.is_empty() {
            return None;
        }
        let (queue, lookups) = LookupQueue::new(MAX_IN_FLIGHT);
        let settings = settings.clone();
        let forwarder = Forwarder {
            settings,
            clock,
            recorder,
        };
        Some((queue, Self { lookups, forwarder }))
    }

    /// Serves until `stop` turns true. The queries that are then in flight get SERVFAIL.
    pub(crate) fn run(mut self, mut stop: watch::Receiver<bool>) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let resolvers = Resolvers::new(&self.forwarder.settings.load().config.forward.to);
        let shared = Rc::new((self.forwarder, resolvers));
        LocalSet::new().block_on(&runtime, async {
            loop {
                let lookup = tokio::select! {
                    _ = stop.wait_for(|&stop| stop) => return,
                    Some(lookup) = self.lookups.recv() => lookup,
                };
                let shared = shared.clone();
                spawn_local(async move { shared.0.forward(lookup, &shared.1).await });
            }
        });
        Ok(())
    }
}

impl Forwarder {
    async fn forward(&self, lookup: Lookup, resolvers: &Resolvers) {
        let answer = match upstream_query(&lookup.query()) {
            Some(query) => resolvers.ask(query).await,
            None => Err("the question could not be written".into()),
        };
        let settings = self.settings.load();
        let cx = Context {
            settings: &settings,
            now: self.clock.now(),
            recorder: &self.recorder,
        };
        let (mut reply, outcome) = match answer {
            Ok(answer) => relayed(answer.as_slice(), &lookup, &settings.config),
            Err(cause) => {
                if let Some(suppressed) = cx.may_log(Topic::ForwardFailure) {
                    tracing::warn!(source = %lookup.client.address, suppressed, "a forwarded query got SERVFAIL: {cause}");
                }
                (lookup.failure(), Count::ForwardFailed)
            }
        };
        cx.recorder.count(outcome);
        mark_recursion_available(&mut reply);
        lookup.reply(reply);
    }
}
