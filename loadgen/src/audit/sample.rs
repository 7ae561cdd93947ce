//! Makes the checks for a sample of the fleet.

use std::collections::HashMap;

use hickory_proto::rr::{Name, Record, RecordType};

use super::check::Check;
use crate::device::description::Description;
use crate::device::fleet::FleetSpec;
use crate::device::profile::Identity;
use crate::limits::{AUDITED_BOOTS, AUDITED_PTR_RECORDS};
use crate::results::Audit;

/// Yields the checks device by device. The PTR RRsets come last, because devices share them.
pub(super) struct SampleChecks<'a> {
    spec: &'a FleetSpec,
    registered: &'a dyn Fn(u32) -> Option<Identity>,
    pub(super) sample: u32,
    visited: u32,
    ready: Vec<Check>,
    browses: HashMap<Name, Check>,
    ptr_records: usize,
    description: Description,
}

impl<'a> SampleChecks<'a> {
    pub(super) fn new(
        spec: &'a FleetSpec,
        registered: &'a dyn Fn(u32) -> Option<Identity>,
        sample: u32,
    ) -> Self {
        debug_assert!(sample <= spec.devices);
        Self {
            spec,
            registered,
            sample,
            visited: 0,
            ready: Vec::new(),
            browses: HashMap::new(),
            ptr_records: 0,
            description: Description::default(),
        }
    }

    pub(super) fn next(&mut self, audit: &mut Audit) -> Option<Check> {
        while self.ready.is_empty() && self.visited < self.sample {
            let index =
                u64::from(self.visited) * u64::from(self.spec.devices) / u64::from(self.sample);
            self.visited += 1;
            match (self.registered)(index as u32) {
                Some(identity) => {
                    audit.devices += 1;
                    self.add_device(identity);
                }
                None => audit.skipped += 1,
            }
        }
        if self.ready.is_empty() {
            self.ready
                .extend(std::mem::take(&mut self.browses).into_values());
        }
        self.ready.pop()
    }

    fn add_device(&mut self, identity: Identity) {
        let browse = self.ptr_records < AUDITED_PTR_RECORDS;
        let mut seen: Vec<Record> = Vec::new();
        for boot in (identity.boot.saturating_sub(AUDITED_BOOTS)..=identity.boot).rev() {
            self.spec
                .describe(Identity { boot, ..identity }, &mut self.description);
            // `FleetSpec::new` has checked that every name fits.
            for record in self
                .description
                .records(&self.spec.zone, 0)
                .unwrap_or_default()
            {
                let is_current = boot == identity.boot;
                if record.record_type() != RecordType::PTR {
                    self.expect(record, is_current);
                } else if browse && !seen.contains(&record) {
                    self.expect_ptr_record(&record, is_current);
                    seen.push(record);
                }
            }
        }
    }

    fn expect_ptr_record(&mut self, record: &Record, is_current: bool) {
        let check = self
            .browses
            .entry(record.name.clone())
            .or_insert_with(|| Check::new(record));
        if is_current {
            check.current.push(record.data.clone());
        } else {
            check.former.push(record.data.clone());
        }
        self.ptr_records += 1;
    }

    fn expect(&mut self, record: Record, is_current: bool) {
        let known = self.ready.iter().position(|check| {
            check.record_type == record.record_type() && check.name == record.name
        });
        let position = known.unwrap_or_else(|| {
            self.ready.push(Check::new(&record));
            self.ready.len() - 1
        });
        if is_current {
            self.ready[position].current.push(record.data);
        }
    }
}
