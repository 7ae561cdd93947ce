//! The records that other responders have sent (RFC 6762 §10).

use foldhash::HashMap;
use srp_registry::Millis;
use srp_wire::rtype;

use crate::name::{NameId, OwnedName};
use crate::record::{MAX_TTL, Record};

/// With the limit on a record's data, the cache takes 12 MiB at worst, and about 2 MiB for a real LAN.
const MAX_RECORDS: usize = 8192;
const MAX_RECORDS_OF_ONE_NAME: usize = 512;
const MAX_DATA_BYTES: usize = 1300;
/// A goodbye or a flush takes effect after this time, in which another responder may object.
const GRACE: Millis = 1000;

#[derive(Default)]
pub(super) struct Cache {
    names: HashMap<NameId, Vec<Cached>>,
    len: usize,
    next_sweep: Millis,
}

struct Cached {
    record: Record,
    interface: u32,
    received: Millis,
    expires: Millis,
}

impl Cache {
    /// The records of a name that have not expired. One that is on two links comes twice.
    pub(super) fn get(&self, name: &OwnedName, now: Millis) -> impl Iterator<Item = &Record> {
        let cached = self.names.get(&name.id).into_iter().flatten();
        cached
            .filter(move |one| now < one.expires)
            .map(|one| &one.record)
    }

    /// Takes in a record. One that nobody has asked for may fill only half of the cache. Returns
    /// `false` if one that was asked for finds no room.
    pub(super) fn add(
        &mut self,
        record: &Record,
        interface: u32,
        is_asked_for: bool,
        now: Millis,
    ) -> bool {
        if !record.is_address() && !matches!(record.rtype, rtype::PTR | rtype::SRV | rtype::TXT) {
            return true;
        }
        self.sweep(now);
        // Nothing refreshes the cache, so a long TTL would keep a service that has vanished.
        let expires = now + Millis::from(record.ttl.min(MAX_TTL)) * 1000;
        let siblings = self.names.get_mut(&record.owner.id).map(Vec::as_mut_slice);
        let siblings = siblings.unwrap_or_default();
        let mut is_known = false;
        for old in siblings.iter_mut().filter(|old| old.interface == interface) {
            let is_same = old.record.id == record.id;
            let is_flushed =
                record.flushes && old.record.rtype == record.rtype && old.received + GRACE < now;
            if is_same && record.ttl > 0 {
                old.received = now;
                old.expires = expires;
                is_known = true;
            } else if is_same || (is_flushed && record.ttl > 0) {
                old.expires = old.expires.min(now + GRACE);
            }
        }
        if is_known || record.ttl == 0 {
            return true;
        }
        let limit = if is_asked_for {
            MAX_RECORDS
        } else {
            MAX_RECORDS / 2
        };
        let has_room = self.len < limit
            && siblings.len() < MAX_RECORDS_OF_ONE_NAME
            && record.raw_data().len() <= MAX_DATA_BYTES;
        if has_room {
            self.len += 1;
            self.names.entry(record.owner.id).or_default().push(Cached {
                record: record.clone(),
                interface,
                received: now,
                expires,
            });
        }
        has_room || !is_asked_for
    }

    /// Drops what was heard on interfaces that have gone.
    pub(super) fn keep_interfaces(&mut self, is_up: impl Fn(u32) -> bool) {
        self.retain(|one| is_up(one.interface));
    }

    fn sweep(&mut self, now: Millis) {
        if now >= self.next_sweep {
            self.next_sweep = now + 1000;
            self.retain(|one| now < one.expires);
        }
    }

    fn retain(&mut self, keep: impl Fn(&Cached) -> bool) {
        self.names.retain(|_, cached| {
            cached.retain(&keep);
            !cached.is_empty()
        });
        self.len = self.names.values().map(Vec::len).sum();
    }
}
