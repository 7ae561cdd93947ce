//! The records that the settings put into the zone, and the registered records that they hide.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use srp_registry::{Host, Published, Zone};
use srp_wire::{Name, rtype};

use crate::base::record::{Folded, Record, fold};
use crate::settings::Settings;

/// What the cap on RRsets leaves out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Omitted {
    pub rrsets: usize,
    pub records: usize,
}

pub(super) struct FixedRecords {
    pub settings: Arc<Settings>,
    /// The most records in one RRset.
    pub cap: usize,
    /// The fixed records, other than the SOA and the PTR records.
    pub records: Arc<[Record]>,
    pub omitted: Omitted,
    /// The fixed PTR records by owner. They share their RRsets with the devices.
    pub pointers: HashMap<Folded, Vec<Record>>,
    /// Names with fixed records, which hide a host or an instance that came before them.
    taken: HashSet<Folded>,
    /// Names with a CNAME, which hides PTR records too.
    aliases: HashSet<Folded>,
}

impl Omitted {
    pub(super) fn of_rrset(records: usize, cap: usize) -> Self {
        Self {
            rrsets: (records > cap).into(),
            records: records.saturating_sub(cap),
        }
    }

    pub(super) fn replace(&mut self, before: Self, after: Self) {
        self.rrsets = self.rrsets + after.rrsets - before.rrsets;
        self.records = self.records + after.records - before.records;
    }
}

impl FixedRecords {
    pub(super) fn new(settings: Arc<Settings>) -> Self {
        let cap = settings.config.transfer.max_rrset_records;
        let mut taken = HashSet::new();
        let mut aliases = HashSet::new();
        let mut pointers: HashMap<_, Vec<_>> = HashMap::new();
        let mut fixed = Vec::new();
        for record in settings.rules.zone.records() {
            let owner = fold(record.owner.as_name());
            taken.insert(owner.clone());
            if record.rtype == rtype::CNAME {
                aliases.insert(owner.clone());
            }
            match record.rtype {
                rtype::PTR => pointers.entry(owner).or_default(),
                _ => &mut fixed,
            }
            .push(Record::of_static(record));
        }
        pointers.values_mut().for_each(|set| set.sort());
        let omitted = cap_rrsets(&mut fixed, cap);
        Self {
            settings,
            cap,
            records: fixed.into(),
            omitted,
            pointers,
            taken,
            aliases,
        }
    }

    pub(super) fn zone(&self) -> &Zone {
        &self.settings.rules.zone
    }

    /// The host's addresses, and its SRV and TXT records.
    pub(super) fn own_records(&self, host: &Host) -> (Vec<Record>, Omitted) {
        let mut records = Vec::new();
        host.view().for_each_record(|record: Published<'_>| {
            if record.rtype != rtype::PTR
                && !is_wildcard(record.owner)
                && !self.taken.contains(&fold(record.owner))
            {
                records.push(Record::new(record));
            }
        });
        let omitted = cap_rrsets(&mut records, self.cap);
        (records, omitted)
    }

    pub(super) fn hides_pointers(&self, owner: &[u8]) -> bool {
        self.aliases.contains(owner) || is_wildcard(Name::from_labels(owner))
    }
}

/// The engine takes a device's `*` as a label like any other, but a secondary would answer with it
/// for every name.
fn is_wildcard(name: Name<'_>) -> bool {
    name.labels().any(|label| label == b"*")
}

/// Sorts the records by RRset and then by their bytes, and keeps the first `cap` of each RRset.
fn cap_rrsets(records: &mut Vec<Record>, cap: usize) -> Omitted {
    let by_rrset = |a: &Record, b: &Record| {
        let a = a.view();
        let b = b.view();
        a.owner.cmp_folded(b.owner).then(a.rtype.cmp(&b.rtype))
    };
    records.sort_unstable_by(|a, b| by_rrset(a, b).then_with(|| a.cmp(b)));
    records.dedup();
    let mut omitted = Omitted::default();
    if records.len() > cap {
        let all = std::mem::take(records);
        for rrset in all.chunk_by(|a, b| by_rrset(a, b).is_eq()) {
            omitted.replace(Omitted::default(), Omitted::of_rrset(rrset.len(), cap));
            records.extend(rrset.iter().take(cap).cloned());
        }
    }
    omitted
}
