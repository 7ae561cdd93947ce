//! A secondary name server for tests. It checks AXFR and IXFR more strictly than real ones do.

use std::collections::{BTreeMap, BTreeSet};

use srp_wire::rtype;

use crate::{Query, Record, ZONE, wire_name};

/// The form in which the primary answered a request for a transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transferred {
    /// The primary sent the whole zone.
    Whole,
    /// The primary sent the differences from one serial to the next.
    Steps,
    /// The secondary was up to date.
    Nothing,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Secondary {
    /// The serial of this copy of the zone, or `None` before the first transfer.
    pub serial: Option<u32>,
    /// The RRsets, keyed by owner in lower case and by type. A record that has a text form keeps
    /// no `data`, because those bytes may hold compression pointers.
    pub rrsets: BTreeMap<(String, u16), BTreeSet<Record>>,
}

impl Secondary {
    /// Builds an IXFR request from the secondary's serial, or an AXFR request if it has none.
    pub fn request(&self) -> Vec<u8> {
        let Some(serial) = self.serial else {
            return Query::new("", rtype::AXFR).encode();
        };
        let mut bytes = Query::new("", rtype::IXFR).without_edns().encode();
        // The authority section gets one SOA record, in which only the serial is filled in.
        bytes[9] = 1;
        bytes.extend(wire_name(ZONE));
        bytes.extend([0, 6, 0, 1, 0, 0, 0, 0, 0, 22, 0, 0]);
        bytes.extend(serial.to_be_bytes());
        bytes.extend([0; 16]);
        bytes
    }

    /// Applies a transfer, and panics at any mistake in it.
    ///
    /// Each call of `next` must return the answer section of the next message. It is not called
    /// again after the last message.
    pub fn receive(&mut self, next: impl FnMut() -> Vec<Record>) -> Transferred {
        let mut records = std::iter::repeat_with(next).flatten().map(comparable);
        let mut next = || records.next().unwrap();
        let newest = serial_of(&next()).expect("the SOA comes first");
        if self.serial == Some(newest) {
            return Transferred::Nothing;
        }
        assert!(
            self.serial
                .is_none_or(|own| newest.wrapping_sub(own) as i32 > 0),
            "the serial went from {:?} back to {newest}",
            self.serial
        );
        let mut record = next();
        if record.rtype != rtype::SOA {
            self.rrsets.clear();
            let end = self.edit(record, &mut next, Self::add);
            assert_eq!(end, newest);
            self.serial = Some(newest);
            self.check();
            return Transferred::Whole;
        }
        let mut from = serial_of(&record).unwrap();
        while from != newest {
            assert_eq!(Some(from), self.serial, "each step follows the last");
            record = next();
            self.serial = Some(self.edit(record, &mut next, Self::remove));
            record = next();
            from = self.edit(record, &mut next, Self::add);
            self.check();
        }
        assert_eq!(self.serial, Some(newest));
        Transferred::Steps
    }

    /// Returns the data of an RRset as sorted text.
    pub fn lookup(&self, name: &str, rtype: u16) -> Vec<String> {
        let rrset = self.rrsets.get(&(crate::full(name).to_lowercase(), rtype));
        let texts = rrset.into_iter().flatten();
        texts.map(|record| record.text.clone()).collect()
    }

    /// Calls `apply` for each record before the next SOA record, and returns that SOA's serial.
    fn edit(
        &mut self,
        mut record: Record,
        next: &mut impl FnMut() -> Record,
        apply: fn(&mut Self, Record),
    ) -> u32 {
        loop {
            match serial_of(&record) {
                Some(serial) => return serial,
                None => apply(self, std::mem::replace(&mut record, next())),
            }
        }
    }

    fn add(&mut self, record: Record) {
        let key = (record.owner.to_lowercase(), record.rtype);
        let rrset = self.rrsets.entry(key).or_default();
        let is_same = |other: &Record| match record.rtype {
            rtype::TXT => other.text == record.text,
            _ => other.text.eq_ignore_ascii_case(&record.text) && other.data == record.data,
        };
        assert!(!rrset.iter().any(is_same), "{record:?} is there already");
        rrset.insert(record);
    }

    fn remove(&mut self, record: Record) {
        let key = (record.owner.to_lowercase(), record.rtype);
        let rrset = self.rrsets.entry(key.clone()).or_default();
        assert!(rrset.remove(&record), "{record:?} is not in {rrset:?}");
        if rrset.is_empty() {
            self.rrsets.remove(&key);
        }
    }

    /// Checks that each RRset has one TTL, and that a name with a CNAME has no other records.
    fn check(&self) {
        for ((owner, rtype), rrset) in &self.rrsets {
            let ttls: BTreeSet<u32> = rrset.iter().map(|record| record.ttl).collect();
            assert_eq!(ttls.len(), 1, "{rrset:?} has one TTL");
            let has_alias = self.rrsets.contains_key(&(owner.clone(), rtype::CNAME));
            assert!(*rtype == rtype::CNAME || !has_alias, "{owner} is an alias");
        }
    }
}

fn serial_of(record: &Record) -> Option<u32> {
    (record.rtype == rtype::SOA).then(|| record.text.rsplit(' ').next().unwrap().parse().unwrap())
}

/// Drops the wire form of data that has a text form, so that compression does not affect comparisons.
fn comparable(mut record: Record) -> Record {
    if !record.text.is_empty() {
        record.data.clear();
    }
    record
}
