//! Stages changes for the shared log, and leaves the registry as it is.

use std::collections::HashSet;
use std::sync::Arc;

use srp_wire::Name;
use zerocopy::FromZeros;

use super::entry::{Conditions, FirstSight};
use super::tombstones::{Identity, SharedTombstones, identity_of, version_of_history};
use crate::draft::Draft;
use crate::instructions::{Instructions, ReadUpdate};
use crate::names::{NameId, WordHashing, keyed_hash};
use crate::replay::History;
use crate::snapshot::Pin;
use crate::transaction::EditBuilder;
use crate::{
    Digest, Host, Key, Leases, Millis, Now, Owner, Policy, Refusal, Registry, Rules, Stall,
    Transaction, Update,
};

/// Each shard of an engine in a cluster has one, in place of an [`Owner`].
pub struct Proposer {
    /// It has a [`Basis`], and so claims nothing. It owns no host.
    owner: Owner,
    /// The hosts that have a proposal in the log.
    turns: HashSet<u64, WordHashing>,
}

/// Where an owner that only proposes finds replay histories, and what it last found there.
pub(crate) struct Basis {
    tombstones: SharedTombstones,
    /// For a host that does not exist, its identity and its tombstone's history.
    absent: Option<(Identity, Option<History>)>,
    /// A keyed hash of the host's name and key.
    turn: u64,
    /// When the host's latest update was received.
    received: Millis,
}

impl Basis {
    /// The history of `host`, or else what the tombstone of this name and key has kept.
    pub(crate) fn history(&mut self, host: Option<&Host>, name: Name<'_>, key: Key<'_>) -> History {
        let identity = identity_of(name, key);
        self.turn = keyed_hash(&identity)[0];
        self.absent =
            (host.is_none()).then(|| (identity, self.tombstones.read().history(&identity)));
        let history = match host {
            Some(host) => Some(host.view().header.history),
            None => self.absent.and_then(|(_, history)| history),
        };
        let history = history.unwrap_or_else(History::new_zeroed);
        self.received = history.received(&crate::Timeline::default());
        history
    }
}

impl Proposer {
    pub(super) fn new(registry: Arc<Registry>, tombstones: SharedTombstones) -> Self {
        let mut owner = Owner::new(registry);
        owner.basis = Some(Box::new(Basis {
            tombstones,
            absent: None,
            turn: 0,
            received: 0,
        }));
        Self {
            owner,
            turns: HashSet::default(),
        }
    }

    /// As [`Owner::stage_read`]. The host takes no other update here until [`Self::end`] has this one.
    pub fn stage(
        &mut self,
        update: &ReadUpdate<'_>,
        key: Key<'_>,
        proof: Result<Digest, Refusal>,
        rules: &Rules,
        mut now: Now,
    ) -> Result<(Transaction, Leases), Stall> {
        let mut staged = self.owner.stage_read(update, key, proof, rules, now)?;
        // The engine that took the last update may be ahead of this one. The replay guard would
        // take an update from the future for an ancient one.
        while let Some(basis) = (self.owner.basis.as_ref()).filter(|own| now.engine < own.received)
        {
            now.engine = basis.received;
            staged = self.owner.stage_read(update, key, proof, rules, now)?;
        }
        let (mut transaction, granted) = staged;
        let basis = self.owner.basis.as_ref().ok_or(Stall::Busy)?;
        let mut conditions = Conditions {
            staged_at: now.engine,
            first_sight: basis.absent.map(|(identity, history)| FirstSight {
                identity,
                version: version_of_history(history).into(),
            }),
            turn: Some(basis.turn),
            ..Conditions::default()
        };
        if transaction.tombstone.is_some() {
            let absent = basis.absent.map(|(identity, _)| identity);
            conditions.departs = absent.or_else(|| first_host(&transaction));
        }
        if granted.key_lease == 0 {
            conditions.free_names = names_left_free(update, &transaction)?;
        }
        if !self.turns.insert(basis.turn) {
            return Err(Stall::Busy);
        }
        transaction.conditions = Some(Box::new(conditions));
        Ok((transaction, granted))
    }

    /// Proposes a removal without a key, of a host that nobody holds here. It changes nothing, but
    /// is void if another engine has just registered the host.
    pub fn stage_needless_removal(
        &self,
        update: &Update<'_>,
        rules: &Rules,
        now: Now,
    ) -> Result<Transaction, Stall> {
        let mut instructions = Instructions::new(update);
        let (_, host) = instructions.read(update, rules)?;
        if self.owner.registry.load(host.id, &Pin::new()).is_some() {
            // The host has just come, or its expiry is due.
            return Err(Stall::Busy);
        }
        let conditions = Conditions {
            staged_at: now.engine,
            free_names: vec![host.name().as_bytes().into()],
            ..Conditions::default()
        };
        Ok(Transaction {
            conditions: Some(Box::new(conditions)),
            ..Transaction::default()
        })
    }

    /// As [`Owner::stage_eviction`].
    pub fn stage_eviction(
        &mut self,
        name: Name<'_>,
        key: Key<'_>,
        policy: &Policy,
        now: Now,
    ) -> Transaction {
        let Owner {
            registry,
            timeline,
            host_scratch,
            ..
        } = &mut self.owner;
        let pin = Pin::new();
        let held = registry.names.read(NameId::of(name), |slot| {
            Some((slot.clone(), slot.snapshot.load(&pin)?))
        });
        let mut transaction = Transaction::default();
        let Some((slot, host)) = held.flatten().filter(|(_, host)| host.view().key == key) else {
            return transaction;
        };
        let mut draft = Draft::new(host.view());
        draft.release(name);
        let mut builder = EditBuilder::new(timeline, policy, now.engine, host_scratch);
        (transaction.edits).push(builder.edit(slot, Some(host), &mut draft));
        transaction.tombstone = draft.tombstone();
        transaction.conditions = Some(Box::new(Conditions {
            staged_at: now.engine,
            departs: first_host(&transaction),
            ..Conditions::default()
        }));
        transaction
    }

    /// Forgets a proposal, whatever became of it.
    pub fn end(&mut self, transaction: Transaction) {
        if let Some(turn) = transaction.conditions.and_then(|own| own.turn) {
            self.turns.remove(&turn);
        }
    }
}

fn first_host(transaction: &Transaction) -> Option<Identity> {
    let host = transaction.changes().next()?.before.as_ref()?.view();
    Some(identity_of(host.name, host.key))
}

/// The names of a removal that none of the hosts it changes has held. Its answer says that they are
/// gone, which would be untrue if another engine had just registered one.
fn names_left_free(
    update: &ReadUpdate<'_>,
    transaction: &Transaction,
) -> Result<Vec<Box<[u8]>>, Refusal> {
    let (instructions, _) = update.instructions()?;
    let was_held = |name: &Name<'_>| {
        let mut hosts = transaction.changes().filter_map(|one| one.before.as_ref());
        hosts.any(|host| host.view().holds(*name))
    };
    let names = instructions.descriptions().iter().map(|one| one.name());
    let free = names.filter(|name| !was_held(name));
    Ok(free.map(|name| name.as_bytes().into()).collect())
}
