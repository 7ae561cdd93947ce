//! What the client and the server both need of a CoAP message, beyond what coap-lite has.

use coap_lite::option_value::OptionValueU32;
use coap_lite::{CoapOption, MessageClass, MessageType, Packet};

use crate::link::{Outgoing, Route};

pub(super) const WELL_KNOWN_CORE: [&str; 2] = [".well-known", "core"];
/// The content format `application/link-format`.
pub(super) const LINK_FORMAT: u32 = 40;

/// The value of a Block2 option. coap-lite's own type holds only two of its three bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Block {
    pub(super) number: u32,
    pub(super) has_more: bool,
    pub(super) exponent: u8,
}

impl Block {
    /// The first block, in the largest size: 1,024 bytes.
    pub(super) const FIRST: Self = Self {
        number: 0,
        has_more: false,
        exponent: 6,
    };

    /// It is an error if the option is repeated or too long, or has the reserved size.
    pub(super) fn of(packet: &Packet) -> Result<Option<Self>, ()> {
        let mut values = values(packet, CoapOption::Block2);
        let Some(bytes) = values.next() else {
            return Ok(None);
        };
        let value = number(packet, CoapOption::Block2).ok_or(())?;
        if bytes.len() > 3 || values.next().is_some() || value & 7 == 7 {
            return Err(());
        }
        Ok(Some(Self {
            number: value >> 4,
            has_more: value & 8 != 0,
            exponent: (value & 7) as u8,
        }))
    }

    pub(super) fn add_to(self, packet: &mut Packet) {
        let value = self.number << 4 | u32::from(self.has_more) << 3 | u32::from(self.exponent);
        packet.add_option_as(CoapOption::Block2, OptionValueU32(value));
    }

    pub(super) fn size(self) -> usize {
        16 << self.exponent
    }

    pub(super) fn offset(self) -> usize {
        self.number as usize * self.size()
    }
}

pub(super) fn values(packet: &Packet, option: CoapOption) -> impl Iterator<Item = &[u8]> {
    packet
        .get_option(option)
        .into_iter()
        .flatten()
        .map(Vec::as_slice)
}

pub(super) fn number(packet: &Packet, option: CoapOption) -> Option<u32> {
    let value = packet.get_first_option_as::<OptionValueU32>(option)?;
    value.ok().map(|value| value.0)
}

/// Whether the message has a critical option that is not among `known`.
pub(super) fn has_unknown_critical(packet: &Packet, known: &[CoapOption]) -> bool {
    let mut numbers = packet.options().map(|(number, _)| *number);
    numbers.any(|number| number % 2 == 1 && !known.contains(&number.into()))
}

/// Returns `None` for a malformed message or another version.
pub(super) fn read(bytes: &[u8]) -> Option<Packet> {
    let packet = Packet::from_bytes(bytes).ok()?;
    (packet.header.get_version() == 1).then_some(packet)
}

pub(super) fn new(kind: MessageType, code: MessageClass, id: u16, token: &[u8]) -> Packet {
    let mut packet = Packet::new();
    packet.header.set_type(kind);
    packet.header.code = code;
    packet.header.message_id = id;
    packet.set_token(token.to_vec());
    packet
}

/// An empty acknowledgement or reset for `bytes`, if that is a confirmable message of version 1.
pub(super) fn receipt(kind: MessageType, bytes: &[u8]) -> Option<Packet> {
    const VERSION_1_CONFIRMABLE: u8 = 0b0100;
    let &[first, _, high, low] = bytes.first_chunk()?;
    let id = u16::from_be_bytes([high, low]);
    (first >> 4 == VERSION_1_CONFIRMABLE).then(|| new(kind, MessageClass::Empty, id, &[]))
}

pub(super) fn outgoing(packet: &Packet, route: Route) -> Option<Outgoing> {
    let bytes = packet.to_bytes().ok()?;
    Some(Outgoing { bytes, route })
}
