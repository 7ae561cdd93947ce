//! Builds updates and queries, right or wrong. Nothing is compressed; the captures cover that.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU16, Ordering};

use srp_wire::{NameBuf, class, rtype};

use crate::{RAS, Signer, ZONE, in_zone};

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

#[derive(Clone, Debug, PartialEq)]
pub struct Service {
    /// `<instance>._service._protocol`.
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

/// `_service._protocol` of an instance's name.
pub(crate) fn service_type(instance: &str) -> String {
    instance
        .parse::<NameBuf>()
        .unwrap()
        .as_name()
        .parent()
        .to_string()
}

/// A valid SRP Update, in a device's terms.
#[derive(Clone, Debug)]
pub struct Update {
    pub id: u16,
    pub zone: String,
    pub host: String,
    pub addresses: Vec<IpAddr>,
    pub services: Vec<Service>,
    pub removed: Vec<String>,
    pub lease: u32,
    pub key_lease: u32,
    pub ttl: u32,
    pub removes_all: bool,
    /// Inception and expiration.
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

    pub fn ras(self) -> Self {
        Self {
            removes_all: true,
            ..self
        }
    }

    pub fn sign(&self, signer: &Signer) -> Vec<u8> {
        self.draft(signer).sign(signer)
    }

    /// The records, for a test to spoil before signing.
    pub fn draft(&self, signer: &Signer) -> Draft {
        let name = |name: &str| in_zone(name, &self.zone);
        let add = |owner: &str, rtype, data| Change {
            owner: name(owner),
            rtype,
            class: class::IN,
            ttl: self.ttl,
            data,
        };
        let clear = |owner: &str| Change {
            class: class::ANY,
            ttl: 0,
            ..add(owner, rtype::ANY, Vec::new())
        };
        let mut changes = Vec::new();
        for instance in &self.removed {
            let pointer = add(
                &service_type(instance),
                rtype::PTR,
                wire_name(&name(instance)),
            );
            changes.extend([
                Change {
                    class: class::NONE,
                    ttl: 0,
                    ..pointer
                },
                clear(instance),
            ]);
        }
        for Service {
            name: instance,
            port,
            txt,
            subtypes,
        } in &self.services
        {
            let parent = service_type(instance);
            let owners = subtypes
                .iter()
                .map(|label| format!("{label}._sub.{parent}"));
            changes.extend(
                [parent.clone()]
                    .into_iter()
                    .chain(owners)
                    .map(|owner| add(&owner, rtype::PTR, wire_name(&name(instance)))),
            );
            let srv = [
                &[0; 4][..],
                &port.to_be_bytes(),
                &wire_name(&name(&self.host)),
            ]
            .concat();
            let strings = txt
                .iter()
                .flat_map(|text| [&[text.len() as u8], text.as_bytes()].concat());
            changes.extend([
                clear(instance),
                add(instance, rtype::SRV, srv),
                add(instance, rtype::TXT, strings.collect()),
            ]);
        }
        changes.push(clear(&self.host));
        changes.extend(self.addresses.iter().map(|address| match address {
            IpAddr::V4(v4) => add(&self.host, rtype::A, v4.octets().into()),
            IpAddr::V6(v6) => add(&self.host, rtype::AAAA, v6.octets().into()),
        }));
        changes.push(add(&self.host, rtype::KEY, signer.key_data()));
        let mut options = vec![(
            2,
            [self.lease, self.key_lease].map(u32::to_be_bytes).concat(),
        )];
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
            signer_name: name(&self.host),
            signed_name: None,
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

/// Any DNS Update.
#[derive(Clone, Debug)]
pub struct Draft {
    pub id: u16,
    pub zones: Vec<(String, u16, u16)>,
    pub prerequisites: Vec<Change>,
    pub changes: Vec<Change>,
    /// `None` leaves out the OPT record.
    pub options: Option<Vec<(u16, Vec<u8>)>>,
    pub edns_version: u8,
    pub algorithm: u8,
    pub validity: (u32, u32),
    pub signer_name: String,
    /// The signer's name as signed, if not as sent.
    pub signed_name: Option<String>,
}

impl Draft {
    /// The first record of a type.
    pub fn first(&mut self, rtype: u16) -> &mut Change {
        self.changes
            .iter_mut()
            .find(|change| change.rtype == rtype)
            .unwrap()
    }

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
            0x2800,
            &self.zones,
            [&self.prerequisites, &self.changes, opt.as_slice()],
        )
    }

    pub fn sign(&self, signer: &Signer) -> Vec<u8> {
        let mut message = self.unsigned();
        let (inception, expiration) = self.validity;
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
        message[11] += 1;
        message
    }
}

#[derive(Clone, Debug)]
pub struct Query {
    pub flags: u16,
    pub questions: Vec<(String, u16, u16)>,
    /// `None` sends no EDNS.
    pub udp_size: Option<u16>,
    pub options: Vec<(u16, Vec<u8>)>,
}

impl Query {
    pub fn new(name: &str, rtype: u16) -> Self {
        Self {
            flags: 0x0100,
            questions: Vec::new(),
            udp_size: Some(1232),
            options: Vec::new(),
        }
        .and(name, rtype)
    }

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
