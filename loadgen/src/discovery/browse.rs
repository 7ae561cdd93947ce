//! Browses for service instances and resolves them (RFC 6763).

use std::collections::HashMap;
use std::net::IpAddr;

use hickory_proto::rr::rdata::SRV;
use hickory_proto::rr::{Name, RData, RecordType};

use super::lookup::{Failure, Lookup};
use crate::dns::presentation;
use crate::limits::{MAX_RESPONDERS, MAX_TXT_BYTES};

/// One SRV record of an instance, with the instance's TXT strings and the target's addresses.
pub(crate) struct Responder {
    pub(crate) instance: Name,
    pub(crate) srv: SRV,
    pub(crate) txt: Vec<Box<[u8]>>,
    pub(crate) addresses: Vec<IpAddr>,
}

/// Collects responders. An error reply skips one instance. A query with no reply ends the search,
/// because each further query would wait as long.
pub(crate) struct Browser<'a> {
    lookup: &'a mut Lookup,
    hosts: HashMap<Name, Vec<IpAddr>>,
    pub(crate) responders: Vec<Responder>,
    /// What was left out, and why.
    pub(crate) notes: Vec<String>,
}

impl<'a> Browser<'a> {
    pub(crate) fn new(lookup: &'a mut Lookup) -> Self {
        Self {
            lookup,
            hosts: HashMap::new(),
            responders: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Resolves every instance that the PTR records of `name` list.
    pub(crate) fn browse(&mut self, name: &Name) -> Result<(), Failure> {
        let answer = self.lookup.get(name, RecordType::PTR)?;
        if answer.is_truncated || fills_a_message(&answer.records) {
            self.notes.push(format!(
                "the list of {} instances fills a DNS message, so there may be more",
                answer.records.len()
            ));
        }
        for data in &answer.records {
            let RData::PTR(instance) = data else { continue };
            if self.responders.len() == MAX_RESPONDERS {
                self.notes.push(format!(
                    "stopped at the limit of {MAX_RESPONDERS} responders"
                ));
                break;
            }
            match self.resolve(instance) {
                Err(failure) if failure.server_replied => self.notes.push(failure.to_string()),
                outcome => outcome?,
            }
        }
        Ok(())
    }

    pub(crate) fn resolve(&mut self, instance: &Name) -> Result<(), Failure> {
        let records = self.lookup.get(instance, RecordType::SRV)?.records;
        let targets: Vec<SRV> = records
            .into_iter()
            .filter_map(|data| match data {
                // The root as a target says that the service is not available.
                RData::SRV(srv) if !srv.target.is_root() => Some(srv),
                _ => None,
            })
            .take(MAX_RESPONDERS - self.responders.len())
            .collect();
        if targets.is_empty() {
            let name = presentation::name(instance);
            self.notes.push(format!("{name} has no SRV target"));
            return Ok(());
        }
        let records = self.lookup.get(instance, RecordType::TXT)?.records;
        let txt = match records.into_iter().next() {
            Some(RData::TXT(txt)) => txt.txt_data.into_vec(),
            _ => Vec::new(),
        };
        if txt.iter().map(|string| 1 + string.len()).sum::<usize>() > MAX_TXT_BYTES {
            let name = presentation::name(instance);
            self.notes
                .push(format!("{name} has more than {MAX_TXT_BYTES} bytes of TXT"));
            return Ok(());
        }
        for srv in targets {
            let addresses = self.addresses(&srv.target)?;
            self.responders.push(Responder {
                instance: instance.clone(),
                srv,
                txt: txt.clone(),
                addresses,
            });
        }
        Ok(())
    }

    fn addresses(&mut self, host: &Name) -> Result<Vec<IpAddr>, Failure> {
        if let Some(addresses) = self.hosts.get(host) {
            return Ok(addresses.clone());
        }
        let addresses = match self.lookup.addresses(host) {
            Err(failure) if failure.server_replied => {
                self.notes.push(failure.to_string());
                Vec::new()
            }
            outcome => outcome?,
        };
        self.hosts.insert(host.clone(), addresses.clone());
        Ok(addresses)
    }
}

/// Whether the PTR records nearly fill the 65,535 bytes of a DNS message. A server may then have
/// left some out without setting TC, since no transport has more room.
fn fills_a_message(ptr_records: &[RData]) -> bool {
    const NEARLY_FULL_BYTES: usize = 64_000;
    /// Each record takes two compression pointers, the fixed fields, and a label's length byte.
    const OVERHEAD_BYTES: usize = 2 + 2 + 10 + 1;
    let bytes = |data: &RData| match data {
        RData::PTR(instance) => OVERHEAD_BYTES + instance.iter().next().map_or(0, <[u8]>::len),
        _ => 0,
    };
    ptr_records.iter().map(bytes).sum::<usize>() >= NEARLY_FULL_BYTES
}
