//! Staged updates that wait while their new names are probed on the LAN.

use srp_mdns::{PROBE_TIME_LIMIT, Verdict, needs_probe};
use srp_registry::{Change, Millis, Transaction};
use tokio::sync::oneshot::error::TryRecvError;
use tokio::sync::{mpsc, oneshot};

use super::outcome::Waiter;

/// Past this many waiting updates of one shard, a further one is answered first and probed later.
const MAX_HELD: usize = 16;
/// A probe takes most of a second, so looking for its verdict this often adds little.
const POLL_MILLIS: Millis = 10;

pub(crate) struct ProbeRequest {
    pub change: Change,
    pub verdict: oneshot::Sender<Verdict>,
}

pub(super) struct Probing {
    /// `None` if the engine does not advertise.
    prober: Option<mpsc::Sender<ProbeRequest>>,
    held: Vec<Held>,
}

pub(super) struct Held {
    pub transaction: Transaction,
    pub waiter: Waiter,
    probe: Probe,
}

pub(super) struct Probe {
    verdict: oneshot::Receiver<Verdict>,
    deadline: Millis,
}

impl Probing {
    pub(super) fn new(prober: Option<mpsc::Sender<ProbeRequest>>) -> Self {
        Self {
            prober,
            held: Vec::new(),
        }
    }

    /// Asks for a probe, if the transaction needs one and there is room.
    pub(super) fn start(&self, transaction: &Transaction, now: Millis) -> Option<Probe> {
        let prober = self
            .prober
            .as_ref()
            .filter(|_| self.held.len() < MAX_HELD)?;
        let change = transaction
            .changes()
            .find(|change| needs_probe(change))?
            .clone();
        let (sender, verdict) = oneshot::channel();
        prober
            .try_send(ProbeRequest {
                change,
                verdict: sender,
            })
            .ok()?;
        let deadline = now + PROBE_TIME_LIMIT - POLL_MILLIS;
        Some(Probe { verdict, deadline })
    }

    pub(super) fn hold(&mut self, transaction: Transaction, waiter: Waiter, probe: Probe) {
        self.held.push(Held {
            transaction,
            waiter,
            probe,
        });
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty()
    }

    pub(super) fn next_poll(&self, now: Millis) -> Option<Millis> {
        (!self.is_empty()).then_some(now + POLL_MILLIS)
    }

    /// Takes out an update whose probe has ended or has run out of time.
    pub(super) fn take_ended(&mut self, now: Millis) -> Option<(Held, Verdict)> {
        let verdict_of = |(position, held): (usize, &mut Held)| match held.probe.verdict.try_recv()
        {
            Ok(verdict) => Some((position, verdict)),
            Err(TryRecvError::Empty) if now < held.probe.deadline => None,
            Err(_) => Some((position, Verdict::Postponed)),
        };
        let (position, verdict) = self.held.iter_mut().enumerate().find_map(verdict_of)?;
        Some((self.held.remove(position), verdict))
    }
}
