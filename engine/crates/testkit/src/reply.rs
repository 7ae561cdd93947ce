//! Reads replies, with a parser of its own that hickory checks.

use std::net::IpAddr;

use srp_wire::{Name, character_strings, rtype};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Record {
    pub owner: String,
    pub rtype: u16,
    pub ttl: u32,
    /// Addresses, names and numbers as text; the strings of a TXT record joined by `|`.
    pub text: String,
    pub data: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub id: u16,
    pub flags: u16,
    /// With the high bits from the OPT record.
    pub rcode: u16,
    pub len: usize,
    pub questions: Vec<(String, u16)>,
    pub answers: Vec<Record>,
    pub authority: Vec<Record>,
    /// Without the OPT record.
    pub additional: Vec<Record>,
    /// `None` without an OPT record.
    pub options: Option<Vec<(u16, Vec<u8>)>>,
}

impl Reply {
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

    /// For another server's reply.
    pub fn parse_leniently(bytes: &[u8]) -> Self {
        let mut reader = Reader { bytes, at: 0 };
        let [id, flags, questions, answers, authority, additional] =
            [(); 6].map(|()| reader.number());
        assert!(flags & 0x8000 != 0, "QR is set");
        // hickory knows only the assigned opcodes.
        if matches!(flags >> 11 & 15, 0 | 5) {
            hickory_proto::op::Message::from_vec(bytes).expect("hickory reads the reply");
        }
        let mut reply = Self {
            id,
            flags,
            rcode: flags & 15,
            len: bytes.len(),
            ..Self::default()
        };
        reply.questions = (0..questions)
            .map(|_| (reader.name(), [reader.number(), reader.number()][0]))
            .collect();
        [reply.answers, reply.authority, reply.additional] = [answers, authority, additional]
            .map(|count| (0..count).map(|_| reader.record()).collect());
        assert_eq!(reader.at, bytes.len(), "nothing follows the last record");
        if let Some(position) = reply
            .additional
            .iter()
            .position(|record| record.rtype == rtype::OPT)
        {
            let opt = reply.additional.remove(position);
            reply.rcode |= ((opt.ttl >> 24) << 4) as u16;
            let mut reader = Reader {
                bytes: &opt.data,
                at: 0,
            };
            let next = || {
                (reader.at < opt.data.len()).then(|| (reader.number(), reader.counted().to_vec()))
            };
            reply.options = Some(std::iter::from_fn(next).collect());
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

    /// The values of the Update Lease option.
    pub fn leases(&self) -> Vec<u32> {
        self.option(2)
            .unwrap_or_default()
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(u32::from_be_bytes)
            .collect()
    }

    /// The text of the Extended DNS Error.
    pub fn cause(&self) -> String {
        self.option(15)
            .map(|error| String::from_utf8(error[2..].into()).unwrap())
            .unwrap_or_default()
    }

    /// The answers' data, sorted.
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

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> &'a [u8] {
        self.at += len;
        &self.bytes[self.at - len..self.at]
    }

    fn number(&mut self) -> u16 {
        u16::from_be_bytes(self.take(2).try_into().unwrap())
    }

    fn long(&mut self) -> u32 {
        u32::from_be_bytes(self.take(4).try_into().unwrap())
    }

    fn counted(&mut self) -> &'a [u8] {
        let len = self.number();
        self.take(len.into())
    }

    fn name(&mut self) -> String {
        let mut text = String::new();
        loop {
            match self.bytes[self.at] {
                0xc0.. => {
                    return text
                        + &Reader {
                            bytes: self.bytes,
                            at: usize::from(self.number() & 0x3fff),
                        }
                        .name();
                }
                len => match self.take(1 + usize::from(len)) {
                    [0] => return text,
                    label => text += &format!("{}.", Name::from_labels(label)),
                },
            }
        }
    }

    fn record(&mut self) -> Record {
        let (owner, rtype, _class, ttl, data) = (
            self.name(),
            self.number(),
            self.number(),
            self.long(),
            self.counted(),
        );
        let mut inside = Reader {
            bytes: self.bytes,
            at: self.at - data.len(),
        };
        let text = match rtype {
            rtype::A => IpAddr::from(<[u8; 4]>::try_from(data).unwrap()).to_string(),
            rtype::AAAA => IpAddr::from(<[u8; 16]>::try_from(data).unwrap()).to_string(),
            rtype::PTR | rtype::NS | rtype::CNAME => inside.name(),
            rtype::SOA => format!("{} {} {}", inside.name(), inside.name(), inside.long()),
            rtype::TXT => character_strings(data)
                .map(String::from_utf8_lossy)
                .collect::<Vec<_>>()
                .join("|"),
            rtype::SRV => {
                format!(
                    "{} {} {} {}",
                    inside.number(),
                    inside.number(),
                    inside.number(),
                    inside.name()
                )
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
