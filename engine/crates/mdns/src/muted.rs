//! The registered names that are not advertised, because another responder has the better claim.

use std::net::IpAddr;

use foldhash::HashMap;
use srp_registry::{HostView, Millis};
use srp_wire::{Name, NameBuf};

use crate::name::{NameId, OwnedName};
use crate::tsr::key_checksum;
use crate::{Context, Ticket};

/// Past this many, a further name goes on being advertised. Each takes about 150 bytes.
const MAX_MUTED: usize = 65_536;
/// A name in conflict is probed again after the first time, and then at doubling intervals.
const FIRST_RETRY: Millis = 15_000;
const LONGEST_RETRY: Millis = 600_000;
const SWEEP_INTERVAL: Millis = 5000;
/// A name that has left the registry stays muted for this long, so that it gets no goodbye.
const LINGER: Millis = 40_000;

/// A name that another responder holds with other data.
#[derive(Clone, Debug)]
pub struct Conflict {
    /// The name, relative to the apex.
    pub name: NameBuf,
    /// Where the other responder's packet came from.
    pub rival: IpAddr,
    /// The index of the interface on which it was heard.
    pub interface: u32,
    /// The probe that has found it, if an update waits for that. `None` if the name is registered.
    pub probe: Option<Ticket>,
}

#[derive(Default)]
pub(crate) struct Muted {
    names: HashMap<NameId, Mute>,
    next_sweep: Millis,
}

struct Mute {
    name: OwnedName,
    key_checksum: u32,
    cause: Cause,
    /// When the name was last seen to be muted and registered.
    confirmed: Millis,
}

enum Cause {
    Conflict {
        rival: IpAddr,
        interface: u32,
        retry_at: Millis,
        retry_after: Millis,
    },
    /// Another proxy has a later registration of the host. One that we receive after this time wins again.
    Superseded(Millis),
}

impl Muted {
    /// Whether this state of a host may not use `name`. Muting a host's own name mutes all its names.
    pub(crate) fn holds(&self, name: Name<'_>, host: &HostView<'_>, cx: &Context<'_>) -> bool {
        let is_muted = |name| {
            let mute = self.names.get(&NameId::of(name));
            mute.is_some_and(|mute| mute.applies_to(host, cx))
        };
        !self.names.is_empty() && (is_muted(host.name) || is_muted(name))
    }

    /// Mutes a name in conflict. Returns whether the conflict is new.
    pub(crate) fn add_conflict(
        &mut self,
        conflict: &Conflict,
        host: &HostView<'_>,
        now: Millis,
    ) -> bool {
        let name = OwnedName::new(conflict.name.as_name());
        let known = self
            .names
            .get(&name.id)
            .filter(|mute| mute.key_checksum == key_checksum(host.key));
        if known.is_some_and(|mute| matches!(mute.cause, Cause::Conflict { .. })) {
            return false;
        }
        let cause = Cause::Conflict {
            rival: conflict.rival,
            interface: conflict.interface,
            retry_at: now + FIRST_RETRY,
            retry_after: FIRST_RETRY,
        };
        self.add(name, host, cause, now)
    }

    /// Mutes a host until it registers again. Returns whether there was room.
    pub(crate) fn add_superseded(&mut self, host: &HostView<'_>, now: Millis) -> bool {
        self.add(OwnedName::new(host.name), host, Cause::Superseded(now), now)
    }

    /// Ends a conflict, after a probe has found the name free.
    pub(crate) fn end_conflict(&mut self, name: &OwnedName) {
        if (self.names.get(&name.id)).is_some_and(|mute| mute.as_conflict().is_some()) {
            self.names.remove(&name.id);
        }
    }

    pub(crate) fn conflict_of(&self, name: Name<'_>, cx: &Context<'_>) -> Option<Conflict> {
        let mute = self.names.get(&NameId::of(name))?;
        mute.as_conflict().filter(|_| mute.is_in_force(cx))
    }

    pub(crate) fn conflicts(&self, cx: &Context<'_>) -> impl Iterator<Item = Conflict> {
        (self.names.values()).filter_map(|mute| mute.as_conflict().filter(|_| mute.is_in_force(cx)))
    }

    pub(crate) fn next_due(&self) -> Option<Millis> {
        (!self.names.is_empty()).then_some(self.next_sweep)
    }

    /// Forgets the names that are no longer registered, and returns those that are due for a probe.
    pub(crate) fn sweep(&mut self, cx: &Context<'_>) -> Vec<OwnedName> {
        let mut due = Vec::new();
        if cx.now < self.next_sweep {
            return due;
        }
        self.next_sweep = cx.now + SWEEP_INTERVAL;
        self.names.retain(|_, mute| {
            if mute.is_in_force(cx) {
                mute.confirmed = cx.now;
                if let Cause::Conflict {
                    retry_at,
                    retry_after,
                    ..
                } = &mut mute.cause
                    && *retry_at <= cx.now
                {
                    *retry_after = (*retry_after * 2).min(LONGEST_RETRY);
                    *retry_at = cx.now + *retry_after;
                    due.push(mute.name.clone());
                }
            }
            cx.now < mute.confirmed + LINGER
        });
        due
    }

    fn add(&mut self, name: OwnedName, host: &HostView<'_>, cause: Cause, now: Millis) -> bool {
        let has_room = self.names.len() < MAX_MUTED || self.names.contains_key(&name.id);
        if has_room {
            let mute = Mute {
                key_checksum: key_checksum(host.key),
                cause,
                confirmed: now,
                name,
            };
            self.names.insert(mute.name.id, mute);
        }
        has_room
    }
}

impl Mute {
    fn applies_to(&self, host: &HostView<'_>, cx: &Context<'_>) -> bool {
        self.key_checksum == key_checksum(host.key)
            && match self.cause {
                Cause::Conflict { .. } => true,
                Cause::Superseded(since) => cx.registry.received(host) <= since,
            }
    }

    fn is_in_force(&self, cx: &Context<'_>) -> bool {
        let holder = cx.live_holder(self.name.get());
        holder.is_some_and(|host| self.applies_to(&host.view(), cx))
    }

    fn as_conflict(&self) -> Option<Conflict> {
        let Cause::Conflict {
            rival, interface, ..
        } = self.cause
        else {
            return None;
        };
        Some(Conflict {
            name: NameBuf::join(&[self.name.get()])?,
            rival,
            interface,
            probe: None,
        })
    }
}
