//! The agent's main loop: ask the engines each round, and keep the border router's entry in step.

use std::net::Ipv6Addr;
use std::time::Duration;

use tokio::time::{MissedTickBehavior, interval};

use super::choice::choose;
use super::claim::{Claim, Job};
use super::daemon::{Daemon, DaemonError, Incarnation};
use super::doubts::{Ledger, doubts_about};
use super::health::{Health, Verdict};
use super::netdata::{Entry, View};
use super::options::Options;
use super::probe::{Miss, excuse_if_all_are_cut_off, explain, probe};
use super::server::Server;
use crate::base::Failure;

/// A check of the daemon cuts off the operator's `ot-ctl`, so it is rare while nothing happens.
const ROUNDS_BETWEEN_CHECKS: u32 = 15;
/// After a change, a failure or a new doubt, the next check comes this soon.
const ROUNDS_BEFORE_RECHECK: u32 = 3;

struct Agent {
    daemon: Daemon,
    reregistration: Claim,
    engines: Vec<(Server, Health)>,
    /// The engine whose entry the border router had after the last check.
    chosen: Option<Server>,
    /// The border router's Thread address at the last check. The probes come from it.
    source: Option<Ipv6Addr>,
    incarnation: Option<Incarnation>,
    rounds_until_check: u32,
    doubts: Ledger,
    /// Why the last check failed, so that the log says it once.
    trouble: Option<String>,
}

/// Keeps the entry until `stop`, and then withdraws it.
pub(super) async fn run(options: &Options, stop: impl Future<Output = ()>) -> Result<(), Failure> {
    let socket = &options.socket;
    if !Claim::on(socket, Job::Keep).take().await? {
        return Err(Failure::Run(format!(
            "another thread-agent runs for {socket:?}; give one agent every --server"
        )));
    }
    let engines = options
        .server
        .iter()
        .map(|&server| (server, Health::default()));
    let mut agent = Agent {
        daemon: Daemon::at(socket),
        reregistration: Claim::on(socket, Job::Reregister),
        engines: engines.collect(),
        chosen: None,
        source: None,
        incarnation: None,
        rounds_until_check: 0,
        doubts: Ledger::default(),
        trouble: None,
    };
    let servers = Vec::from_iter(options.server.iter().map(Server::to_string)).join(",");
    tracing::info!(%servers, ?socket, "the Thread agent has started");

    let outcome = tokio::select! {
        outcome = agent.keep(options.interval) => outcome,
        () = stop => Ok(()),
    };
    outcome.and(agent.leave().await)
}

impl Agent {
    /// Runs until it meets a fault that waiting cannot mend.
    async fn keep(&mut self, round: Duration) -> Result<(), Failure> {
        // The first probe already needs the border router's Thread address.
        self.check().await?;
        let mut rounds = interval(round);
        rounds.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            rounds.tick().await;
            let has_new_verdict = self.ask_engines().await;
            let has_restarted = self.daemon.incarnation() != self.incarnation;
            self.rounds_until_check = match has_new_verdict || has_restarted {
                true => 0,
                false => self.rounds_until_check.saturating_sub(1),
            };
            if self.rounds_until_check == 0 {
                self.check().await?;
            }
        }
    }

    /// Asks all engines at once, and returns whether a verdict has changed.
    async fn ask_engines(&mut self) -> bool {
        let ask = |(server, _): &(Server, Health)| tokio::spawn(probe(*server, self.source));
        let probes: Vec<_> = self.engines.iter().map(ask).collect();
        let mut misses = Vec::new();
        for probe in probes {
            misses.push(probe.await.unwrap_or(Err(Miss::Silence)).err());
        }
        excuse_if_all_are_cut_off(&mut misses);
        let mut has_changed = false;
        for ((server, health), miss) in self.engines.iter_mut().zip(misses) {
            let change = health.record(miss.is_none());
            has_changed |= change.is_some();
            match (change, miss) {
                (Some(_), None) => tracing::info!(%server, "the engine answers"),
                (Some(_), Some(miss)) => {
                    let cause = explain(miss, *server, self.source).await.to_string();
                    let answers_needed = health.answers_needed();
                    tracing::warn!(%server, cause, answers_needed, "the engine does not answer");
                }
                (None, Some(miss)) => {
                    tracing::debug!(%server, cause = miss.to_string(), "the engine missed a round");
                }
                (None, None) => {}
            }
        }
        has_changed
    }

    /// Reads the daemon's state and corrects its entry, unless `--reregister` is at work.
    async fn check(&mut self) -> Result<(), Failure> {
        if self.reregistration.is_held().await {
            return Ok(());
        }
        self.incarnation = self.daemon.incarnation();
        let outcome = match self.daemon.view().await {
            // `--reregister` may have withdrawn the entry while the daemon was read.
            Ok(_) if self.reregistration.is_held().await => return Ok(()),
            Ok(view) => {
                self.refuse_thread_addresses(&view)?;
                self.source = view.routable_address();
                self.reconcile(&view).await
            }
            Err(error @ DaemonError::Denied(_)) => return Err(Failure::Run(error.to_string())),
            Err(error) => Err(error),
        };
        self.rounds_until_check = match outcome {
            Ok(true) => ROUNDS_BETWEEN_CHECKS,
            _ => ROUNDS_BEFORE_RECHECK,
        };
        self.note_trouble(outcome.err().map(|error| error.to_string()));
        Ok(())
    }

    fn refuse_thread_addresses(&self, view: &View) -> Result<(), Failure> {
        for (server, _) in &self.engines {
            if let Some(prefix) = server.thread_prefix(&view.addresses) {
                return Err(Failure::Settings(format!(
                    "{server} is in the Thread network's own prefix {prefix}, where OpenThread takes port 53 for itself; give the engine's address on the LAN"
                )));
            }
        }
        Ok(())
    }

    /// Gives the border router the entry that it should have. Returns whether all is settled.
    async fn reconcile(&mut self, view: &View) -> Result<bool, DaemonError> {
        let verdict = |(server, health): &(Server, Health)| (*server, health.verdict());
        let verdicts: Vec<(Server, Verdict)> = self.engines.iter().map(verdict).collect();
        let choice = choose(&verdicts, self.chosen, view);
        let wanted = Vec::from_iter(choice.map(Entry::from));
        let is_change = view.own_entries != wanted;
        let is_unregistered = view.is_attached() && !view.is_registered();
        if is_change || is_unregistered {
            self.daemon.replace(&view.own_entries, &wanted).await?;
        }
        self.log_changes(&view.own_entries, choice);
        self.chosen = choice;
        if is_change {
            return Ok(false);
        }

        let doubts = choice.map_or_else(Vec::new, |server| doubts_about(server, view));
        let news = self.doubts.record(doubts);
        for doubt in news.confirmed {
            tracing::warn!("{doubt}");
        }
        for doubt in news.ended.iter().filter(|_| choice.is_some()) {
            tracing::info!(warning = doubt.to_string(), "a warning no longer holds");
        }
        Ok(!self.doubts.has_suspicions())
    }

    fn log_changes(&self, before: &[Entry], choice: Option<Server>) {
        let wanted = choice.map(Entry::from);
        for entry in before
            .iter()
            .filter(|&entry| Some(entry) != wanted.as_ref())
        {
            let server = entry.address;
            if self
                .engines
                .iter()
                .any(|(own, _)| Entry::from(*own) == *entry)
            {
                tracing::warn!(%server, "withdrew the entry");
            } else {
                tracing::warn!(%server, "removed an entry that no --server names");
            }
        }
        match choice {
            Some(server) if !before.contains(&server.into()) => {
                tracing::info!(%server, "published the entry");
            }
            Some(server) if choice != self.chosen => {
                tracing::info!(%server, "took over the entry that was there");
            }
            _ => {}
        }
    }

    fn note_trouble(&mut self, trouble: Option<String>) {
        match &trouble {
            _ if trouble == self.trouble => {}
            Some(cause) => tracing::warn!("{cause}; the agent keeps trying"),
            None => tracing::info!("the OpenThread daemon answers"),
        }
        self.trouble = trouble;
    }

    async fn leave(&self) -> Result<(), Failure> {
        match self.daemon.insist_on(&[]).await {
            // The entry ends with the daemon.
            Ok(()) | Err(DaemonError::Absent(_)) => {
                tracing::info!("the Thread agent has stopped, and leaves no entry");
                Ok(())
            }
            Err(error) => Err(Failure::cannot("withdraw the entry")(error)),
        }
    }
}
