//! Staged updates that wait while their new names are probed on the LAN.

use srp_mdns::{Conflict, PROBE_TIME_LIMIT, needs_probe};
use srp_registry::{Change, Millis, Transaction};
use tokio::sync::oneshot::error::TryRecvError;
use tokio::sync::{mpsc, oneshot};

use super::outcome::Waiter;

/// Past this many waiting updates of one shard, a further one is answered first and probed later.
const MAX_HELD: usize = 16;
/// A probe takes most of a second, so looking for its end this often adds little.
const POLL_MILLIS: Millis = 10;

pub(crate) struct ProbeRequest {
    pub change: Change,
    /// Dropping it lets the update go on.
    pub objection: oneshot::Sender<Conflict>,
}

pub(super) struct Probing {
    /// `None` if the engine does not advertise.
    prober: Option<mpsc::Sender<ProbeRequest>>,
    held: Vec<Held>,
}

struct Held {
    transaction: Transaction,
    waiter: Waiter,
    probe: Probe,
}

pub(super) struct Probe {
    objection: oneshot::Receiver<Conflict>,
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
        let (sender, objection) = oneshot::channel();
        prober
            .try_send(ProbeRequest {
                change,
                objection: sender,
            })
            .ok()?;
        let deadline = now + PROBE_TIME_LIMIT - POLL_MILLIS;
        Some(Probe {
            objection,
            deadline,
        })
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

    /// Takes out an update whose probe has ended or has run out of time, with the conflict if it found one.
    pub(super) fn take_ended(
        &mut self,
        now: Millis,
    ) -> Option<(Transaction, Waiter, Option<Conflict>)> {
        let ending = |(position, held): (usize, &mut Held)| match held.probe.objection.try_recv() {
            Err(TryRecvError::Empty) if now < held.probe.deadline => None,
            objection => Some((position, objection.ok())),
        };
        let (position, conflict) = self.held.iter_mut().enumerate().find_map(ending)?;
        let held = self.held.remove(position);
        Some((held.transaction, held.waiter, conflict))
    }
}
