//! Browses for service instances and resolves them (RFC 6763).

use std::collections::HashMap;
use std::net::IpAddr;

use hickory_proto::rr::rdata::SRV;
use hickory_proto::rr::{Name, RData, RecordType};

use super::lookup::{Failure, Source};
use crate::dns::presentation;
use crate::limits::{MAX_RESPONDERS, MAX_TXT_BYTES};

pub(crate) enum Search {
    Browse(Name),
    Resolve(Name),
}

/// The note of a search that has found as many responders as it keeps.
pub(crate) fn limit_note() -> String {
    format!("stopped at the limit of {MAX_RESPONDERS} responders")
}

/// One SRV record of an instance, with the instance's TXT strings and the target's addresses.
pub(crate) struct Instance {
    pub(crate) name: Name,
    pub(crate) srv: SRV,
    pub(crate) txt: Vec<Box<[u8]>>,
    pub(crate) addresses: Vec<IpAddr>,
}

/// Collects responders. An error reply skips one instance. A query with no reply ends the search,
/// because each further query would wait as long.
pub(crate) struct Browser<'a> {
    source: &'a mut dyn Source,
    hosts: HashMap<Name, Vec<IpAddr>>,
    pub(crate) instances: Vec<Instance>,
    /// What was left out, and why.
    pub(crate) notes: Vec<String>,
}

impl<'a> Browser<'a> {
    pub(crate) fn new(source: &'a mut dyn Source) -> Self {
        Self {
            source,
            hosts: HashMap::new(),
            instances: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// Returns the name that was browsed or resolved.
    pub(crate) fn search<'s>(&mut self, search: &'s Search) -> Result<&'s Name, Failure> {
        match search {
            Search::Browse(name) => self.browse(name).map(|()| name),
            Search::Resolve(name) => self.resolve(name).map(|()| name),
        }
    }

    /// Resolves every instance that the PTR records of `name` list.
    fn browse(&mut self, name: &Name) -> Result<(), Failure> {
        let answer = self.source.get(name, RecordType::PTR)?;
        if self.source.may_be_cut_short(&answer) {
            self.notes.push(format!(
                "the list of {} instances fills a DNS message, so there may be more",
                answer.records.len()
            ));
        }
        for data in &answer.records {
            let RData::PTR(instance) = data else { continue };
            if self.instances.len() == MAX_RESPONDERS {
                self.notes.push(limit_note());
                break;
            }
            match self.resolve(instance) {
                Err(failure) if failure.server_replied => self.notes.push(failure.to_string()),
                outcome => outcome?,
            }
        }
        Ok(())
    }

    fn resolve(&mut self, instance: &Name) -> Result<(), Failure> {
        let records = self.source.get(instance, RecordType::SRV)?.records;
        let targets: Vec<SRV> = records
            .into_iter()
            .filter_map(|data| match data {
                // The root as a target says that the service is not available.
                RData::SRV(srv) if !srv.target.is_root() => Some(srv),
                _ => None,
            })
            .take(MAX_RESPONDERS - self.instances.len())
            .collect();
        if targets.is_empty() {
            let name = presentation::name(instance);
            self.notes.push(format!("{name} has no SRV target"));
            return Ok(());
        }
        let records = self.source.get(instance, RecordType::TXT)?.records;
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
            self.instances.push(Instance {
                name: instance.clone(),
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
        let addresses = match self.source.addresses(host) {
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
