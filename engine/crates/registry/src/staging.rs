//! Turns an update into a transaction: who holds the names, what the host becomes, and whether it may.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;
use srp_wire::{Name, rtype};

use crate::draft::Draft;
use crate::instance::Term;
use crate::instructions::{Description, Instructions};
use crate::names::{ENUMERATION, NameId, Shape};
use crate::originals::Originals;
use crate::slot::Slot;
use crate::snapshot::Pin;
use crate::transaction::{Encoder, view};
use crate::{
    Change, Digest, Host, HostView, Instance, Key, Leases, Limits, Now, Owner, Policy, Refusal,
    Registry, Rules, Transaction, Update,
};

/// Why nothing was staged. Either way nothing has changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stall {
    /// One of the names is changing hands or waits for the disk. Try again shortly.
    Busy,
    /// The final answer.
    Refused(Refusal),
}

impl From<Refusal> for Stall {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

/// The standing of an update's names, none of which belongs to another key.
#[derive(Default)]
struct Standing<'p> {
    /// The host as it is, if this key has it.
    own: Option<(Slot, &'p Host)>,
    free: SmallVec<[NameId; 2]>,
    /// Instances that this key has on other hosts.
    elsewhere: Vec<(Slot, &'p Host, Name<'p>)>,
    unsettled: bool,
}

impl Owner {
    /// Validates an update by `key`, builds its result aside and claims its names.
    ///
    /// `proof` is the verdict on its signature. A bad one is passed in too,
    /// because RFC 9665 §3.3.3 reports a name conflict first.
    pub fn stage(
        &mut self,
        update: &Update<'_>,
        key: Key<'_>,
        proof: Result<Digest, Refusal>,
        rules: &Rules,
        now: Now,
    ) -> Result<(Transaction, Leases), Stall> {
        let policy = &rules.policy;
        let mut instructions = Instructions::new(update);
        let (instructions, host) = instructions.read(update, rules)?;
        let pin = Pin::new();
        let mut standing = Standing::find(&self.registry, instructions, host, key, now, &pin)?;
        let digest = proof?;
        if standing.unsettled {
            return Err(Stall::Busy);
        }
        let before = standing.own.as_ref().map(|(_, host)| *host);
        check_update(instructions, &standing, key, update.granted, rules)?;

        let history = before.map_or_else(
            || self.departed.history(host.id.under_key(key.route()), now),
            |host| host.view().header.history,
        );
        let history = history.admit(digest, update, policy.replay_window, now, &self.timeline)?;

        let is_full = before.is_none() && self.registry.census().hosts >= policy.limits.hosts;
        let granted = match update.granted {
            Leases { lease: 1.., .. } if is_full => return Err(Refusal::RegistryFull.into()),
            // A removal always succeeds, but with no room it reserves nothing.
            _ if is_full => Leases::default(),
            granted => granted,
        };

        let slot = standing
            .own
            .take()
            .map_or_else(|| self.new_slot(), |(slot, _)| slot);
        let [instance_scratch, host_scratch] = &mut self.scratch;
        let mut draft = Draft::new(view(self.originals.of(&slot).or(before)));
        draft.age(now.engine, &self.timeline);
        if draft.has_orphans() {
            // The expiry that is due gives them entries of their own first.
            return Err(Stall::Busy);
        }
        draft.bring_names_forward(now.engine, &self.timeline);
        if granted.lease == 0 {
            draft.remove_hidden(now.engine, &self.timeline);
        }
        (draft.header.history, draft.name, draft.key) =
            (history, host.name(), instructions.key.unwrap_or(key));
        apply(
            &mut draft,
            instructions,
            update.removes_all,
            granted,
            policy,
            now,
            instance_scratch,
        );
        let mut encoder = Encoder::new(&self.timeline, policy, now.engine, host_scratch);
        let mut edit = encoder.edit(slot.clone(), before, &mut draft);
        check_growth(
            &view(before),
            &view(edit.change.after.as_ref()),
            &policy.limits,
        )?;

        let mut transaction = Transaction {
            claims: standing.free,
            departure: draft.departure(),
            ..Transaction::default()
        };
        // With no state on either side there is nothing to store for this host, only for the others.
        let is_void = before.is_none() && edit.change.after.is_none();
        if is_void {
            transaction.claims.clear();
            // Its next update must wait while those are stored, or its history would lack this one.
            if !standing.elsewhere.is_empty() {
                transaction.claims.push(host.id);
            }
        } else {
            let moved = standing.elsewhere.iter();
            edit.taken_over = moved.map(|&(_, _, name)| NameId::of(name)).collect();
            transaction.edits.push(edit);
        }
        take_from_other_hosts(
            &mut transaction,
            &standing.elsewhere,
            &self.originals,
            &mut encoder,
        );
        secure(
            &self.registry,
            &mut transaction,
            &slot,
            before.is_none() && !is_void,
            &policy.limits,
        )?;
        transaction.claimant = Some(slot);
        Ok((transaction, granted))
    }
}

/// The only step of staging that others can see.
fn secure(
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
    if !registry.claim(&mut transaction.claims, slot) {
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

impl<'p> Standing<'p> {
    fn find<'m>(
        registry: &Registry,
        instructions: &'p Instructions<'m>,
        host: &'p Description<'m>,
        key: Key<'_>,
        now: Now,
        pin: &'p Pin,
    ) -> Result<Self, Refusal> {
        let mut standing = Self::default();
        let claim = |id| {
            registry
                .names
                .read(id, |slot| (slot.clone(), slot.snapshot.load(pin)))
        };
        for description in std::iter::once(host).chain(instructions.services()) {
            let (name, is_host) = (description.name(), description.id == host.id);
            if standing
                .own
                .as_ref()
                .is_some_and(|(_, own)| own.view().holds(name))
            {
                continue;
            }
            match claim(description.id) {
                None => standing.free.push(description.id),
                Some((slot, Some(holder))) if holder.view().holds(name) => {
                    if holder.view().key == key {
                        standing.unsettled |= slot.busy.load(Relaxed);
                        match is_host {
                            true => standing.own = Some((slot, holder)),
                            false => standing.elsewhere.push((slot, holder, name)),
                        }
                    } else if now.engine < holder.view().next_deadline() {
                        return Err(Refusal::NameHeld);
                    } else {
                        // Its owner is about to expire something, perhaps this name.
                        standing.unsettled = true;
                    }
                }
                // Claimed by a transaction that may yet fail, or about to be released.
                Some(_) => standing.unsettled = true,
            }
        }
        Ok(standing)
    }
}

/// Checks what the update itself brings: its key, its addresses and its names.
fn check_update(
    instructions: &Instructions<'_>,
    standing: &Standing<'_>,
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
    let is_barred = |description: &Description<'_>| {
        let (name, parent) = (description.name(), description.name().parent());
        // Operators and devices share the PTR records of a service type, but nothing else.
        let type_is_taken = || {
            let records = rules.zone.node(NameId::of(parent)).unwrap_or_default();
            parent.matches(ENUMERATION.parent())
                || records.iter().any(|record| record.rtype != rtype::PTR)
        };
        rules.zone.owns(name, description.id)
            || rules.policy.forbidden.covers(name)
            || (Shape::of(name) == Shape::Instance && type_is_taken())
    };
    // A name that became forbidden after it was registered can still be removed.
    let takes = |description: &&Description<'_>| {
        let adds = publishes
            && (description.adds_service() || Shape::of(description.name()) == Shape::Host);
        adds || standing.free.contains(&description.id)
    };
    if instructions
        .descriptions()
        .iter()
        .filter(takes)
        .any(is_barred)
    {
        Err(Refusal::NameNotAllowed)
    } else {
        Ok(())
    }
}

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
        let term = Term {
            lease_end: now.after(granted.lease).into(),
            key_end: key_end.into(),
        };
        let ttl = |asked: Option<u32>| policy.ttl(asked.unwrap_or_default(), granted.lease).into();
        draft.header.term = term;
        (draft.header.a_ttl, draft.header.aaaa_ttl) =
            (ttl(instructions.a_ttl), ttl(instructions.aaaa_ttl));
        (draft.a, draft.aaaa) = (&instructions.a, &instructions.aaaa);
        scratch.clear();
        instructions.encode_instances(term, granted.lease, policy, scratch);
        let mut encoded = scratch.as_slice();
        while let Some(instance) = Instance::take(&mut encoded) {
            draft.add(instance);
        }
    }
}

/// Only growth is refused, so a host above a lowered limit can still refresh and shrink.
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

/// An instance targets one host, so naming it here takes it from any other host of the key.
fn take_from_other_hosts(
    transaction: &mut Transaction,
    elsewhere: &[(Slot, &Host, Name<'_>)],
    originals: &Originals,
    encoder: &mut Encoder<'_>,
) {
    for (slot, host, _) in elsewhere {
        if transaction.edits.iter().any(|edit| edit.slot == *slot) {
            continue;
        }
        let mut draft = Draft::new(originals.of(slot).unwrap_or(host).view());
        for &(_, _, name) in elsewhere.iter().filter(|(holder, ..)| holder == slot) {
            // Releasing is harmless after a move: by then the name is no longer this slot's.
            draft.release(name);
        }
        let edit = encoder.edit(slot.clone(), Some(host), &mut draft);
        transaction.edits.push(edit);
    }
}
