//! The zone at exactly one serial, as the secondaries get it.

use std::collections::HashMap;
use std::sync::Arc;

use srp_registry::Host;
use srp_wire::Name;

use super::feed::Batch;
use super::history::{Delta, History};
use super::pointers::{Pointers, Rrset};
use super::record::{Folded, Record, fold};
use super::view::{Omitted, View};

/// An IXFR with this many records more than the zone gives way to the whole zone (RFC 1995 §5).
const IXFR_SLACK_RECORDS: usize = 1000;

pub(super) struct Mirror {
    serial: u32,
    view: Arc<View>,
    /// Those with records. Their bytes are shared with the registry until they are renewed.
    hosts: HashMap<Folded, Host>,
    pointers: Pointers,
    history: History,
    size: Size,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Size {
    /// Without the SOA.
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
    pub(super) view: Arc<View>,
    runs: Vec<Arc<[Record]>>,
    hosts: Vec<Host>,
}

impl Mirror {
    /// `hosts` is the state that `first` goes on from. Its serial is the first to be transferred.
    pub(super) fn new(hosts: Vec<Host>, first: Batch) -> Self {
        let view = Arc::new(View::new(first.settings));
        let named = hosts.into_iter().map(|host| (fold(host.view().name), host));
        let mut hosts: HashMap<Folded, Host> = named.collect();
        for (name, latest) in first.hosts {
            match latest.host {
                Some(host) => hosts.insert(name, host),
                None => hosts.remove(&name),
            };
        }
        hosts.retain(|_, host| has_records(host));
        let (mut pointers, mut size) = (Pointers::default(), Size::default());
        size.replace(Rrset::default(), (&view.fixed, view.fixed_omitted));
        for host in hosts.values() {
            pointers.insert(host);
            let (records, omitted) = view.own_records(host);
            size.replace(Rrset::default(), (&records, omitted));
        }
        pointers.mark_all_stale(&view);
        pointers.publish(&view, |before, after| size.replace(before, after));
        Self {
            serial: first.serial,
            view,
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

    /// Moves to the batch's serial in one step.
    pub(super) fn apply(&mut self, batch: Batch) {
        // Only the first batch may keep the serial: it has no change but the settings.
        if batch.serial == self.serial {
            return;
        }
        let mut delta = Delta::new(batch.settings.config.transfer.history_mib << 20);
        let old = self.view.clone();
        let has_new_view = batch.settings.zone_digest != old.settings.zone_digest;
        if has_new_view {
            self.view = Arc::new(View::new(batch.settings));
        }
        let (new, size) = (&self.view, &mut self.size);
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
        for (name, latest) in &batch.hosts {
            let before = self.hosts.remove(name);
            before.iter().for_each(|host| self.pointers.remove(host));
            host_changed(before.as_ref(), latest.host.as_ref());
        }
        if has_new_view {
            for host in self.hosts.values() {
                host_changed(Some(host), Some(host));
            }
            changed(
                (&old.fixed, old.fixed_omitted),
                (&new.fixed, new.fixed_omitted),
            );
            self.pointers.mark_all_stale(new);
        }
        for (name, latest) in batch.hosts {
            if let Some(host) = latest.host.filter(has_records) {
                self.pointers.insert(&host);
                self.hosts.insert(name, host);
            }
        }
        self.pointers.publish(new, changed);

        let soas = [
            Record::soa(old.zone(), self.serial),
            Record::soa(new.zone(), batch.serial),
        ];
        if batch.distrusted != Some(self.serial) {
            self.history.push(self.serial, soas, delta);
        }
        self.serial = batch.serial;
    }

    /// Plans an AXFR, or an IXFR for a secondary that has the serial `since`.
    pub(super) fn plan(&self, since: Option<u32>) -> Plan {
        let plan = |kind, runs, hosts| Plan {
            kind,
            serial: self.serial,
            view: self.view.clone(),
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
        let fixed = std::iter::once(self.view.fixed.clone());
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
    /// In the order in which they are sent, between two copies of the SOA.
    pub(super) fn into_records(self) -> impl Iterator<Item = Record> {
        let soa = Record::soa(self.view.zone(), self.serial);
        let closing = (self.kind != Kind::Current).then(|| soa.clone());
        let runs = self.runs.into_iter();
        let hosts = self.hosts.into_iter();
        std::iter::once(soa)
            .chain(runs.flat_map(|run| (0..run.len()).map(move |index| run[index].clone())))
            .chain(hosts.flat_map(move |host| self.view.own_records(&host).0))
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
