//! What a shard stages its changes with.
//!
//! An owner claims names when it stages, and changes the registry when it commits. Where the log is
//! shared with other engines, only the log may change the registry, and a shard merely proposes.

use srp_registry::replication::Proposer;
use srp_registry::{
    Key, Leases, Millis, Now, Owner, Policy, ReadUpdate, Refusal, Registry, Rules, Stall, Timeline,
    Transaction, Update,
};
use srp_wire::{Message, Name};

use super::signatures::Verdict;

pub(crate) enum Stager {
    Owner(Owner),
    Proposer(Proposer),
}

impl Stager {
    /// Whether the log may find a transaction void, so that its request must be kept.
    pub(super) fn only_proposes(&self) -> bool {
        matches!(self, Self::Proposer(_))
    }

    /// Reads ahead for updates that are about to be staged.
    pub(super) fn warm<'r, 'm: 'r>(
        &self,
        updates: impl Iterator<Item = &'r ReadUpdate<'m>> + Clone,
        registry: &Registry,
    ) {
        match self {
            Self::Owner(owner) => owner.warm(updates),
            Self::Proposer(_) => registry.warm_read(updates),
        }
    }

    /// Reads ahead for transactions that are about to be committed. A proposer commits nothing.
    pub(super) fn warm_commits<'t>(&self, oldest: impl Iterator<Item = &'t Transaction> + Clone) {
        if let Self::Owner(owner) = self {
            owner.warm_commits(oldest);
        }
    }

    pub(super) fn stage(
        &mut self,
        update: &ReadUpdate<'_>,
        key: Key<'_>,
        proof: Verdict,
        rules: &Rules,
        now: Now,
    ) -> Result<(Transaction, Leases), Stall> {
        match self {
            Self::Owner(owner) => owner.stage_read(update, key, proof, rules, now),
            Self::Proposer(proposer) => proposer.stage(update, key, proof, rules, now),
        }
    }

    /// Stages a removal that carries no key, for a host that nobody holds.
    pub(super) fn stage_needless_removal(
        &self,
        message: Message<'_>,
        rules: &Rules,
        now: Now,
    ) -> Result<(Transaction, Leases), Stall> {
        let transaction = match self {
            Self::Owner(_) => Transaction::default(),
            Self::Proposer(proposer) => {
                proposer.stage_needless_removal(&Update::admit(message, rules)?, rules, now)?
            }
        };
        Ok((transaction, Leases::default()))
    }

    pub(super) fn renew_unstored(
        &mut self,
        update: &Update<'_>,
        key: Key<'_>,
        proof: Verdict,
        rules: &Rules,
        now: Now,
    ) -> Result<bool, Stall> {
        match self {
            Self::Owner(owner) => owner.renew_unstored(update, key, proof, rules, now),
            // Who holds a name here may be long out of date, so it is no reason for a refusal.
            Self::Proposer(_) => Err(proof.err().unwrap_or(Refusal::Storage).into()),
        }
    }

    pub(super) fn stage_eviction(
        &mut self,
        name: Name<'_>,
        key: Key<'_>,
        policy: &Policy,
        now: Now,
    ) -> Result<Transaction, Stall> {
        match self {
            Self::Owner(owner) => owner.stage_eviction(name, key, policy),
            Self::Proposer(proposer) => Ok(proposer.stage_eviction(name, key, policy, now)),
        }
    }

    /// A shared log ends leases by itself.
    pub(super) fn next_deadline(&self) -> Option<Millis> {
        match self {
            Self::Owner(owner) => owner.next_deadline(),
            Self::Proposer(_) => None,
        }
    }

    pub(super) fn stage_expiry(&mut self, policy: &Policy, now: Now) -> Option<Transaction> {
        self.owner()?.stage_expiry(policy, now)
    }

    pub(super) fn tidy(&mut self, now: Millis) -> bool {
        self.owner().is_some_and(|owner| owner.tidy(now))
    }

    pub(super) fn set_timeline(&mut self, timeline: Timeline) {
        if let Some(owner) = self.owner() {
            owner.set_timeline(timeline);
        }
    }

    pub(super) fn commit(&mut self, transaction: Transaction, policy: &Policy, now: Now) {
        match self {
            Self::Owner(owner) => owner.commit(transaction, policy, now),
            Self::Proposer(proposer) => proposer.end(transaction),
        }
    }

    pub(super) fn abort(&mut self, transaction: Transaction, now: Now) {
        match self {
            Self::Owner(owner) => owner.abort(transaction, now),
            Self::Proposer(proposer) => proposer.end(transaction),
        }
    }

    /// Only an owner may extend leases that the log does not have.
    pub(super) fn abort_keeping_renewal(&mut self, transaction: Transaction, now: Now) {
        match self {
            Self::Owner(owner) => _ = owner.abort_keeping_renewal(transaction, now),
            Self::Proposer(proposer) => proposer.end(transaction),
        }
    }

    fn owner(&mut self) -> Option<&mut Owner> {
        match self {
            Self::Owner(owner) => Some(owner),
            Self::Proposer(_) => None,
        }
    }
}
