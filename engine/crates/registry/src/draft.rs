//! Builds the next state of a host from pieces of its current state and of the update.

use smallvec::SmallVec;
use srp_wire::{Name, NameBuf};
use zerocopy::IntoBytes;

use crate::host::HostHeader;
use crate::instance::LeaseEnds;
use crate::names::NameId;
use crate::replay::Tombstone;
use crate::reserved::Reservations;
use crate::{Host, HostView, Instance, Key, Millis, Reservation, Timeline};

/// A host being changed. It borrows everything; [`Draft::encode`] makes the one copy.
pub(crate) struct Draft<'a> {
    pub header: HostHeader,
    pub key: Key<'a>,
    pub name: Name<'a>,
    pub a: &'a [[u8; 4]],
    pub aaaa: &'a [[u8; 16]],
    instances: SmallVec<[Instance<'a>; 4]>,
    reservations: Reservations<'a>,
    /// The instance names that the draft releases.
    released: SmallVec<[NameId; 2]>,
    /// The number of instance names that the previous state held.
    names_before: usize,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(host: HostView<'a>) -> Self {
        let mut draft = Self {
            header: *host.header,
            key: host.key,
            name: host.name,
            a: host.a,
            aaaa: host.aaaa,
            instances: SmallVec::new(),
            reservations: Reservations::new(host.series()),
            released: SmallVec::new(),
            names_before: 0,
        };
        draft.instances.extend(host.instances());
        draft.names_before = draft.instances.len() + draft.reservations.len();
        draft
    }

    /// A host that only holds the name of `orphan`, which is an instance name that outlives its own
    /// host's.
    pub(crate) fn of_orphan(orphan: Reservation<'a>, key: Key<'a>) -> Self {
        let mut draft = Self::new(HostView::empty());
        draft.name = orphan.name;
        draft.key = key;
        draft.unpublish(orphan.key_end);
        draft
    }

    /// Takes the estimated downtime off a host's leases. Returns the state to serve at `now`, and
    /// also the original `host` if an earlier run granted any of its leases.
    pub(crate) fn apply_downtime(
        host: Host,
        timeline: &Timeline,
        now: Millis,
        scratch: &mut Vec<u8>,
    ) -> (Host, Option<Host>) {
        if !timeline.has_earlier_ends(&host) {
            return (host, None);
        }
        let mut draft = Draft::new(host.view());
        let LeaseEnds { lease_end, key_end } = &mut draft.header.ends;
        lease_end.set(timeline.lease_end(lease_end.get()));
        key_end.set(timeline.key_end(key_end.get()));
        for instance in &mut draft.instances {
            instance.lease_end = timeline.lease_end(instance.lease_end);
            instance.key_end = timeline.key_end(instance.key_end);
        }
        (draft.reservations).revise(|end| Some(timeline.key_end(end)), |_, _| {});
        draft.end_leases(now, &Timeline::default());
        let served = draft.to_host(scratch);
        drop(draft);
        debug_assert_eq!(
            served.view().held_names().count(),
            host.view().held_names().count()
        );
        (served, Some(host))
    }

    /// Removes whatever has expired for good by `now`. A lease that has expired only because of
    /// downtime stays, since the downtime may be revised.
    pub(crate) fn expire(&mut self, now: Millis, timeline: &Timeline) {
        self.end_leases(now, timeline);
        // An end before the start of this run is an earlier run's, and may have passed or not.
        let earliest = self.reservations.first_end();
        if earliest.is_some_and(|end| end <= now || end < timeline.began()) {
            let unless_ended = |end| (now < timeline.key_end(end)).then_some(end);
            (self.reservations)
                .revise(unless_ended, |name, _| self.released.push(NameId::of(name)));
        }
        if timeline.key_end(self.header.ends.key_end.get()) <= now {
            self.header.ends.key_end.set(0);
        }
    }

    /// Turns expired instances into reservations, and unpublishes the host if its own lease has
    /// expired.
    fn end_leases(&mut self, now: Millis, timeline: &Timeline) {
        let is_over = |lease_end, key_end| {
            timeline.latest_end(lease_end) <= now || timeline.key_end(key_end) <= now
        };
        let host_key_end = self.header.ends.key_end.get();
        let host_is_over = is_over(self.header.ends.lease_end.get(), host_key_end);
        let host_end = timeline.lease_end(self.header.ends.lease_end.get());
        let has_ended = |own: &Instance<'_>| host_is_over || is_over(own.lease_end, own.key_end);
        if self.instances.iter().any(has_ended) {
            let end = |own: &Instance<'_>| timeline.lease_end(own.lease_end).min(host_end);
            self.instances.sort_by_key(end);
            for instance in self.instances.iter().filter(|own| has_ended(own)) {
                // An instance that expires with its host keeps its name for as long as the host
                // does (RFC 9665 §5.1).
                let with_host = end(instance) == host_end
                    && timeline.key_end(host_key_end) > timeline.key_end(instance.key_end);
                let key_end = if with_host {
                    host_key_end
                } else {
                    instance.key_end
                };
                self.reservations.push(instance.name, key_end);
            }
            self.instances.retain(|own| !has_ended(own));
            self.sort_instances();
        }
        if host_is_over {
            self.unpublish(host_key_end);
        }
    }

    /// Prepares the draft for an update from its device, which replaces the host's own lease. Call
    /// [`Self::expire`] first.
    ///
    /// The host's other names are then held as if the engine had never been down, which can only
    /// make their key leases longer.
    pub(crate) fn carry_names_into_this_run(&mut self, now: Millis, timeline: &Timeline) {
        if !timeline.has_earlier_runs() {
            return;
        }
        let LeaseEnds { lease_end, key_end } = self.header.ends;
        let host_end = timeline.lease_end(lease_end.get());
        for instance in &mut self.instances {
            instance.key_end = timeline.latest_end(instance.key_end);
            // An instance that downtime expired together with the host must not return when the
            // host is renewed.
            if host_end <= now.min(timeline.lease_end(instance.lease_end)) {
                instance.lease_end = lease_end.get();
                instance.key_end = instance.key_end.max(timeline.latest_end(key_end.get()));
            }
        }
        if (self.reservations.first_end()).is_some_and(|end| end < timeline.began()) {
            (self.reservations).revise(|end| Some(timeline.latest_end(end)), |_, _| {});
        }
    }

    /// Removes for good the instances that downtime has expired. It is for a host that is about to
    /// be removed.
    pub(crate) fn remove_hidden(&mut self, now: Millis, timeline: &Timeline) {
        let is_hidden = |own: &Instance<'_>| timeline.lease_end(own.lease_end) <= now;
        for hidden in self.instances.iter().filter(|own| is_hidden(own)) {
            self.reservations.push(hidden.name, hidden.key_end);
        }
        self.instances.retain(|own| !is_hidden(own));
    }

    /// Extends each lease and key lease to the end that `renewed` has just been granted, if that is
    /// later.
    pub(crate) fn extend_to(&mut self, renewed: &HostView<'_>, timeline: &Timeline) {
        let lease_end = renewed.lease_end();
        let key_end = renewed.key_end();
        let later = |own, estimated, granted| if estimated < granted { granted } else { own };
        let later_lease = |own| later(own, timeline.lease_end(own), lease_end);
        let later_key_lease = |own, granted| later(own, timeline.key_end(own), granted);
        let ends = &mut self.header.ends;
        ends.lease_end.set(later_lease(ends.lease_end.get()));
        ends.key_end
            .set(later_key_lease(ends.key_end.get(), key_end));
        for granted in renewed.instances().filter(|new| new.lease_end == lease_end) {
            let instances = self.instances.iter_mut();
            for own in instances.filter(|own| own.name == granted.name) {
                own.lease_end = later_lease(own.lease_end);
                own.key_end = later_key_lease(own.key_end, granted.key_end);
            }
        }
    }

    /// Whether the host's own key lease has expired before those of some of its instances.
    pub(crate) fn has_orphans(&self) -> bool {
        self.holds_nothing() && !self.reservations.is_empty()
    }

    /// Releases those orphaned names and returns them, so that the caller can give each a host of
    /// its own.
    pub(crate) fn take_orphans(&mut self) -> Vec<(NameBuf, Millis)> {
        if !self.has_orphans() {
            return Vec::new();
        }
        let mut orphans = Vec::new();
        self.reservations.take_oldest(usize::MAX, |name, key_end| {
            self.released.push(NameId::of(name));
            orphans.extend(NameBuf::join(&[name]).map(|name| (name, key_end)));
        });
        self.release_all();
        orphans
    }

    /// Removes every instance. Each name stays reserved for its own key lease, and at least until `until`.
    pub(crate) fn remove_instances(&mut self, until: Millis) {
        for instance in self.instances.drain(..) {
            (self.reservations).push(instance.name, instance.key_end.max(until));
        }
    }

    /// Removes every record. The instances' names stay held for as long as the host's (RFC 9665
    /// §5.1).
    pub(crate) fn unpublish(&mut self, key_end: Millis) {
        self.remove_instances(key_end);
        self.header.ends = LeaseEnds {
            lease_end: 0.into(),
            key_end: key_end.into(),
        };
        (self.a, self.aaaa) = (&[], &[]);
    }

    /// Removes every record and frees every name.
    pub(crate) fn release_all(&mut self) {
        self.unpublish(0);
        self.release_oldest(usize::MAX);
    }

    fn release_oldest(&mut self, count: usize) {
        (self.reservations).take_oldest(count, |name, _| self.released.push(NameId::of(name)));
    }

    /// Removes an instance or its reservation without releasing the name, so that the caller can
    /// add it again.
    fn remove_entry(&mut self, name: Name<'_>) {
        self.instances
            .retain(|instance| !instance.name.matches(name));
        self.reservations.remove(name);
        if !self.released.is_empty() {
            let id = NameId::of(name);
            self.released.retain(|released| *released != id);
        }
    }

    /// Releases the name of an instance or a reservation. Releasing the host's own name releases
    /// all of its names.
    pub(crate) fn release(&mut self, name: Name<'a>) {
        if self.name.matches(name) {
            return self.release_all();
        }
        self.remove_entry(name);
        self.released.push(NameId::of(name));
    }

    pub(crate) fn add(&mut self, instance: Instance<'a>) {
        self.remove_entry(instance.name);
        self.instances.push(instance);
    }

    pub(crate) fn reserve(&mut self, name: Name<'a>, key_end: Millis) {
        self.remove_entry(name);
        self.reservations.push(name, key_end);
    }

    /// Returns the finished host, or `None` if it holds no name, and the instance names to release.
    pub(crate) fn encode(
        &mut self,
        max_reservations: usize,
        scratch: &mut Vec<u8>,
    ) -> (Option<Host>, impl Iterator<Item = NameId>) {
        // The cap is meant for hosts that keep taking new names. A host that is unpublished keeps
        // all that it had.
        let cap = match self.header.ends.lease_end.get() {
            0 => max_reservations.max(self.names_before),
            _ => max_reservations,
        };
        self.release_oldest(self.reservations.len().saturating_sub(cap));
        self.sort_instances();
        let host = (!self.holds_nothing()).then(|| self.to_host(scratch));
        (host, self.released.iter().copied())
    }

    /// The replay history to keep, if the host no longer holds any name.
    pub(crate) fn tombstone(&self) -> Option<Box<Tombstone>> {
        let id = || NameId::of(self.name).under_key(self.key.route());
        self.holds_nothing().then(|| {
            Box::new(Tombstone {
                id: id(),
                history: self.header.history,
            })
        })
    }

    fn holds_nothing(&self) -> bool {
        self.header.ends.key_end.get() == 0
    }

    fn sort_instances(&mut self) {
        self.instances
            .sort_unstable_by(|a, b| a.name.cmp_folded(b.name));
    }

    /// Encodes the draft. The caller has checked that every count fits its field.
    pub(crate) fn to_host(&self, out: &mut Vec<u8>) -> Host {
        debug_assert!(self.key.record_data().len() <= u8::MAX.into());
        debug_assert!(self.a.len().max(self.aaaa.len()) <= u8::MAX.into());
        let instances_len: usize = self
            .instances
            .iter()
            .map(|instance| size_of::<LeaseEnds>() + instance.content.len())
            .sum();
        let header = HostHeader {
            key_len: self.key.record_data().len() as u8,
            name_len: self.name.len() as u8,
            a_count: self.a.len() as u8,
            aaaa_count: self.aaaa.len() as u8,
            instances_len: (instances_len as u32).into(),
            instance_count: (self.instances.len() as u16).into(),
            history: self.header.history.marked(),
            ..self.header
        };
        out.clear();
        for part in [
            header.as_bytes(),
            self.key.record_data(),
            self.name.as_bytes(),
            self.a.as_flattened(),
            self.aaaa.as_flattened(),
        ] {
            out.extend_from_slice(part);
        }
        self.instances
            .iter()
            .for_each(|instance| instance.encode(out));
        self.reservations.encode(out);
        Host::new(out)
    }
}
