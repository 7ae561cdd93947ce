//! Picks the cached records that may answer a search.

use foldhash::HashSet;
use srp_registry::{Discovered, ENUMERATION, NameKind, StaticData, StaticRecord};
use srp_wire::{NameBuf, rtype};

use super::cache::Cache;
use super::search::is_taken;
use crate::Context;
use crate::name::OwnedName;
use crate::record::{Data, Record};

/// A unicast client hears no goodbye, so it may not cache for longer (RFC 8766 §5.5.1).
const TTL: u32 = 10;

/// The cached records of `name` that may be passed on.
pub(super) fn usable<'a>(name: &OwnedName, cache: &'a Cache, cx: &Context<'_>) -> Vec<&'a Record> {
    let mut seen = HashSet::default();
    let records = cache.get(name, cx.now);
    records
        .filter(|record| is_usable(record, cx) && seen.insert(record.id))
        .collect()
}

/// The usable records of `name`, and those of the instances and hosts that they lead to.
pub(super) fn gather(name: &OwnedName, cache: &Cache, cx: &Context<'_>) -> Discovered {
    let mut discovered = Discovered::default();
    let mut visited = HashSet::from_iter([name.id]);
    let mut names = vec![name];
    while let Some(name) = names.pop() {
        for record in usable(name, cache, cx) {
            if let Some(own) = in_zone(record) {
                discovered.add(own);
            }
            let target = record.target().filter(|_| !name.get().matches(ENUMERATION));
            names.extend(target.filter(|target| visited.insert(target.id)));
        }
    }
    discovered
}

fn is_usable(record: &Record, cx: &Context<'_>) -> bool {
    let Context {
        registry,
        rules,
        now,
        ..
    } = *cx;
    let owner = record.owner.get();
    let target = record.target().map(OwnedName::get);
    let names = || std::iter::once(owner).chain(target);
    if names().any(|name| name.len() > rules.zone.max_relative_bytes()) {
        return false;
    }
    // A registered name wins, which also keeps out what another proxy advertises of our own hosts.
    let is_free = |name| !is_taken(name, registry, rules);
    match (
        NameKind::of(owner),
        record.rtype,
        target.map(|name| (NameKind::of(name), name)),
    ) {
        (_, rtype::PTR, Some((NameKind::Type, name))) if owner.matches(ENUMERATION) => {
            !rules.zone.has_records(name) && registry.hosts_under(name, 0, 1, now).is_empty()
        }
        (NameKind::Type | NameKind::Subtype, rtype::PTR, Some((NameKind::Instance, name))) => {
            is_free(name)
        }
        (NameKind::Instance, rtype::SRV, Some((NameKind::Host, _)))
        | (NameKind::Instance, rtype::TXT, _) => names().all(is_free),
        (NameKind::Host, rtype::A | rtype::AAAA, _) => is_free(owner) && !record.is_link_local(),
        _ => false,
    }
}

fn in_zone(record: &Record) -> Option<StaticRecord> {
    let copy = |name: &OwnedName| NameBuf::join(&[name.get()]);
    let data = match &record.data {
        Data::Opaque(bytes) => StaticData::Opaque(bytes.to_vec()),
        Data::Pointer(target) => StaticData::Name(copy(target)?.into()),
        Data::Service(numbers, target) => StaticData::Service(*numbers, copy(target)?.into()),
    };
    Some(StaticRecord {
        owner: copy(&record.owner)?,
        rtype: record.rtype,
        ttl: TTL,
        data,
    })
}
