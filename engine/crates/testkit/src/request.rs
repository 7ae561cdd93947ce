//! Builds updates and queries, both valid and invalid ones.
//!
//! Names are never compressed here. The captures of real clients test compression.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU16, Ordering};

use srp_wire::{NameBuf, class, rtype};

use crate::{RAS, Signer, UPDATE_LEASE, ZONE, in_zone};

/// The header flags of a request with the opcode UPDATE.
const UPDATE_FLAGS: u16 = 0x2800;
/// The header flags of a query that asks for recursion, as stub resolvers do.
const QUERY_FLAGS: u16 = 0x0100;

/// Encodes an absolute name in wire format.
pub fn wire_name(absolute: &str) -> Vec<u8> {
    [
        absolute.parse::<NameBuf>().unwrap().as_name().as_bytes(),
        &[0],
    ]
    .concat()
}

fn next_id() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// A service instance that an update registers.
#[derive(Clone, Debug, PartialEq)]
pub struct Service {
    /// The service instance name, `<instance>._service._protocol`.
    pub name: String,
    pub port: u16,
    pub txt: Vec<String>,
    pub subtypes: Vec<String>,
}

impl Service {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.into(),
            port: 5540,
            txt: vec!["k=v".into()],
            subtypes: Vec::new(),
        }
    }

    pub fn subtypes(self, labels: &[&str]) -> Self {
        Self {
            subtypes: labels.iter().map(|&label| label.into()).collect(),
            ..self
        }
    }
}

/// Returns the `_service._protocol` part of a service instance name.
pub(crate) fn service_type(instance: &str) -> String {
    instance
        .parse::<NameBuf>()
        .unwrap()
        .as_name()
        .parent()
        .to_string()
}

/// A valid SRP Update, described by its host and services and not by its records.
#[derive(Clone, Debug)]
pub struct Update {
    pub id: u16,
    pub zone: String,
    pub host: String,
    pub addresses: Vec<IpAddr>,
    pub services: Vec<Service>,
    /// The names of the service instances that the update removes.
    pub removed: Vec<String>,
    pub lease: u32,
    pub key_lease: u32,
    pub ttl: u32,
    /// Whether the update carries the SRP-RAS option.
    pub removes_all: bool,
    /// The signature's inception and expiration times. A device without a clock sends zeros.
    pub validity: (u32, u32),
}

impl Update {
    pub fn new(host: &str) -> Self {
        Self {
            id: next_id(),
            zone: ZONE.into(),
            host: host.into(),
            addresses: vec!["fd00::1".parse().unwrap()],
            services: Vec::new(),
            removed: Vec::new(),
            lease: 7200,
            key_lease: 1_209_600,
            ttl: 7200,
            removes_all: false,
            validity: (0, 0),
        }
    }

    pub fn service(self, name: &str) -> Self {
        self.with(Service::new(name))
    }

    pub fn with(mut self, service: Service) -> Self {
        self.services.push(service);
        self
    }

    pub fn remove(mut self, name: &str) -> Self {
        self.removed.push(name.into());
        self
    }

    pub fn addresses(self, addresses: &[&str]) -> Self {
        Self {
            addresses: addresses
                .iter()
                .map(|address| address.parse().unwrap())
                .collect(),
            ..self
        }
    }

    pub fn leases(self, lease: u32, key_lease: u32) -> Self {
        Self {
            lease,
            key_lease,
            ..self
        }
    }

    /// Adds the SRP-RAS option, which first removes all the host's services.
    pub fn ras(self) -> Self {
        Self {
            removes_all: true,
            ..self
        }
    }

    pub fn sign(&self, signer: &Signer) -> Vec<u8> {
        self.draft(signer).sign(signer)
    }

    /// Returns the update as records, which a test can make invalid before it signs them.
    pub fn draft(&self, signer: &Signer) -> Draft {
        let mut changes = Vec::new();
        for instance in &self.removed {
            changes.extend(self.service_removal(instance));
        }
        for service in &self.services {
            changes.extend(self.service_instructions(service));
        }
        changes.extend(self.host_description(signer));

        let leases = [self.lease, self.key_lease].map(u32::to_be_bytes).concat();
        let mut options = vec![(UPDATE_LEASE, leases)];
        options.extend(self.removes_all.then(|| (RAS, Vec::new())));
        Draft {
            id: self.id,
            zones: vec![(self.zone.clone(), rtype::SOA, class::IN)],
            prerequisites: Vec::new(),
            changes,
            options: Some(options),
            edns_version: 0,
            algorithm: signer.algorithm,
            validity: self.validity,
            signer_name: in_zone(&self.host, &self.zone),
            signed_name: None,
        }
    }

    /// Returns the records that delete an instance and the PTR record that points to it.
    fn service_removal(&self, instance: &str) -> [Change; 2] {
        let delete_pointer = Change {
            class: class::NONE,
            ttl: 0,
            ..self.add_pointer(&service_type(instance), instance)
        };
        [delete_pointer, self.delete_all_rrsets(instance)]
    }

    /// Returns the Service Discovery and Service Description instructions of one instance.
    fn service_instructions(&self, service: &Service) -> Vec<Change> {
        let instance = &service.name;
        let parent = service_type(instance);
        let mut changes = vec![self.add_pointer(&parent, instance)];
        for label in &service.subtypes {
            changes.push(self.add_pointer(&format!("{label}._sub.{parent}"), instance));
        }

        let priority_and_weight = [0; 4];
        let port = service.port.to_be_bytes();
        let target = wire_name(&in_zone(&self.host, &self.zone));
        let srv = [&priority_and_weight[..], &port, &target].concat();
        let character_string = |text: &String| [&[text.len() as u8], text.as_bytes()].concat();
        let txt = service.txt.iter().flat_map(character_string).collect();
        changes.extend([
            self.delete_all_rrsets(instance),
            self.add(instance, rtype::SRV, srv),
            self.add(instance, rtype::TXT, txt),
        ]);
        changes
    }

    /// Returns the Host Description instruction.
    fn host_description(&self, signer: &Signer) -> Vec<Change> {
        let mut changes = vec![self.delete_all_rrsets(&self.host)];
        changes.extend(self.addresses.iter().map(|address| match address {
            IpAddr::V4(v4) => self.add(&self.host, rtype::A, v4.octets().into()),
            IpAddr::V6(v6) => self.add(&self.host, rtype::AAAA, v6.octets().into()),
        }));
        changes.push(self.add(&self.host, rtype::KEY, signer.key_data()));
        changes
    }

    fn add(&self, owner: &str, rtype: u16, data: Vec<u8>) -> Change {
        Change {
            owner: in_zone(owner, &self.zone),
            rtype,
            class: class::IN,
            ttl: self.ttl,
            data,
        }
    }

    fn add_pointer(&self, owner: &str, instance: &str) -> Change {
        self.add(owner, rtype::PTR, wire_name(&in_zone(instance, &self.zone)))
    }

    fn delete_all_rrsets(&self, owner: &str) -> Change {
        Change {
            class: class::ANY,
            ttl: 0,
            ..self.add(owner, rtype::ANY, Vec::new())
        }
    }
}

/// One record of an update.
#[derive(Clone, Debug)]
pub struct Change {
    pub owner: String,
    pub rtype: u16,
    pub class: u16,
    pub ttl: u32,
    pub data: Vec<u8>,
}

impl Change {
    fn encode(&self) -> Vec<u8> {
        let numbers = [
            &self.rtype.to_be_bytes()[..],
            &self.class.to_be_bytes(),
            &self.ttl.to_be_bytes(),
        ]
        .concat();
        [
            wire_name(&self.owner),
            numbers,
            (self.data.len() as u16).to_be_bytes().into(),
            self.data.clone(),
        ]
        .concat()
    }

    fn opt(udp_size: u16, version: u8, options: &[(u16, Vec<u8>)]) -> Self {
        let encode = |(code, payload): &(u16, Vec<u8>)| {
            [
                &code.to_be_bytes()[..],
                &(payload.len() as u16).to_be_bytes(),
                payload,
            ]
            .concat()
        };
        let data = options.iter().flat_map(encode).collect();
        Self {
            owner: ".".into(),
            rtype: rtype::OPT,
            class: udp_size,
            ttl: u32::from(version) << 16,
            data,
        }
    }
}

/// A DNS Update as records. It need not be a valid SRP Update.
#[derive(Clone, Debug)]
pub struct Draft {
    pub id: u16,
    /// The name, type and class of each entry in the zone section.
    pub zones: Vec<(String, u16, u16)>,
    pub prerequisites: Vec<Change>,
    pub changes: Vec<Change>,
    /// The code and data of each EDNS option. `None` leaves out the OPT record.
    pub options: Option<Vec<(u16, Vec<u8>)>>,
    pub edns_version: u8,
    pub algorithm: u8,
    pub validity: (u32, u32),
    pub signer_name: String,
    /// If this is set, the signature covers this name in place of `signer_name`, which is sent.
    pub signed_name: Option<String>,
}

impl Draft {
    /// Returns the first record of a type in the update section.
    pub fn first(&mut self, rtype: u16) -> &mut Change {
        self.changes
            .iter_mut()
            .find(|change| change.rtype == rtype)
            .unwrap()
    }

    /// Removes every record of a type from the update section.
    pub fn without(&mut self, rtype: u16) {
        self.changes.retain(|change| change.rtype != rtype);
    }

    pub fn unsigned(&self) -> Vec<u8> {
        let opt = self
            .options
            .as_ref()
            .map(|options| Change::opt(1272, self.edns_version, options));
        message(
            self.id,
            UPDATE_FLAGS,
            &self.zones,
            [&self.prerequisites, &self.changes, opt.as_slice()],
        )
    }

    /// Encodes the message with a SIG(0) record at its end.
    pub fn sign(&self, signer: &Signer) -> Vec<u8> {
        let mut message = self.unsigned();
        let (inception, expiration) = self.validity;
        // The type covered, the labels, the original TTL and the key tag are all zero.
        let fixed = [
            &[0, 0, self.algorithm, 0, 0, 0, 0, 0][..],
            &expiration.to_be_bytes(),
            &inception.to_be_bytes(),
            &[0, 0],
        ]
        .concat();
        let signed_name = wire_name(self.signed_name.as_ref().unwrap_or(&self.signer_name));
        let signature = signer.sign(&[&fixed[..], &signed_name, &message].concat());
        let data = [fixed, wire_name(&self.signer_name), signature].concat();
        message.extend(
            Change {
                owner: ".".into(),
                rtype: rtype::SIG,
                class: class::ANY,
                ttl: 0,
                data,
            }
            .encode(),
        );
        // This is the low byte of ARCOUNT, which the signature covers without the SIG record.
        message[11] += 1;
        message
    }
}

#[derive(Clone, Debug)]
pub struct Query {
    pub flags: u16,
    /// The name, type and class of each question.
    pub questions: Vec<(String, u16, u16)>,
    /// The UDP payload size in the OPT record. `None` leaves that record out.
    pub udp_size: Option<u16>,
    pub options: Vec<(u16, Vec<u8>)>,
}

impl Query {
    pub fn new(name: &str, rtype: u16) -> Self {
        Self {
            flags: QUERY_FLAGS,
            questions: Vec::new(),
            udp_size: Some(1232),
            options: Vec::new(),
        }
        .and(name, rtype)
    }

    /// Adds another question.
    pub fn and(mut self, name: &str, rtype: u16) -> Self {
        self.questions.push((crate::full(name), rtype, class::IN));
        self
    }

    pub fn without_edns(self) -> Self {
        Self {
            udp_size: None,
            ..self
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let opt = self
            .udp_size
            .map(|size| Change::opt(size, 0, &self.options));
        message(
            next_id(),
            self.flags,
            &self.questions,
            [&[], &[], opt.as_slice()],
        )
    }
}

fn message(
    id: u16,
    flags: u16,
    questions: &[(String, u16, u16)],
    sections: [&[Change]; 3],
) -> Vec<u8> {
    let counts = sections.map(|section| section.len() as u16);
    let mut bytes: Vec<u8> = [id, flags, questions.len() as u16]
        .iter()
        .chain(&counts)
        .flat_map(|number| number.to_be_bytes())
        .collect();
    for (name, rtype, class) in questions {
        bytes.extend(
            [
                &wire_name(name)[..],
                &rtype.to_be_bytes(),
                &class.to_be_bytes(),
            ]
            .concat(),
        );
    }
    bytes.extend(sections.into_iter().flatten().flat_map(Change::encode));
    bytes
}
