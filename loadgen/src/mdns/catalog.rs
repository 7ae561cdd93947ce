//! The records of a fleet, arranged for answering. Nothing here changes during a run.

use std::collections::HashMap;

use hickory_proto::op::{MessageType, Query};
use hickory_proto::rr::rdata::{NULL, PTR};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use hickory_proto::serialize::binary::BinEncodable;

use super::message::{self, Packet, Part, local_zone};
use crate::device::description::Description;
use crate::dns::name::name_under;
use crate::dns::presentation;
use crate::link::MAX_PACKET_BYTES;

/// The TTL of every record. RFC 6762 §10 advises it for records that name a host. The others get
/// no more, so that a fleet whose goodbyes are lost soon leaves the caches.
const TTL_S: u32 = 120;

pub(super) type SetId = usize;
pub(super) type NameId = usize;

/// Records that are sent together: a unique RRset, or one shared PTR record.
pub(super) struct RecordSet {
    pub(super) records: Vec<Record>,
    /// The name that must be held for them to be sent. The list of service types needs none.
    pub(super) needs: Option<NameId>,
    /// What an asker will want next (RFC 6763 §12).
    pub(super) additionals: Vec<SetId>,
}

/// The name of a host or an instance, which no other responder may have.
pub(super) struct UniqueName {
    pub(super) name: Name,
    /// Its own records, as a probe proposes them.
    pub(super) records: Vec<Record>,
    /// What is announced once it is held: its own records and the pointers to it.
    pub(super) sets: Vec<SetId>,
    /// The NSEC record that denies all other types.
    pub(super) denial: SetId,
    /// The instances that go when this host name is lost.
    pub(super) instances: Vec<NameId>,
}

#[derive(Default)]
pub(crate) struct Catalog {
    pub(super) sets: Vec<RecordSet>,
    pub(super) names: Vec<UniqueName>,
    name_ids: HashMap<Name, NameId>,
    by_owner: HashMap<Name, Vec<SetId>>,
    by_data: HashMap<(Name, RData), SetId>,
}

impl RecordSet {
    pub(super) fn is_shared(&self) -> bool {
        self.records[0].record_type() == RecordType::PTR
    }
}

impl UniqueName {
    pub(super) fn add_probe_to(&self, packet: &mut Packet) -> bool {
        packet.add(&Part {
            questions: &[Query::query(self.name.clone(), RecordType::ANY)],
            authorities: &self.records,
            ..Part::default()
        })
    }
}

/// The restricted NSEC record of RFC 6762 §6.1. All types here are below 256.
fn denial(name: &Name, records: &[Record]) -> Record {
    let mut bitmap = Vec::new();
    for record in records {
        let code = usize::from(u16::from(record.record_type()));
        bitmap.resize(bitmap.len().max(code / 8 + 1), 0u8);
        bitmap[code / 8] |= 0x80 >> (code % 8);
    }
    let mut data = name.to_bytes().unwrap_or_default();
    data.extend([0, bitmap.len() as u8]);
    data.extend(bitmap);
    let data = RData::Unknown {
        code: RecordType::NSEC,
        rdata: NULL::with(data),
    };
    message::with_flush(Record::from_rdata(name.clone(), TTL_S, data))
}

impl Catalog {
    /// A device with no address claims no host name. Without `is_browsable` there are no pointers.
    pub(crate) fn new(devices: &[Description], is_browsable: bool) -> Result<Self, String> {
        let mut catalog = Self::default();
        for device in devices {
            let records = device.records(&local_zone(), TTL_S);
            let mut records = records.map_err(|error| error.to_string())?;
            records.retain(|record| is_browsable || record.record_type() != RecordType::PTR);
            catalog.add_device(&records)?;
        }
        Ok(catalog)
    }

    fn add_device(&mut self, records: &[Record]) -> Result<(), String> {
        let (pointers, unique): (Vec<_>, Vec<_>) =
            (records.iter().cloned()).partition(|record| record.record_type() == RecordType::PTR);
        let mut host = None;
        let mut addresses = Vec::new();
        for records in unique.chunk_by(|a, b| a.name == b.name) {
            let id = self.add_name(records)?;
            let own = self.names[id].sets.clone();
            if records[0].data.ip_addr().is_some() {
                host = Some(id);
                addresses.clone_from(&own);
                addresses.extend((own.len() == 1).then_some(self.names[id].denial));
            } else if let Some(host) = host {
                self.names[host].instances.push(id);
            }
            for set in own {
                if self.sets[set].records[0].record_type() != RecordType::TXT {
                    let others = addresses.iter().filter(|&&other| other != set);
                    self.sets[set].additionals.extend(others);
                }
            }
        }
        for pointer in pointers {
            self.add_pointer(pointer, &addresses)?;
        }
        Ok(())
    }

    fn add_name(&mut self, records: &[Record]) -> Result<NameId, String> {
        let (name, id) = (&records[0].name, self.names.len());
        let text = presentation::name(name);
        if self.name_ids.insert(name.clone(), id).is_some() {
            return Err(format!("the name {text} would be announced twice"));
        }
        let mut records = records.to_vec();
        records.sort_by_key(Record::record_type);
        let sets = records
            .chunk_by(|a, b| a.record_type() == b.record_type())
            .map(|set| set.iter().cloned().map(message::with_flush).collect())
            .map(|set| self.add_set(set, Some(id)))
            .collect();
        self.sets.push(RecordSet {
            records: vec![denial(name, &records)],
            needs: Some(id),
            additionals: Vec::new(),
        });
        let unique = UniqueName {
            name: name.clone(),
            records,
            sets,
            denial: self.sets.len() - 1,
            instances: Vec::new(),
        };
        if !unique.add_probe_to(&mut Packet::new(MessageType::Query)) {
            return Err(format!(
                "the records of {text} do not fit a packet of {MAX_PACKET_BYTES} bytes"
            ));
        }
        self.names.push(unique);
        Ok(id)
    }

    fn add_pointer(&mut self, pointer: Record, addresses: &[SetId]) -> Result<(), String> {
        let RData::PTR(instance) = &pointer.data else {
            return Ok(());
        };
        let Some(id) = self.name_id(instance) else {
            return Ok(());
        };
        let list = name_under(&local_zone(), &[b"_services", b"_dns-sd", b"_udp"]);
        let list = list.map_err(|error| error.to_string())?;
        let listing = Record::from_rdata(list, TTL_S, RData::PTR(PTR(instance.base_name())));
        if self.set_of(&listing).is_none() {
            self.add_set(vec![listing], None);
        }
        let own = self.names[id].sets.iter();
        let own = own.filter(|&&set| !self.sets[set].is_shared());
        let additionals = own.chain(addresses).copied().collect();
        let set = self.add_set(vec![pointer], Some(id));
        self.sets[set].additionals = additionals;
        self.names[id].sets.push(set);
        Ok(())
    }

    fn add_set(&mut self, records: Vec<Record>, needs: Option<NameId>) -> SetId {
        let id = self.sets.len();
        let owner = records[0].name.clone();
        for record in &records {
            self.by_data
                .insert((owner.clone(), record.data.clone()), id);
        }
        self.by_owner.entry(owner).or_default().push(id);
        self.sets.push(RecordSet {
            records,
            needs,
            additionals: Vec::new(),
        });
        id
    }

    pub(super) fn name_id(&self, name: &Name) -> Option<NameId> {
        self.name_ids.get(name).copied()
    }

    /// The set that has a record with this name and data.
    pub(super) fn set_of(&self, record: &Record) -> Option<SetId> {
        let key = (record.name.clone(), record.data.clone());
        self.by_data.get(&key).copied()
    }

    /// Whether a cache with this copy of one of the records needs no other yet.
    pub(super) fn is_fresh(record: &Record) -> bool {
        record.ttl >= TTL_S / 2
    }

    /// The sets that answer `question`, or the denial of a unique name that lacks its type.
    pub(super) fn answers(&self, question: &Query) -> Vec<SetId> {
        let wanted = question.query_type;
        let sets = self.by_owner.get(&question.name).into_iter().flatten();
        let mut sets: Vec<SetId> = sets.copied().collect();
        sets.retain(|&set| {
            [RecordType::ANY, self.sets[set].records[0].record_type()].contains(&wanted)
        });
        if sets.is_empty() {
            sets.extend(self.name_id(&question.name).map(|id| self.names[id].denial));
        }
        sets
    }
}
