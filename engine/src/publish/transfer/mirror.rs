//! The zone at exactly one serial, as the secondaries get it.

use std::collections::HashMap;
use std::sync::Arc;

use srp_registry::Host;
use srp_wire::Name;

use super::fixed::{FixedRecords, Omitted};
use super::history::{Delta, History};
use super::ptr_rrsets::{PtrRrsets, Rrset};
use crate::base::record::{Folded, Record};
use crate::feed::{HostChange, News, ZoneVersion};

/// The whole zone is sent in place of an IXFR that has this many more records than it (RFC 1995 §5).
const IXFR_SLACK_RECORDS: usize = 1000;

pub(super) struct Mirror {
    serial: u32,
    /// Whether a secondary may have other records under this serial, so that no IXFR may start from it.
    is_serial_reused: bool,
    fixed: Arc<FixedRecords>,
    /// The hosts that have records. Their bytes are shared with the registry until they are renewed.
    hosts: HashMap<Folded, Host>,
    pointers: PtrRrsets,
    history: History,
    size: Size,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Size {
    /// The records of an AXFR, without the SOA.
    pub records: usize,
    pub omitted: Omitted,
}

/// How a request for a transfer is answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Full,
    Incremental,
    /// The whole zone for an IXFR.
    Fallback,
    /// Only the SOA, because the secondary is not behind.
    Current,
}

/// The records of one transfer. Nothing in it changes, however long it is held.
pub(crate) struct Plan {
    pub(super) kind: Kind,
    pub(super) serial: u32,
    pub(super) fixed: Arc<FixedRecords>,
    /// Records that the mirror or its history has ready, in the order in which they are sent.
    runs: Vec<Arc<[Record]>>,
    hosts: Vec<Host>,
}

impl Mirror {
    /// Brings the mirror up to date with the feed. The first news is a restart, which builds it.
    pub(super) fn follow(mirror: &mut Option<Self>, news: News) {
        match (news, mirror) {
            (News::Restart { version, hosts }, mirror) => *mirror = Some(Self::new(version, hosts)),
            (News::Changes { version, hosts }, Some(mirror)) => mirror.apply(version, hosts),
            (News::Changes { .. }, None) => debug_assert!(false, "the feed begins with a restart"),
        }
    }

    fn new(version: ZoneVersion, mut hosts: HashMap<Folded, Host>) -> Self {
        let fixed = Arc::new(FixedRecords::new(version.settings));
        hosts.retain(|_, host| has_records(host));
        let mut pointers = PtrRrsets::default();
        let mut size = Size::default();
        size.replace(Rrset::default(), (&fixed.records, fixed.omitted));
        for host in hosts.values() {
            pointers.insert(host);
            let (records, omitted) = fixed.own_records(host);
            size.replace(Rrset::default(), (&records, omitted));
        }
        pointers.mark_all_stale(&fixed);
        pointers.publish(&fixed, |before, after| size.replace(before, after));
        Self {
            serial: version.serial,
            is_serial_reused: version.is_reused,
            fixed,
            hosts,
            pointers,
            history: History::default(),
            size,
        }
    }

    pub(super) fn serial(&self) -> u32 {
        self.serial
    }

    pub(super) fn size(&self) -> Size {
        self.size
    }

    pub(super) fn history_bytes(&self) -> usize {
        self.history.bytes()
    }

    pub(super) fn most_capped(&self) -> Option<Name<'_>> {
        self.pointers.most_capped()
    }

    /// Moves to the version's serial in one step.
    fn apply(&mut self, version: ZoneVersion, changes: HashMap<Folded, HostChange>) {
        if version.serial == self.serial {
            debug_assert!(changes.is_empty(), "a change of records moves the serial");
            return;
        }
        let mut delta = Delta::new(version.settings.config.transfer.history_mib << 20);
        let old = self.fixed.clone();
        let has_new_settings = version.settings.zone_digest != old.settings.zone_digest;
        if has_new_settings {
            self.fixed = Arc::new(FixedRecords::new(version.settings));
        }
        let new = &self.fixed;
        let size = &mut self.size;
        let mut changed = |before: Rrset<'_>, after: Rrset<'_>| {
            delta.replace(before.0, after.0);
            size.replace(before, after);
        };
        let mut host_changed = |before: Option<&Host>, after: Option<&Host>| {
            let before = before.map(|host| old.own_records(host)).unwrap_or_default();
            let after = after.map(|host| new.own_records(host)).unwrap_or_default();
            changed((&before.0, before.1), (&after.0, after.1));
        };

        // Every removal comes before any insertion, because an instance may have changed hosts.
        for (name, change) in &changes {
            let before = self.hosts.remove(name);
            before.iter().for_each(|host| self.pointers.remove(host));
            host_changed(before.as_ref(), change.after.as_ref());
        }
        if has_new_settings {
            for host in self.hosts.values() {
                host_changed(Some(host), Some(host));
            }
            changed((&old.records, old.omitted), (&new.records, new.omitted));
            self.pointers.mark_all_stale(new);
        }
        for (name, change) in changes {
            if let Some(host) = change.after.filter(has_records) {
                self.pointers.insert(&host);
                self.hosts.insert(name, host);
            }
        }
        self.pointers.publish(new, changed);

        let soas = [
            Record::soa(old.zone(), self.serial),
            Record::soa(new.zone(), version.serial),
        ];
        if !self.is_serial_reused {
            self.history.push(self.serial, soas, delta);
        }
        self.serial = version.serial;
        self.is_serial_reused = version.is_reused;
    }

    /// Plans an AXFR, or an IXFR for a secondary that has the serial `since`.
    pub(super) fn plan(&self, since: Option<u32>) -> Plan {
        let plan = |kind, runs, hosts| Plan {
            kind,
            serial: self.serial,
            fixed: self.fixed.clone(),
            runs,
            hosts,
        };
        if since.is_some_and(|since| !is_before(since, self.serial)) {
            return plan(Kind::Current, Vec::new(), Vec::new());
        }
        if let Some(steps) = since.and_then(|since| self.history.since(since))
            && steps.iter().map(|step| step.len()).sum::<usize>()
                <= self.size.records + IXFR_SLACK_RECORDS
        {
            return plan(Kind::Incremental, steps, Vec::new());
        }
        let fixed = std::iter::once(self.fixed.records.clone());
        plan(
            since.map_or(Kind::Full, |_| Kind::Fallback),
            fixed.chain(self.pointers.rrsets()).collect(),
            self.hosts.values().cloned().collect(),
        )
    }
}

impl Size {
    fn replace(&mut self, before: Rrset<'_>, after: Rrset<'_>) {
        self.records = self.records + after.0.len() - before.0.len();
        self.omitted.replace(before.1, after.1);
    }
}

impl Plan {
    /// The records in the order in which they are sent, between two copies of the SOA.
    pub(super) fn into_records(self) -> impl Iterator<Item = Record> {
        let soa = Record::soa(self.fixed.zone(), self.serial);
        let closing = (self.kind != Kind::Current).then(|| soa.clone());
        let runs = self.runs.into_iter();
        let hosts = self.hosts.into_iter();
        std::iter::once(soa)
            .chain(runs.flat_map(|run| (0..run.len()).map(move |index| run[index].clone())))
            .chain(hosts.flat_map(move |host| self.fixed.own_records(&host).0))
            .chain(closing)
    }
}

/// Serial number arithmetic (RFC 1982).
pub(super) fn is_before(earlier: u32, later: u32) -> bool {
    (later.wrapping_sub(earlier) as i32) > 0
}

fn has_records(host: &Host) -> bool {
    host.view().lease_end() != 0
}
