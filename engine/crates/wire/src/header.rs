//! The fixed twelve bytes at the start of every message (RFC 1035 §4.1.1).

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

const RESPONSE: u16 = 0x8000;
const OPCODE: u16 = 0x7800;
const AUTHORITATIVE: u16 = 0x0400;
const TRUNCATED: u16 = 0x0200;
const RECURSION_DESIRED: u16 = 0x0100;
const CHECKING_DISABLED: u16 = 0x0010;
const RCODE: u16 = 0x000f;

/// A message header.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Header {
    id: U16,
    flags: U16,
    /// The entry counts of the question, answer, authority and additional sections.
    pub(crate) counts: [U16; 4],
}

/// The opcodes that the engine distinguishes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opcode {
    /// A standard query.
    Query,
    /// A DNS Update (RFC 2136).
    Update,
    /// Any other opcode, including STATUS.
    Other,
}

/// The response codes that the engine sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "the names are IANA's")]
pub enum Rcode {
    NoError = 0,
    FormErr = 1,
    ServFail = 2,
    NxDomain = 3,
    NotImp = 4,
    Refused = 5,
    YxDomain = 6,
    NotAuth = 9,
    NotZone = 10,
    BadVers = 16,
}

impl Rcode {
    /// The name that `dig` prints.
    pub const fn name(self) -> &'static str {
        match self {
            Self::NoError => "NOERROR",
            Self::FormErr => "FORMERR",
            Self::ServFail => "SERVFAIL",
            Self::NxDomain => "NXDOMAIN",
            Self::NotImp => "NOTIMP",
            Self::Refused => "REFUSED",
            Self::YxDomain => "YXDOMAIN",
            Self::NotAuth => "NOTAUTH",
            Self::NotZone => "NOTZONE",
            Self::BadVers => "BADVERS",
        }
    }
}

impl Header {
    /// Size on the wire.
    pub const LEN: usize = size_of::<Self>();

    /// The header of a request. It is `None` for a response and for a message shorter than a
    /// header, neither of which gets a reply.
    pub fn of_request(bytes: &[u8]) -> Option<Self> {
        let (header, _) = Self::read_from_prefix(bytes).ok()?;
        (header.flags.get() & RESPONSE == 0).then_some(header)
    }

    /// The header of a message that starts an exchange, or that answers none as in multicast DNS.
    pub(crate) fn standalone(id: u16, is_response: bool) -> Self {
        let flags = if is_response {
            RESPONSE | AUTHORITATIVE
        } else {
            0
        };
        Self {
            id: id.into(),
            flags: flags.into(),
            counts: [U16::ZERO; 4],
        }
    }

    /// The number that pairs a reply with its request.
    pub fn id(&self) -> u16 {
        self.id.get()
    }

    /// The QR bit.
    pub fn is_response(&self) -> bool {
        self.flags.get() & RESPONSE != 0
    }

    /// The TC bit.
    pub fn is_truncated(&self) -> bool {
        self.flags.get() & TRUNCATED != 0
    }

    /// The RD bit.
    pub fn wants_recursion(&self) -> bool {
        self.flags.get() & RECURSION_DESIRED != 0
    }

    /// Whether the response code is other than NOERROR.
    pub fn has_error(&self) -> bool {
        self.flags.get() & RCODE != 0
    }

    /// The opcode.
    pub fn opcode(&self) -> Opcode {
        match (self.flags.get() & OPCODE) >> 11 {
            0 => Opcode::Query,
            5 => Opcode::Update,
            _ => Opcode::Other,
        }
    }

    /// The number of entries in the question section, which an update calls the zone section.
    pub fn question_count(&self) -> u16 {
        self.counts[0].get()
    }

    /// The number of records in the answer section, which an update uses for prerequisites.
    pub fn prerequisite_count(&self) -> u16 {
        self.counts[1].get()
    }

    /// The number of records in the additional section.
    pub fn additional_count(&self) -> u16 {
        self.counts[3].get()
    }

    /// The header of an empty NOERROR reply to this request.
    pub(crate) fn reply(&self) -> Self {
        // In an update the RD and CD positions are reserved and must be zero.
        let copied = match self.opcode() {
            Opcode::Query => OPCODE | RECURSION_DESIRED | CHECKING_DISABLED,
            _ => OPCODE,
        };
        Self {
            id: self.id,
            flags: (self.flags.get() & copied | RESPONSE).into(),
            counts: [U16::ZERO; 4],
        }
    }

    pub(crate) fn set_authoritative(&mut self) {
        self.flags |= U16::new(AUTHORITATIVE);
    }

    pub(crate) fn set_truncated(&mut self) {
        self.flags |= U16::new(TRUNCATED);
    }

    pub(crate) fn set_rcode(&mut self, rcode: Rcode) {
        self.flags
            .set(self.flags.get() & !RCODE | rcode as u16 & RCODE);
    }
}
