//! Parses replies without the engine's message parser, and checks that hickory can read them too.

use std::net::IpAddr;

use srp_wire::{Name, character_strings, rtype};

use crate::{EXTENDED_ERROR, UPDATE_LEASE};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub owner: String,
    pub rtype: u16,
    pub ttl: u32,
    /// The data as text, or empty for a type that [`Reply`] does not decode. The strings of a TXT
    /// record are joined by `|`, and the text of an SOA record ends at the serial number.
    pub text: String,
    pub data: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub id: u16,
    pub flags: u16,
    /// The response code, with its upper bits from the OPT record.
    pub rcode: u16,
    /// The length of the message in bytes.
    pub len: usize,
    pub questions: Vec<(String, u16)>,
    pub answers: Vec<Record>,
    pub authority: Vec<Record>,
    /// The additional section, without the OPT record.
    pub additional: Vec<Record>,
    /// The code and data of each EDNS option, or `None` if the reply has no OPT record.
    pub options: Option<Vec<(u16, Vec<u8>)>>,
}

impl Reply {
    /// Parses a reply of the engine, and panics if it is malformed or compresses an SRV target.
    pub fn parse(bytes: &[u8]) -> Self {
        let reply = Self::parse_leniently(bytes);
        for srv in reply
            .answers
            .iter()
            .chain(&reply.additional)
            .filter(|record| record.rtype == rtype::SRV)
        {
            let target = Name::from_labels(&srv.data[6..srv.data.len() - 1]);
            assert!(target.is_well_formed(), "an SRV target is never compressed");
        }
        reply
    }

    /// Parses a reply of another server, which may compress SRV targets.
    pub fn parse_leniently(bytes: &[u8]) -> Self {
        let mut reader = Reader { bytes, at: 0 };
        let id = reader.u16();
        let flags = reader.u16();
        let [questions, answers, authority, additional] = [(); 4].map(|()| reader.u16());
        assert!(flags & 0x8000 != 0, "QR is set");
        // hickory rejects unassigned opcodes, so it checks only replies to QUERY (0) and UPDATE (5).
        let opcode = flags >> 11 & 15;
        if matches!(opcode, 0 | 5) {
            hickory_proto::op::Message::from_vec(bytes).expect("hickory reads the reply");
        }
        let mut reply = Self {
            id,
            flags,
            rcode: flags & 15,
            len: bytes.len(),
            questions: (0..questions).map(|_| reader.question()).collect(),
            answers: reader.records(answers),
            authority: reader.records(authority),
            additional: reader.records(additional),
            options: None,
        };
        assert_eq!(reader.at, bytes.len(), "nothing follows the last record");
        if let Some(position) = reply
            .additional
            .iter()
            .position(|record| record.rtype == rtype::OPT)
        {
            let opt = reply.additional.remove(position);
            reply.rcode |= ((opt.ttl >> 24) << 4) as u16;
            reply.options = Some(edns_options(&opt.data));
        }
        reply
    }

    pub fn is_truncated(&self) -> bool {
        self.flags & 0x0200 != 0
    }

    pub fn is_authoritative(&self) -> bool {
        self.flags & 0x0400 != 0
    }

    pub fn option(&self, code: u16) -> Option<&[u8]> {
        self.options
            .iter()
            .flatten()
            .find(|option| option.0 == code)
            .map(|option| &option.1[..])
    }

    /// Returns the lease and the key lease of the Update Lease option, as far as they are present.
    pub fn leases(&self) -> Vec<u32> {
        self.option(UPDATE_LEASE)
            .unwrap_or_default()
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u32::from_be_bytes)
            .collect()
    }

    /// Returns the text of the Extended DNS Error, which is empty if the reply has none.
    pub fn cause(&self) -> String {
        self.option(EXTENDED_ERROR)
            .map(|error| String::from_utf8(error[2..].into()).unwrap())
            .unwrap_or_default()
    }

    /// Returns the data of the answers as sorted text.
    pub fn texts(&self) -> Vec<String> {
        let mut texts: Vec<_> = self
            .answers
            .iter()
            .map(|record| record.text.clone())
            .collect();
        texts.sort();
        texts
    }
}

/// Splits the data of an OPT record into the code and data of each option.
fn edns_options(bytes: &[u8]) -> Vec<(u16, Vec<u8>)> {
    let mut reader = Reader { bytes, at: 0 };
    let mut options = Vec::new();
    while reader.at < bytes.len() {
        let code = reader.u16();
        options.push((code, reader.length_prefixed().to_vec()));
    }
    options
}

/// A position in a DNS message. Reading past the end panics.
struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> &'a [u8] {
        self.at += len;
        &self.bytes[self.at - len..self.at]
    }

    fn u16(&mut self) -> u16 {
        u16::from_be_bytes(self.take(2).try_into().unwrap())
    }

    fn u32(&mut self) -> u32 {
        u32::from_be_bytes(self.take(4).try_into().unwrap())
    }

    /// Reads a 16-bit length, and then that many bytes.
    fn length_prefixed(&mut self) -> &'a [u8] {
        let len = self.u16();
        self.take(len.into())
    }

    /// Returns a second reader of the same message, at another offset.
    fn at(&self, at: usize) -> Self {
        Self { at, ..*self }
    }

    /// Reads a name, following compression pointers. The root is the empty text.
    fn name(&mut self) -> String {
        let mut text = String::new();
        loop {
            match self.bytes[self.at] {
                0xc0.. => {
                    let target = usize::from(self.u16() & 0x3fff);
                    return text + &self.at(target).name();
                }
                len => match self.take(1 + usize::from(len)) {
                    [0] => return text,
                    label => text += &format!("{}.", Name::from_labels(label)),
                },
            }
        }
    }

    fn question(&mut self) -> (String, u16) {
        let name = self.name();
        let rtype = self.u16();
        let _class = self.u16();
        (name, rtype)
    }

    fn records(&mut self, count: u16) -> Vec<Record> {
        (0..count).map(|_| self.record()).collect()
    }

    fn record(&mut self) -> Record {
        let owner = self.name();
        let rtype = self.u16();
        let _class = self.u16();
        let ttl = self.u32();
        let data = self.length_prefixed();
        let mut rdata = self.at(self.at - data.len());
        let text = match rtype {
            rtype::A => IpAddr::from(<[u8; 4]>::try_from(data).unwrap()).to_string(),
            rtype::AAAA => IpAddr::from(<[u8; 16]>::try_from(data).unwrap()).to_string(),
            rtype::PTR | rtype::NS | rtype::CNAME => rdata.name(),
            rtype::SOA => format!("{} {} {}", rdata.name(), rdata.name(), rdata.u32()),
            rtype::TXT => character_strings(data)
                .map(String::from_utf8_lossy)
                .collect::<Vec<_>>()
                .join("|"),
            rtype::SRV => {
                let priority = rdata.u16();
                let weight = rdata.u16();
                let port = rdata.u16();
                format!("{priority} {weight} {port} {}", rdata.name())
            }
            _ => String::new(),
        };
        Record {
            owner,
            rtype,
            ttl,
            text,
            data: data.into(),
        }
    }
}
