//! Queries one server, and follows CNAME records.

use std::fmt;
use std::io;
use std::net::IpAddr;

use hickory_proto::op::Message;
use hickory_proto::rr::{Name, RData, RecordType};

use crate::dns::presentation;
use crate::dns::reply::{is_answer, rcode_name};
use crate::error::Error;
use crate::limits::{MAX_ADDRESSES, MAX_ALIASES};
use crate::net::client::Client;
use crate::net::endpoint::Endpoint;

pub(crate) struct Lookup {
    pub(crate) server: Endpoint,
    pub(crate) client: Client,
}

/// An RRset, which is empty if the name or the type does not exist.
pub(crate) struct Answer {
    /// The owner of the records, after any CNAME records were followed.
    pub(crate) owner: Name,
    pub(crate) records: Vec<RData>,
    /// The server set TC even over TCP or TLS.
    pub(crate) is_truncated: bool,
}

/// A query that got no usable answer.
#[derive(Debug)]
pub(crate) struct Failure {
    text: String,
    /// The server is reachable, so other queries may still succeed.
    pub(crate) server_replied: bool,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Run(failure.text)
    }
}

/// Where a search gets its records: a server, or what was heard on a link.
pub(crate) trait Source {
    fn get(&mut self, name: &Name, record_type: RecordType) -> Result<Answer, Failure>;

    /// Whether a list of instances may lack some, because it had to fit one message.
    fn may_be_cut_short(&self, list: &Answer) -> bool;

    /// The addresses of `host`, those of IPv6 first.
    fn addresses(&mut self, host: &Name) -> Result<Vec<IpAddr>, Failure> {
        let mut addresses = Vec::new();
        for record_type in [RecordType::AAAA, RecordType::A] {
            let records = self.get(host, record_type)?.records;
            addresses.extend(
                records
                    .iter()
                    .filter_map(RData::ip_addr)
                    .take(MAX_ADDRESSES),
            );
        }
        Ok(addresses)
    }
}

impl Source for Lookup {
    fn get(&mut self, name: &Name, record_type: RecordType) -> Result<Answer, Failure> {
        let mut owner = name.clone();
        let mut reply = self.ask(&owner, record_type)?;
        for _ in 0..=MAX_ALIASES {
            let records: Vec<RData> = data_at(&reply, &owner)
                .filter(|data| data.record_type() == record_type)
                .cloned()
                .collect();
            let alias = data_at(&reply, &owner).find_map(|data| match data {
                RData::CNAME(target) if records.is_empty() => Some(target.0.clone()),
                _ => None,
            });
            let Some(alias) = alias else {
                return Ok(Answer {
                    owner,
                    records,
                    is_truncated: reply.metadata.truncation,
                });
            };
            owner = alias;
            if data_at(&reply, &owner).next().is_none() {
                reply = self.ask(&owner, record_type)?;
            }
        }
        let cause = format!("more than {MAX_ALIASES} CNAME records in a row");
        Err(self.failure(name, record_type, &cause, true))
    }

    fn may_be_cut_short(&self, list: &Answer) -> bool {
        list.is_truncated || fills_a_message(&list.records)
    }
}

impl Lookup {
    pub(crate) fn new(server: &Endpoint) -> Result<Self, Error> {
        Ok(Self {
            server: server.clone(),
            client: Client::new(server).map_err(Error::during("open a socket"))?,
        })
    }

    /// The MNAME of the zone's SOA record: the server that takes its updates.
    pub(crate) fn primary(&mut self, zone: &Name) -> Result<Name, Failure> {
        let records = self.get(zone, RecordType::SOA)?.records;
        match records.into_iter().next() {
            Some(RData::SOA(soa)) => Ok(soa.mname),
            _ => Err(self.failure(zone, RecordType::SOA, "no such record; set --zone", true)),
        }
    }

    fn ask(&mut self, name: &Name, record_type: RecordType) -> Result<Message, Failure> {
        let reply = self
            .client
            .query(name, record_type)
            .map_err(|error: io::Error| {
                self.failure(name, record_type, &error.to_string(), false)
            })?;
        match reply.metadata.response_code {
            rcode if is_answer(rcode) => Ok(reply),
            rcode => Err(self.failure(name, record_type, &rcode_name(rcode.into()), true)),
        }
    }

    fn failure(
        &self,
        name: &Name,
        record_type: RecordType,
        cause: &str,
        server_replied: bool,
    ) -> Failure {
        let name = presentation::name(name);
        Failure {
            text: format!(
                "cannot get {name} {record_type} from {}: {cause}",
                self.server
            ),
            server_replied,
        }
    }
}

pub(super) fn data_at<'a>(reply: &'a Message, owner: &'a Name) -> impl Iterator<Item = &'a RData> {
    reply
        .answers
        .iter()
        .filter(move |record| record.name == *owner)
        .map(|record| &record.data)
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
