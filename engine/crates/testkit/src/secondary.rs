//! A secondary that takes AXFR and IXFR more strictly than real ones do.

use std::collections::{BTreeMap, BTreeSet};

use srp_wire::rtype;

use crate::{Query, Record, ZONE, wire_name};

/// What a transfer turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Transferred {
    Whole,
    Steps,
    Nothing,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Secondary {
    /// `None` before the first transfer.
    pub serial: Option<u32>,
    /// By owner in lower case and type. Data that has a text form is left out, as it may be compressed.
    pub rrsets: BTreeMap<(String, u16), BTreeSet<Record>>,
}

impl Secondary {
    /// An IXFR from its serial, or an AXFR if it has none.
    pub fn request(&self) -> Vec<u8> {
        let Some(serial) = self.serial else {
            return Query::new("", rtype::AXFR).encode();
        };
        let mut bytes = Query::new("", rtype::IXFR).without_edns().encode();
        // One record in the authority section: an SOA with two empty names.
        bytes[9] = 1;
        bytes.extend(wire_name(ZONE));
        bytes.extend([0, 6, 0, 1, 0, 0, 0, 0, 0, 22, 0, 0]);
        bytes.extend(serial.to_be_bytes());
        bytes.extend([0; 16]);
        bytes
    }

    /// Takes a transfer. `next` gives the answers of each message, and is not called past the last.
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

    /// The sorted data of an RRset.
    pub fn lookup(&self, name: &str, rtype: u16) -> Vec<String> {
        let rrset = self.rrsets.get(&(crate::full(name).to_lowercase(), rtype));
        let texts = rrset.into_iter().flatten();
        texts.map(|record| record.text.clone()).collect()
    }

    /// Applies records up to the next SOA, and returns its serial.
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

fn comparable(mut record: Record) -> Record {
    if !record.text.is_empty() {
        record.data.clear();
    }
    record
}
