//! What the link has asked about lately, and so is likely to have in its caches or to wait for.

use srp_registry::{HostView, Millis, SUB};
use srp_wire::{Name, NameBuf};

use crate::name::{NameId, OwnedName};
use crate::recent::Recent;
use crate::record::MAX_TTL;

const MAX_NAMES: usize = 14_000;

pub(crate) struct Interest(Recent<NameId>);

impl Default for Interest {
    fn default() -> Self {
        Self(Recent::new(Millis::from(MAX_TTL) * 1000, MAX_NAMES))
    }
}

impl Interest {
    pub(crate) fn note(&mut self, name: &OwnedName, now: Millis) {
        self.0.note(name.id, now);
    }

    /// Whether the link has asked for the host or for one of its instances by name.
    pub(crate) fn has_asked_for(&self, host: &HostView<'_>, now: Millis) -> bool {
        !self.0.is_surely_empty(now)
            && (self.has(host.name, now) || host.instances().any(|own| self.has(own.name, now)))
    }

    /// Whether the link has browsed a type or subtype of one of the host's instances.
    pub(crate) fn has_browsed_for(&self, host: &HostView<'_>, now: Millis) -> bool {
        !self.0.is_surely_empty(now)
            && host.instances().any(|own| {
                let service_type = own.name.parent();
                let mut subtypes =
                    (own.subtypes()).filter_map(|label| NameBuf::join(&[label, SUB, service_type]));
                self.has(service_type, now) || subtypes.any(|name| self.has(name.as_name(), now))
            })
    }

    fn has(&self, name: Name<'_>, now: Millis) -> bool {
        self.0.has(&NameId::of(name), now)
    }
}
