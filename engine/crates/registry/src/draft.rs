//! The next state of a host, built aside from pieces of the last state and of the update.

use smallvec::SmallVec;
use srp_wire::Name;
use zerocopy::IntoBytes;

use crate::host::HostHeader;
use crate::instance::Term;
use crate::names::NameId;
use crate::replay::Departure;
use crate::{Host, HostView, Instance, Key, Millis, Reservation, Timeline};

/// A host being changed. It borrows everything; [`Draft::encode`] makes the one copy.
pub(crate) struct Draft<'a> {
    pub header: HostHeader,
    pub key: Key<'a>,
    pub name: Name<'a>,
    pub a: &'a [[u8; 4]],
    pub aaaa: &'a [[u8; 16]],
    instances: SmallVec<[Instance<'a>; 4]>,
    /// Oldest first.
    reservations: SmallVec<[Reservation<'a>; 8]>,
    /// Instance names that the draft has let go of.
    dropped: SmallVec<[Name<'a>; 4]>,
    /// How many instance names the last state held.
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
            reservations: SmallVec::new(),
            dropped: SmallVec::new(),
            names_before: 0,
        };
        draft.instances.extend(host.instances());
        draft.reservations.extend(host.reservations());
        draft.names_before = draft.instances.len() + draft.reservations.len();
        draft
    }

    /// A host that only holds the name of `orphan`.
    pub(crate) fn of_orphan(orphan: Reservation<'a>, key: Key<'a>) -> Self {
        let mut draft = Self::new(HostView::empty());
        draft.name = orphan.name;
        draft.key = key;
        draft.unpublish(orphan.key_end);
        draft
    }

    /// The state to serve at `now`, and `host` itself if that is another. Both hold the same names.
    pub(crate) fn serve(
        host: Host,
        timeline: &Timeline,
        now: Millis,
        scratch: &mut Vec<u8>,
    ) -> (Host, Option<Host>) {
        if !timeline.reaches_back(&host) {
            return (host, None);
        }
        let mut draft = Draft::new(host.view());
        let Term { lease_end, key_end } = &mut draft.header.term;
        lease_end.set(timeline.lease_end(lease_end.get()));
        key_end.set(timeline.key_end(key_end.get()));
        for instance in &mut draft.instances {
            instance.lease_end = timeline.lease_end(instance.lease_end);
            instance.key_end = timeline.key_end(instance.key_end);
        }
        for reserved in &mut draft.reservations {
            reserved.key_end = timeline.key_end(reserved.key_end);
        }
        draft.end_leases(now, &Timeline::default());
        let served = draft.to_host(scratch);
        drop(draft);
        (served, Some(host))
    }

    /// Ends whatever has run out for good by `now`. A lease that only downtime has ended stays.
    pub(crate) fn age(&mut self, now: Millis, timeline: &Timeline) {
        self.end_leases(now, timeline);
        let has_ended = |reserved: &Reservation<'_>| timeline.key_end(reserved.key_end) <= now;
        if self.reservations.iter().any(has_ended) {
            let ended = self.reservations.iter().filter(|own| has_ended(own));
            self.dropped.extend(ended.map(|reserved| reserved.name));
            self.reservations.retain(|reserved| !has_ended(reserved));
        }
        if timeline.key_end(self.header.term.key_end.get()) <= now {
            self.header.term.key_end.set(0);
        }
    }

    fn end_leases(&mut self, now: Millis, timeline: &Timeline) {
        let is_over = |lease_end, key_end| {
            timeline.latest_end(lease_end) <= now || timeline.key_end(key_end) <= now
        };
        let host_key_end = self.header.term.key_end.get();
        let host_is_over = is_over(self.header.term.lease_end.get(), host_key_end);
        let host_end = timeline.lease_end(self.header.term.lease_end.get());
        let has_ended = |own: &Instance<'_>| host_is_over || is_over(own.lease_end, own.key_end);
        if self.instances.iter().any(has_ended) {
            let end = |own: &Instance<'_>| timeline.lease_end(own.lease_end).min(host_end);
            self.instances.sort_by_key(end);
            for instance in self.instances.iter().filter(|own| has_ended(own)) {
                // A name that loses its records with the host stays as long as the host's (RFC 9665 §5.1).
                let with_host = end(instance) == host_end
                    && timeline.key_end(host_key_end) > timeline.key_end(instance.key_end);
                self.reservations.push(Reservation {
                    name: instance.name,
                    key_end: if with_host {
                        host_key_end
                    } else {
                        instance.key_end
                    },
                });
            }
            self.instances.retain(|own| !has_ended(own));
            self.sort_instances();
        }
        if host_is_over {
            self.unpublish(host_key_end);
        }
    }

    /// Readies an aged draft for an update from its device, which replaces the host's own lease.
    ///
    /// Its other names are then held as if the engine had never been down, which is never too short.
    pub(crate) fn bring_names_forward(&mut self, now: Millis, timeline: &Timeline) {
        if !timeline.has_earlier_runs() {
            return;
        }
        let Term { lease_end, key_end } = self.header.term;
        let host_end = timeline.lease_end(lease_end.get());
        for instance in &mut self.instances {
            instance.key_end = timeline.latest_end(instance.key_end);
            // What downtime ended together with the host must not come back with it.
            if host_end <= now.min(timeline.lease_end(instance.lease_end)) {
                instance.lease_end = lease_end.get();
                instance.key_end = instance.key_end.max(timeline.latest_end(key_end.get()));
            }
        }
        for reserved in &mut self.reservations {
            reserved.key_end = timeline.latest_end(reserved.key_end);
        }
    }

    /// Removes for good the instances that downtime has hidden, for a host that is about to be removed.
    pub(crate) fn remove_hidden(&mut self, now: Millis, timeline: &Timeline) {
        let is_hidden = |own: &Instance<'_>| timeline.lease_end(own.lease_end) <= now;
        let hidden = self.instances.iter().filter(|own| is_hidden(own));
        self.reservations
            .extend(hidden.map(|own| reservation(own, 0)));
        self.instances.retain(|own| !is_hidden(own));
    }

    /// Takes each end that `renewed` has just been granted, if it is later than the draft's own.
    pub(crate) fn extend_to(&mut self, renewed: &HostView<'_>, timeline: &Timeline) {
        let (lease_end, key_end) = (renewed.lease_end(), renewed.key_end());
        let later = |own, believed, granted| if believed < granted { granted } else { own };
        let later_lease = |own| later(own, timeline.lease_end(own), lease_end);
        let later_key_lease = |own, granted| later(own, timeline.key_end(own), granted);
        let term = &mut self.header.term;
        term.lease_end.set(later_lease(term.lease_end.get()));
        term.key_end
            .set(later_key_lease(term.key_end.get(), key_end));
        for granted in renewed.instances().filter(|new| new.lease_end == lease_end) {
            let instances = self.instances.iter_mut();
            for own in instances.filter(|own| own.name == granted.name) {
                own.lease_end = later_lease(own.lease_end);
                own.key_end = later_key_lease(own.key_end, granted.key_end);
            }
        }
    }

    /// Whether the host's own name has run out before some of its instances' names.
    pub(crate) fn has_orphans(&self) -> bool {
        self.holds_nothing() && !self.reservations.is_empty()
    }

    /// Lets go of those names, for the caller to place.
    pub(crate) fn take_orphans(&mut self) -> Vec<Reservation<'a>> {
        if !self.has_orphans() {
            return Vec::new();
        }
        let orphans = self.reservations.to_vec();
        self.release_all();
        orphans
    }

    /// Removes every instance. Each name stays reserved for its own key lease, and at least until `until`.
    pub(crate) fn remove_instances(&mut self, until: Millis) {
        self.reservations.extend(
            self.instances
                .drain(..)
                .map(|instance| reservation(&instance, until)),
        );
    }

    /// Removes every record. The instances' names stay as long as the host's (RFC 9665 §5.1).
    pub(crate) fn unpublish(&mut self, key_end: Millis) {
        self.remove_instances(key_end);
        self.header.term = Term {
            lease_end: 0.into(),
            key_end: key_end.into(),
        };
        (self.a, self.aaaa) = (&[], &[]);
    }

    /// Removes every record and frees every name.
    pub(crate) fn release_all(&mut self) {
        self.unpublish(0);
        self.dropped
            .extend(self.reservations.drain(..).map(|reserved| reserved.name));
    }

    /// Takes an instance or its reservation out. The name stays claimed, for the caller to place.
    pub(crate) fn take(&mut self, name: Name<'_>) {
        self.instances
            .retain(|instance| !instance.name.matches(name));
        self.reservations
            .retain(|reserved| !reserved.name.matches(name));
        self.dropped.retain(|dropped| !dropped.matches(name));
    }

    /// Frees a name: that of an instance or a reservation, or the host's own with all the others.
    pub(crate) fn release(&mut self, name: Name<'a>) {
        if self.name.matches(name) {
            return self.release_all();
        }
        self.take(name);
        self.dropped.push(name);
    }

    pub(crate) fn add(&mut self, instance: Instance<'a>) {
        self.take(instance.name);
        self.instances.push(instance);
    }

    pub(crate) fn reserve(&mut self, name: Name<'a>, key_end: Millis) {
        self.take(name);
        self.reservations.push(Reservation { name, key_end });
    }

    /// The finished host, or `None` if it holds no name; and the names to free, its own aside.
    pub(crate) fn encode(
        &mut self,
        max_reservations: usize,
        scratch: &mut Vec<u8>,
    ) -> (Option<Host>, impl Iterator<Item = NameId>) {
        // The cap is for hosts that keep taking new names. One that goes away keeps all that it had.
        let cap = match self.header.term.lease_end.get() {
            0 => max_reservations.max(self.names_before),
            _ => max_reservations,
        };
        let excess = self.reservations.len().saturating_sub(cap);
        self.dropped.extend(
            self.reservations
                .drain(..excess)
                .map(|reserved| reserved.name),
        );
        self.sort_instances();
        let host = (!self.holds_nothing()).then(|| self.to_host(scratch));
        (host, self.dropped.iter().copied().map(NameId::of))
    }

    /// What to remember of the host, if nothing else is left of it.
    pub(crate) fn departure(&self) -> Option<Box<Departure>> {
        let id = || NameId::of(self.name).under_key(self.key.route());
        self.holds_nothing().then(|| {
            Box::new(Departure {
                id: id(),
                history: self.header.history,
            })
        })
    }

    fn holds_nothing(&self) -> bool {
        self.header.term.key_end.get() == 0
    }

    fn sort_instances(&mut self) {
        self.instances
            .sort_unstable_by(|a, b| a.name.cmp_folded(b.name));
    }

    /// The caller has checked that every count fits its field.
    pub(crate) fn to_host(&self, out: &mut Vec<u8>) -> Host {
        let instances_len: usize = self
            .instances
            .iter()
            .map(|instance| size_of::<Term>() + instance.content.len())
            .sum();
        let header = HostHeader {
            key_len: self.key.record_data().len() as u8,
            name_len: self.name.len() as u8,
            a_count: self.a.len() as u8,
            aaaa_count: self.aaaa.len() as u8,
            instances_len: (instances_len as u32).into(),
            instance_count: (self.instances.len() as u16).into(),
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
        self.reservations
            .iter()
            .for_each(|reserved| reserved.encode(out));
        Host(out.as_slice().into())
    }
}

fn reservation<'a>(instance: &Instance<'a>, at_least_until: Millis) -> Reservation<'a> {
    Reservation {
        name: instance.name,
        key_end: instance.key_end.max(at_least_until),
    }
}
