//! The thread that moves changes, probes and searches in and out of the proxy, and keeps its timers.

use std::collections::HashMap;
use std::future::pending;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use srp_mdns::{Conflict, Ticket};
use srp_registry::{AnswerOptions, Discovered, Millis};
use tokio::runtime::Runtime;
use tokio::sync::{mpsc, oneshot, watch};

use super::reader;
use super::sockets::Sockets;
use super::state::{Shared, State};
use crate::base::{Count, NetworkLink, Topic};
use crate::feed::ChangeReader;
use crate::pipeline::{Lookup, ProbeRequest, Queries, refuse};
use crate::ring::allocator;
use crate::settings::Context;

/// Past this many searches in flight, a browse gets the zone's own answer, and any other SERVFAIL.
pub(crate) const MAX_SEARCHES: usize = 1024;
/// In a storm the feed is read only this often, so that each reading takes many changes.
const FEED_INTERVAL: Millis = 50;
/// A socket that could not be opened is tried again this often.
const RETRY_INTERVAL: Millis = 2000;

/// What other threads send to this one.
pub(super) struct Inputs {
    pub links: watch::Receiver<Vec<NetworkLink>>,
    /// `None` if the engine does not advertise.
    pub changes: Option<ChangeReader>,
    pub probes: mpsc::Receiver<ProbeRequest>,
    pub searches: mpsc::UnboundedReceiver<Lookup>,
}

pub(crate) struct MdnsThread {
    runtime: Runtime,
    driver: Driver,
}

struct Driver {
    shared: Arc<Shared>,
    inputs: Inputs,
    queries: Queries,
    probes: HashMap<Ticket, oneshot::Sender<Conflict>>,
    searches: HashMap<Ticket, Lookup>,
    tickets_given: Ticket,
    /// Set while the feed is not listened to.
    feed_pause_ends: Option<Millis>,
    retry_at: Option<Millis>,
    proxy_due: Option<Millis>,
}

enum Wake {
    Links,
    Changes,
    Probe(ProbeRequest),
    Search(Box<Lookup>),
    /// A timer has run out, or a reader has left work.
    Due,
}

impl MdnsThread {
    pub(super) fn new(shared: Arc<Shared>, inputs: Inputs, queries: Queries) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .build()?;
        let mut driver = Driver {
            shared,
            inputs,
            queries,
            probes: HashMap::new(),
            searches: HashMap::new(),
            tickets_given: 0,
            feed_pause_ends: None,
            retry_at: None,
            proxy_due: None,
        };
        driver.handle(Wake::Links);
        Ok(Self { runtime, driver })
    }

    /// Serves until `stop` turns true. It sends no goodbyes then, because the registrations stand.
    pub(crate) fn run(mut self, mut stop: watch::Receiver<bool>) -> io::Result<()> {
        let serve = async {
            loop {
                let wake = self.driver.wait().await;
                self.driver.handle(wake);
            }
        };
        self.runtime.block_on(async {
            tokio::select! {
                _ = stop.wait_for(|&stop| stop) => {}
                never = serve => never,
            }
        });
        self.driver.shared.lock().sockets = Sockets::default();
        Ok(())
    }
}

impl Driver {
    async fn wait(&mut self) -> Wake {
        let due = [self.proxy_due, self.feed_pause_ends, self.retry_at]
            .into_iter()
            .flatten()
            .min();
        let timer = async {
            let Some(due) = due else {
                return pending().await;
            };
            let left = due.saturating_sub(self.shared.clock.lease_time());
            tokio::time::sleep(Duration::from_millis(left)).await;
        };
        let Inputs {
            links,
            changes,
            probes,
            searches,
        } = &mut self.inputs;
        let published = async {
            match changes.as_ref().filter(|_| self.feed_pause_ends.is_none()) {
                Some(changes) => changes.published().await,
                None => pending().await,
            }
        };
        tokio::select! {
            () = self.shared.driver.notified() => Wake::Due,
            Ok(()) = links.changed() => Wake::Links,
            () = published => Wake::Changes,
            Some(request) = probes.recv() => Wake::Probe(request),
            Some(lookup) = searches.recv() => Wake::Search(lookup.into()),
            () = timer => Wake::Due,
        }
    }

    fn handle(&mut self, wake: Wake) {
        let shared = self.shared.clone();
        let settings = shared.settings.load();
        let state = &mut *shared.lock();
        let now = shared.clock.now();
        let cx = &shared.context(&settings, now.engine);
        if self.feed_pause_ends.take_if(|end| *end <= cx.now).is_some() {
            // A storm's changes have passed through this thread, which may now sleep for long.
            allocator::free_own_pages();
        }
        if matches!(wake, Wake::Links) || self.retry_at.is_some_and(|due| due <= cx.now) {
            state
                .links
                .clone_from(&self.inputs.links.borrow_and_update());
            let start_reader = |socket| reader::spawn(shared.clone(), socket);
            let interfaces;
            (interfaces, state.interfaces) =
                (state.sockets).follow(&state.links, &settings.config.mdns, &start_reader);
            state
                .proxy
                .set_interfaces(&interfaces, cx, &mut state.output);
            let has_problem = state.interfaces.iter().any(|one| one.problem.is_some());
            self.retry_at = has_problem.then_some(cx.now + RETRY_INTERVAL);
        }
        self.take_in(wake, state, cx);
        if state.proxy.next_due().is_some_and(|due| due <= cx.now) {
            state.proxy.poll(cx, &mut state.output);
        }
        self.proxy_due = state.proxy.next_due();
        state.poll_at = self.proxy_due;
        self.carry_out(state, &shared.engine_context(&settings, now));
    }

    fn take_in(&mut self, wake: Wake, state: &mut State, cx: &srp_mdns::Context<'_>) {
        let State { proxy, output, .. } = state;
        self.tickets_given += 1;
        let ticket = self.tickets_given;
        match wake {
            Wake::Changes => {
                self.feed_pause_ends = Some(cx.now + FEED_INTERVAL);
                match self.inputs.changes.as_mut().and_then(ChangeReader::take) {
                    Some(changes) => changes.for_each(|change| {
                        proxy.changed(change.before.as_ref(), change.after.as_ref(), cx, output);
                    }),
                    None => state.feed_overflows += 1,
                }
            }
            Wake::Probe(ProbeRequest { change, objection }) => {
                self.probes.insert(ticket, objection);
                proxy.probe(ticket, &change, cx, output);
            }
            Wake::Search(mut lookup) => {
                if let Some(search) = lookup.search.take() {
                    self.searches.insert(ticket, *lookup);
                    proxy.search(ticket, search, cx, output);
                }
            }
            Wake::Links | Wake::Due => {}
        }
    }

    /// Does what the proxy has asked for.
    fn carry_out(&mut self, state: &mut State, cx: &Context<'_>) {
        state.send_datagrams(self.shared.clock, cx);
        for conflict in std::mem::take(&mut state.output.conflicts) {
            if let Some(suppressed) = cx.may_log(Topic::MdnsConflict) {
                let found = state.describe(&conflict);
                let result = if conflict.probe.is_none() {
                    "it is not advertised"
                } else {
                    "the update gets YXDOMAIN"
                };
                tracing::warn!(name = %found.name, rival = %found.rival, interface = %found.interface, suppressed, "mDNS conflict: another responder holds the name, so {result}");
            }
            // The shard may have stopped waiting.
            if let Some(shard) = conflict
                .probe
                .and_then(|ticket| self.probes.remove(&ticket))
            {
                let _ = shard.send(conflict);
            }
        }
        for (ticket, _) in state.output.verdicts.drain(..) {
            self.probes.remove(&ticket);
        }
        for (ticket, discovered) in state.output.findings.drain(..) {
            if let Some(lookup) = self.searches.remove(&ticket) {
                let reply = self.answer(&lookup, discovered.as_ref(), cx);
                lookup.reply(reply);
            }
        }
    }

    fn answer(
        &self,
        lookup: &Lookup,
        discovered: Option<&Discovered>,
        cx: &Context<'_>,
    ) -> Vec<u8> {
        if discovered.is_none() {
            cx.recorder.count(Count::QueryNotAsked);
            return lookup.failure();
        }
        let Lookup { shape, client, .. } = *lookup;
        let query = lookup.query();
        let mut options = AnswerOptions::default();
        options.discovered = discovered;
        let mut reply = Vec::new();
        if let Err(refusal) = (self.queries).answer(&query, shape, client, options, cx, &mut reply)
        {
            refuse(refusal, Some(&query), shape, client.address, cx, &mut reply);
        }
        reply
    }
}
