//! Browses one page at a time, for a reader that spreads a long answer over many packets.
//!
//! A position stays valid while hosts come and go, so a reader can go on where it stopped.

use srp_wire::{Name, NameBuf, Rdata};

use crate::index::Members;
use crate::names::{NameId, NameKind};
use crate::snapshot::Pin;
use crate::{Host, Millis, Registry};

impl Registry {
    /// Up to `most` hosts with a live instance under a service type or subtype, each with its
    /// position. It starts at the position `from`.
    pub fn hosts_under(
        &self,
        name: Name<'_>,
        from: usize,
        most: usize,
        now: Millis,
    ) -> Vec<(usize, Host)> {
        let table = match NameKind::of(name) {
            NameKind::Type => &self.index.types,
            NameKind::Subtype => &self.index.subtypes,
            _ => return Vec::new(),
        };
        let pin = Pin::new();
        let is_found = |host: &&Host| {
            let mut instances = host.view().live_instances(now);
            instances.any(|instance| instance.is_found_under(name))
        };
        let page = |members: &Members| {
            let hosts = members.live_from(from, now).filter_map(|(position, slot)| {
                Some((position, slot.snapshot.load(&pin).filter(is_found)?.clone()))
            });
            hosts.take(most).collect()
        };
        table.read(NameId::of(name), page).unwrap_or_default()
    }

    /// Up to `most` service types that have a live instance, each with its position. It starts at
    /// the position `from`.
    pub fn service_types(
        &self,
        mut from: usize,
        most: usize,
        now: Millis,
    ) -> Vec<(usize, NameBuf)> {
        let pin = Pin::new();
        let mut found = Vec::new();
        while found.len() < most {
            let types = self.index.live_types(from, most - found.len(), now);
            let Some(&(last, _)) = types.last() else {
                break;
            };
            from = last + 1;
            found.extend(types.into_iter().filter_map(|(position, id)| {
                match self.type_pointer(id, now, &pin)?.data {
                    Rdata::Name(name) => Some((position, NameBuf::join(&[name])?)),
                    _ => None,
                }
            }));
        }
        found
    }
}
