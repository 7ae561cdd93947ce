//! Builds mDNS packets by hand, and reads the proxy's with the test kit's parser.

use std::net::{IpAddr, SocketAddr};

use srp_mdns::Datagram;
use srp_registry::Millis;
use srp_testkit::{Record, Reply, rtype, wire_name};
use srp_wire::{Entry, Packet};

fn local(name: &str) -> Vec<u8> {
    wire_name(&format!("{name}.local."))
}

/// A record under `local.`.
#[derive(Clone)]
pub(crate) struct Rr {
    pub owner: String,
    pub rtype: u16,
    pub ttl: u32,
    pub data: Vec<u8>,
}

impl Rr {
    pub(crate) fn new(owner: &str, rtype: u16, data: Vec<u8>) -> Self {
        Self {
            owner: owner.into(),
            rtype,
            ttl: 120,
            data,
        }
    }

    pub(crate) fn address(owner: &str, address: &str) -> Self {
        match address.parse().unwrap() {
            IpAddr::V4(v4) => Self::new(owner, rtype::A, v4.octets().into()),
            IpAddr::V6(v6) => Self::new(owner, rtype::AAAA, v6.octets().into()),
        }
    }

    pub(crate) fn ptr(owner: &str, target: &str) -> Self {
        Self::new(owner, rtype::PTR, local(target))
    }

    pub(crate) fn srv(owner: &str, port: u16, target: &str) -> Self {
        Self::new(
            owner,
            rtype::SRV,
            [&[0; 4][..], &port.to_be_bytes(), &local(target)].concat(),
        )
    }

    pub(crate) fn txt(owner: &str, text: &str) -> Self {
        Self::new(
            owner,
            rtype::TXT,
            [&[text.len() as u8], text.as_bytes()].concat(),
        )
    }

    pub(crate) fn ttl(self, ttl: u32) -> Self {
        Self { ttl, ..self }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Mdns {
    pub id: u16,
    pub flags: u16,
    /// The name, type and class of each.
    pub questions: Vec<(String, u16, u16)>,
    pub answers: Vec<Rr>,
    pub authorities: Vec<Rr>,
}

impl Mdns {
    pub(crate) fn query(name: &str, rtype: u16) -> Self {
        Self {
            questions: vec![(name.into(), rtype, 1)],
            ..Self::default()
        }
    }

    pub(crate) fn probe(record: Rr) -> Self {
        Self {
            authorities: vec![record.clone()],
            ..Self::query(&record.owner, rtype::ANY)
        }
    }

    pub(crate) fn response(answers: impl IntoIterator<Item = Rr>) -> Self {
        Self {
            flags: 0x8400,
            ..Self::default()
        }
        .knowing(answers)
    }

    pub(crate) fn knowing(self, answers: impl IntoIterator<Item = Rr>) -> Self {
        Self {
            answers: answers.into_iter().collect(),
            ..self
        }
    }

    pub(crate) fn wanting_unicast(mut self) -> Self {
        self.questions[0].2 |= 0x8000;
        self
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let counts = [
            self.questions.len(),
            self.answers.len(),
            self.authorities.len(),
            0,
        ];
        let header = [self.id, self.flags]
            .into_iter()
            .chain(counts.map(|count| count as u16));
        let mut bytes: Vec<u8> = header.flat_map(u16::to_be_bytes).collect();
        for (name, rtype, class) in &self.questions {
            bytes.extend(local(name));
            bytes.extend(
                [rtype, class]
                    .into_iter()
                    .flat_map(|number| number.to_be_bytes()),
            );
        }
        for record in self.answers.iter().chain(&self.authorities) {
            let flushes = self.flags & 0x8000 != 0 && record.rtype != rtype::PTR;
            bytes.extend(local(&record.owner));
            bytes.extend(record.rtype.to_be_bytes());
            bytes.extend([if flushes { 0x80 } else { 0 }, 1]);
            bytes.extend(record.ttl.to_be_bytes());
            bytes.extend((record.data.len() as u16).to_be_bytes());
            bytes.extend(&record.data);
        }
        bytes
    }
}

/// A packet of the proxy. Its records read `NAME TTL TYPE DATA`, with no `.local.`. The type has a
/// `!` if the cache-flush bit is set.
#[derive(Debug)]
pub(crate) struct Sent {
    pub at: Millis,
    pub to: SocketAddr,
    pub bytes: Vec<u8>,
    pub is_query: bool,
    pub parsed: Reply,
    pub answers: Vec<String>,
    pub authorities: Vec<String>,
    pub additionals: Vec<String>,
}

impl Sent {
    pub(crate) fn new(Datagram { to, bytes, .. }: Datagram, at: Millis) -> Self {
        let mut as_response = bytes.clone();
        as_response[2] |= 0x80;
        let parsed = Reply::parse(&as_response);
        let mut flushes = Vec::new();
        let note_class = |entry| {
            if let Entry::Record(_, record) = entry {
                flushes.push(record.class & 0x8000 != 0);
            }
        };
        Packet::new(&bytes)
            .unwrap()
            .for_each_entry(note_class)
            .unwrap();
        let mut flushes = flushes.into_iter();
        let mut texts = |records: &[Record]| -> Vec<String> {
            records
                .iter()
                .map(|record| text(record, flushes.next().unwrap()))
                .collect()
        };
        Self {
            at,
            to,
            is_query: as_response != bytes,
            answers: texts(&parsed.answers),
            authorities: texts(&parsed.authority),
            additionals: texts(&parsed.additional),
            parsed,
            bytes,
        }
    }

    pub(crate) fn records(&self) -> impl Iterator<Item = &Record> {
        self.parsed.answers.iter().chain(&self.parsed.additional)
    }
}

fn text(record: &Record, flushes: bool) -> String {
    let (kind, data) = match record.rtype {
        rtype::A => ("A", record.text.clone()),
        rtype::AAAA => ("AAAA", record.text.clone()),
        rtype::PTR => ("PTR", record.text.clone()),
        rtype::SRV => ("SRV", record.text.clone()),
        rtype::TXT => ("TXT", record.text.clone()),
        rtype::KEY => ("KEY", "..".into()),
        rtype::NSEC => {
            let bitmap = record
                .data
                .strip_prefix(&wire_name(&record.owner)[..])
                .unwrap();
            ("NSEC", format!("{bitmap:02x?}"))
        }
        other => panic!("type {other}"),
    };
    let mark = if flushes { "!" } else { "" };
    format!("{} {} {kind}{mark} {data}", record.owner, record.ttl).replace(".local.", "")
}
