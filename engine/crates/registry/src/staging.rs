//! Turns an update into a transaction: checks who holds its names, builds the host's next state,
//! and applies the limits.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;
use srp_wire::{Name, rtype};

use crate::draft::Draft;
use crate::instance::LeaseEnds;
use crate::instructions::{Description, Instructions, ReadUpdate};
use crate::names::{ENUMERATION, NameId, NameKind};
use crate::originals::Originals;
use crate::replay::History;
use crate::slot::Slot;
use crate::snapshot::Pin;
use crate::transaction::{EditBuilder, view};
use crate::{
    Change, Digest, Host, HostView, Instance, Key, Leases, Limits, Now, Owner, Policy, Refusal,
    Registry, Rules, Timeline, Transaction, Update,
};

/// Why nothing was staged. Either way nothing has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stall {
    /// Another transaction is claiming, changing or about to release one of the names. Try again
    /// shortly.
    Busy,
    /// The update is refused.
    Refused(Refusal),
}

impl From<Refusal> for Stall {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

/// Who holds an update's names, given that no other key does.
#[derive(Default)]
struct Ownership<'p> {
    /// The host's current state, if this key has registered it.
    own: Option<(Slot, &'p Host)>,
    /// The names that nobody holds.
    free: SmallVec<[NameId; 2]>,
    /// Instances that this key has on other hosts.
    elsewhere: Vec<(Slot, &'p Host, Name<'p>)>,
    /// Whether the holder of any name is about to change, so that the update must wait.
    is_pending: bool,
}

impl Owner {
    /// Validates an update signed by `key`, builds the host's next state and claims its names.
    ///
    /// `proof` is the result of verifying the signature. A failure is passed in too, because RFC
    /// 9665 §3.3.3 reports a name conflict before a bad signature.
    pub fn stage(
        &mut self,
        update: &Update<'_>,
        key: Key<'_>,
        proof: Result<Digest, Refusal>,
        rules: &Rules,
        now: Now,
    ) -> Result<(Transaction, Leases), Stall> {
        self.stage_read(&ReadUpdate::new(update, rules), key, proof, rules, now)
    }

    /// As [`Self::stage`], for an update that has been read under the same `rules`.
    pub fn stage_read(
        &mut self,
        read: &ReadUpdate<'_>,
        key: Key<'_>,
        proof: Result<Digest, Refusal>,
        rules: &Rules,
        now: Now,
    ) -> Result<(Transaction, Leases), Stall> {
        let (update, policy) = (&read.update, &rules.policy);
        let (instructions, host) = read.instructions()?;
        let pin = Pin::new();
        let mut ownership = Ownership::find(&self.registry, instructions, host, key, now, &pin)?;
        let digest = proof?;
        if ownership.is_pending {
            return Err(Stall::Busy);
        }
        let before = ownership.own.as_ref().map(|(_, host)| *host);
        check_update(instructions, &ownership, key, update.granted, rules)?;

        let history = self.replay_history(before, host, key, now);
        let history = history.admit(digest, update, policy.replay_window, now, &self.timeline)?;

        let granted = self.grant_if_room(update.granted, before.is_none(), &policy.limits)?;

        let slot = ownership
            .own
            .take()
            .map_or_else(|| self.new_slot(), |(slot, _)| slot);
        let mut draft = Draft::new(view(self.originals.of(&slot).or(before)));
        catch_up(&mut draft, granted, now, &self.timeline)?;
        draft.header.history = history;
        draft.name = host.name();
        draft.key = instructions.key.unwrap_or(key);
        apply(
            &mut draft,
            instructions,
            update.removes_all,
            granted,
            policy,
            now,
            &mut self.instance_scratch,
        );
        let mut builder =
            EditBuilder::new(&self.timeline, policy, now.engine, &mut self.host_scratch);
        let mut edit = builder.edit(slot.clone(), before, &mut draft);
        let after = edit.change.after.as_ref();
        check_growth(&view(before), &view(after), &policy.limits)?;

        let mut transaction = Transaction {
            claims: ownership.free,
            tombstone: draft.tombstone(),
            ..Transaction::default()
        };
        // With no state on either side there is nothing to store for this host, only for the others.
        let is_stateless = before.is_none() && edit.change.after.is_none();
        if is_stateless {
            transaction.claims.clear();
            // The host's next update must wait while those are stored, or its history would lack this one.
            if !ownership.elsewhere.is_empty() {
                transaction.claims.push(host.id);
            }
        } else {
            let moved = ownership.elsewhere.iter();
            edit.taken_over = moved.map(|&(_, _, name)| NameId::of(name)).collect();
            transaction.edits.push(edit);
        }
        take_from_other_hosts(
            &mut transaction,
            &ownership.elsewhere,
            &self.originals,
            &mut builder,
        );
        let is_new = before.is_none() && !is_stateless;
        if self.basis.is_none() {
            let limits = &policy.limits;
            acquire(&self.registry, &mut transaction, &slot, is_new, limits)?;
        }
        transaction.claimant = Some(slot);
        Ok((transaction, granted))
    }

    /// The history of a registered host, or else what its tombstone has kept.
    #[inline(always)]
    fn replay_history(
        &mut self,
        host: Option<&Host>,
        named: &Description<'_>,
        key: Key<'_>,
        now: Now,
    ) -> History {
        if let Some(basis) = &mut self.basis {
            return basis.history(host, named.name(), key);
        }
        host.map_or_else(
            || (self.tombstones).history(named.id.under_key(key.route()), now),
            |host| host.view().header.history,
        )
    }

    /// The leases to grant, given that a new host needs room in the registry.
    #[inline(always)]
    fn grant_if_room(
        &self,
        leases: Leases,
        is_new: bool,
        limits: &Limits,
    ) -> Result<Leases, Refusal> {
        let is_full = is_new && self.registry.census().hosts >= limits.hosts;
        match leases {
            Leases { lease: 1.., .. } if is_full => Err(Refusal::RegistryFull),
            // A removal always succeeds, but with no room it reserves nothing.
            _ if is_full => Ok(Leases::default()),
            granted => Ok(granted),
        }
    }
}

/// Brings a host's draft up to `now`, so that an update can be applied to it.
#[inline(always)]
fn catch_up(
    draft: &mut Draft<'_>,
    granted: Leases,
    now: Now,
    timeline: &Timeline,
) -> Result<(), Stall> {
    draft.expire(now.engine, timeline);
    if draft.has_orphans() {
        // The expiry that is due must first give each orphan a host of its own.
        return Err(Stall::Busy);
    }
    draft.carry_names_into_this_run(now.engine, timeline);
    if granted.lease == 0 {
        draft.remove_hidden(now.engine, timeline);
    }
    Ok(())
}

/// Counts the transaction against the limits, claims its names and marks its hosts as busy. This is
/// the only step of staging that other shards can see.
fn acquire(
    registry: &Registry,
    transaction: &mut Transaction,
    slot: &Slot,
    is_new: bool,
    limits: &Limits,
) -> Result<(), Stall> {
    let hosts = &registry.totals.hosts;
    if is_new
        && hosts
            .fetch_update(Relaxed, Relaxed, |count| {
                (count < limits.hosts).then_some(count + 1)
            })
            .is_err()
    {
        return Err(Stall::Busy);
    }
    let growth = transaction.changes().map(Change::growth).sum();
    if !registry.totals.grow(growth, limits.record_bytes) {
        hosts.fetch_sub(is_new.into(), Relaxed);
        return Err(Refusal::RegistryFull.into());
    }
    if !registry.names.claim_all(&mut transaction.claims, slot) {
        hosts.fetch_sub(is_new.into(), Relaxed);
        registry.totals.record_bytes.fetch_sub(growth, Relaxed);
        return Err(Stall::Busy);
    }
    transaction
        .edits
        .iter()
        .for_each(|edit| edit.slot.busy.store(true, Relaxed));
    Ok(())
}

impl<'p> Ownership<'p> {
    fn find<'m>(
        registry: &Registry,
        instructions: &'p Instructions<'m>,
        host: &'p Description<'m>,
        key: Key<'_>,
        now: Now,
        pin: &'p Pin,
    ) -> Result<Self, Refusal> {
        let mut ownership = Self::default();
        let claim = |id| {
            registry
                .names
                .read(id, |slot| (slot.clone(), slot.snapshot.load(pin)))
        };
        for description in std::iter::once(host).chain(instructions.services()) {
            let name = description.name();
            let is_host = description.id == host.id;
            if ownership
                .own
                .as_ref()
                .is_some_and(|(_, own)| own.view().holds(name))
            {
                continue;
            }
            match claim(description.id) {
                None => ownership.free.push(description.id),
                Some((slot, Some(holder))) if holder.view().holds(name) => {
                    if holder.view().key == key {
                        ownership.is_pending |= slot.busy.load(Relaxed);
                        match is_host {
                            true => ownership.own = Some((slot, holder)),
                            false => ownership.elsewhere.push((slot, holder, name)),
                        }
                    } else if now.engine < holder.view().next_deadline() {
                        return Err(Refusal::NameHeld);
                    } else {
                        // The holder has an expiry due, which may release this name.
                        ownership.is_pending = true;
                    }
                }
                // The name is claimed by a transaction that may yet fail, or is about to be
                // released.
                Some(_) => ownership.is_pending = true,
            }
        }
        Ok(ownership)
    }
}

/// Checks the update's key, addresses and names against the policy.
fn check_update(
    instructions: &Instructions<'_>,
    ownership: &Ownership<'_>,
    key: Key<'_>,
    granted: Leases,
    rules: &Rules,
) -> Result<(), Refusal> {
    if key.public().is_empty() || key.record_data().len() > u8::MAX.into() {
        return Err(Refusal::BadKey);
    }
    let publishes = granted.lease > 0;
    if publishes
        && instructions.a.len() + instructions.aaaa.len()
            > rules.policy.limits.addresses_per_host.into()
    {
        return Err(Refusal::TooManyAddresses);
    }
    let is_forbidden = |description: &Description<'_>| {
        let name = description.name();
        let parent = description.name().parent();
        // Operators and devices share the PTR records of a service type, but nothing else.
        let type_is_taken = || {
            let records = rules.zone.node(NameId::of(parent)).unwrap_or_default();
            parent.matches(ENUMERATION.parent())
                || records.iter().any(|record| record.rtype != rtype::PTR)
        };
        rules.zone.owns(name, description.id)
            || rules.policy.forbidden.covers(name)
            || (NameKind::of(name) == NameKind::Instance && type_is_taken())
    };
    // A name that became forbidden after it was registered can still be removed.
    let takes = |description: &&Description<'_>| {
        let adds = publishes
            && (description.adds_service() || NameKind::of(description.name()) == NameKind::Host);
        adds || ownership.free.contains(&description.id)
    };
    if instructions
        .descriptions()
        .iter()
        .filter(takes)
        .any(is_forbidden)
    {
        Err(Refusal::NameNotAllowed)
    } else {
        Ok(())
    }
}

/// Applies the update's instructions to the draft.
fn apply<'a>(
    draft: &mut Draft<'a>,
    instructions: &'a Instructions<'_>,
    removes_all: bool,
    granted: Leases,
    policy: &Policy,
    now: Now,
    scratch: &'a mut Vec<u8>,
) {
    let key_end = now.after(granted.key_lease);
    if granted.lease == 0 {
        draft.unpublish(key_end);
    } else if removes_all {
        draft.remove_instances(0);
    }
    for service in instructions
        .services()
        .filter(|service| granted.lease == 0 || !service.adds_service())
    {
        draft.reserve(service.name(), key_end);
    }
    if granted.key_lease == 0 {
        draft.release_all();
    }
    if granted.lease > 0 {
        let ends = LeaseEnds {
            lease_end: now.after(granted.lease).into(),
            key_end: key_end.into(),
        };
        let ttl = |asked: Option<u32>| policy.ttl(asked.unwrap_or_default(), granted.lease).into();
        draft.header.ends = ends;
        draft.header.a_ttl = ttl(instructions.a_ttl);
        draft.header.aaaa_ttl = ttl(instructions.aaaa_ttl);
        (draft.a, draft.aaaa) = (&instructions.a, &instructions.aaaa);
        scratch.clear();
        instructions.encode_instances(ends, granted.lease, policy, scratch);
        let mut encoded = scratch.as_slice();
        while let Some(instance) = Instance::take(&mut encoded) {
            draft.add(instance);
        }
    }
}

/// Checks the limits for one host. Only growth is refused, so a host above a lowered limit can
/// still refresh and shrink.
fn check_growth(
    before: &HostView<'_>,
    after: &HostView<'_>,
    limits: &Limits,
) -> Result<(), Refusal> {
    let check = |measure: &dyn Fn(Instance<'_>) -> usize, limit: usize, refusal| {
        let total = after.instances().map(measure).sum::<usize>();
        if total > limit && total > before.instances().map(measure).sum() {
            Err(refusal)
        } else {
            Ok(())
        }
    };
    check(&|_| 1, limits.services_per_host, Refusal::TooManyServices)?;
    check(
        &|instance| instance.subtypes().count(),
        limits.subtypes_per_host,
        Refusal::TooManySubtypes,
    )?;
    check(
        &|instance| instance.txt_records().map(<[u8]>::len).sum(),
        limits.txt_bytes_per_host,
        Refusal::TooMuchTxt,
    )
}

/// An instance belongs to one host, so an update that names it takes it from any other host of the
/// same key.
fn take_from_other_hosts(
    transaction: &mut Transaction,
    elsewhere: &[(Slot, &Host, Name<'_>)],
    originals: &Originals,
    builder: &mut EditBuilder<'_>,
) {
    for (slot, host, _) in elsewhere {
        if transaction.edits.iter().any(|edit| edit.slot == *slot) {
            continue;
        }
        let mut draft = Draft::new(originals.of(slot).unwrap_or(host).view());
        for &(_, _, name) in elsewhere.iter().filter(|(holder, ..)| holder == slot) {
            // Releasing a moved name is harmless: by then it belongs to the new slot, and so is
            // left alone.
            draft.release(name);
        }
        let edit = builder.edit(slot.clone(), Some(host), &mut draft);
        transaction.edits.push(edit);
    }
}
