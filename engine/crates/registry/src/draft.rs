//! The next state of a host, built aside from pieces of the last state and of the update.

use smallvec::SmallVec;
use srp_wire::Name;
use zerocopy::IntoBytes;

use crate::host::HostHeader;
use crate::instance::Term;
use crate::names::NameId;
use crate::replay::Departure;
use crate::{Host, HostView, Instance, Key, Millis, Reservation};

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

    /// Ends whatever has run out by `now`.
    pub(crate) fn age(&mut self, now: Millis) {
        let Term { lease_end, key_end } = self.header.term;
        if key_end.get() <= now {
            return self.release_all();
        }
        let ran_out_first = |instance: &Instance<'_>| {
            instance.lease_end <= now && instance.lease_end < lease_end.get()
        };
        if self.instances.iter().any(ran_out_first) {
            self.instances.sort_by_key(|instance| instance.lease_end);
            let count = self.instances.partition_point(ran_out_first);
            self.reservations.extend(
                self.instances
                    .drain(..count)
                    .map(|instance| reservation(&instance, 0)),
            );
            self.sort_instances();
        }
        if lease_end.get() <= now {
            self.unpublish(key_end.get());
        }
        let dropped = &mut self.dropped;
        self.reservations.retain(|reserved| {
            dropped.extend((reserved.key_end <= now).then_some(reserved.name));
            reserved.key_end > now
        });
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

    /// Removes an instance or its reservation, and frees the name.
    pub(crate) fn release(&mut self, name: Name<'a>) {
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
    fn to_host(&self, out: &mut Vec<u8>) -> Host {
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
