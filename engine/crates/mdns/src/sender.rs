//! Sends on one interface, and remembers what was multicast there.

use std::net::SocketAddr;

use srp_registry::Millis;

use crate::budget::{Budget, Share};
use crate::group::Form;
use crate::packer::{Packed, Packer};
use crate::recent::Recent;
use crate::record::{MAX_TTL, Record, RecordId};
use crate::{Context, Datagram, Event, Family, Interface, Output};

/// A record is multicast at most once in this time, except to defend it (RFC 6762 §6).
pub(crate) const MULTICAST_GAP: Millis = 1000;
/// A record that has not been multicast for a quarter of its TTL is not sent by unicast (§5.4).
const MEMORY_SPAN: Millis = MAX_TTL as Millis * 1000 / 4;
/// This is about a second of answers at the rate that one thread can give them.
const MAX_REMEMBERED: usize = 28_000;

pub(crate) struct Sender {
    pub interface: Interface,
    pub budget: Budget,
    multicast_v4: Recent<RecordId>,
    multicast_v6: Recent<RecordId>,
}

impl Sender {
    pub(crate) fn new(interface: Interface) -> Self {
        Self {
            interface,
            budget: Budget::default(),
            multicast_v4: Recent::new(MEMORY_SPAN, MAX_REMEMBERED),
            multicast_v6: Recent::new(MEMORY_SPAN, MAX_REMEMBERED),
        }
    }

    /// A packer for up to `room` packets of this interface's size.
    pub(crate) fn packer(&self, form: Form, room: usize, cx: &Context<'_>) -> Packer {
        Packer::new(
            form,
            self.interface.payload_bytes(),
            cx.settings.tsr_option,
            room,
        )
    }

    /// How many messages [`Self::push`] may take now.
    pub(crate) fn push_room(&mut self, share: Share, cx: &Context<'_>) -> usize {
        self.budget.packet_room(share, cx) / self.interface.families.len().max(1)
    }

    /// Multicasts in every family, at the cost of the packet budget.
    pub(crate) fn push(&mut self, packets: &[Packed], now: Millis, out: &mut Output) {
        for family in self.interface.families.clone() {
            self.budget.packets.spend(packets.len(), now);
            self.multicast(family, packets.to_vec(), now, out);
        }
    }

    pub(crate) fn multicast(
        &mut self,
        family: Family,
        packets: Vec<Packed>,
        now: Millis,
        out: &mut Output,
    ) {
        for packet in packets {
            for record in packet.group.records() {
                self.note_multicast(family, record, now);
            }
            self.send(family.group(), packet.bytes, out);
        }
    }

    pub(crate) fn send(&self, to: SocketAddr, bytes: Vec<u8>, out: &mut Output) {
        out.note(if to.ip().is_multicast() {
            Event::SentMulticast
        } else {
            Event::SentUnicast
        });
        let interface = self.interface.index;
        out.datagrams.push(Datagram {
            interface,
            to,
            bytes,
        });
    }

    /// Notes that the link has heard a record, from us or from another responder.
    pub(crate) fn note_multicast(&mut self, family: Family, record: &Record, now: Millis) {
        let memory = match family {
            Family::V4 => &mut self.multicast_v4,
            Family::V6 => &mut self.multicast_v6,
        };
        match record.ttl {
            0 => memory.forget(&record.id),
            _ => memory.note(record.id, now),
        }
    }

    pub(crate) fn last_multicast(
        &self,
        family: Family,
        record: &Record,
        now: Millis,
    ) -> Option<Millis> {
        match family {
            Family::V4 => self.multicast_v4.last(&record.id, now),
            Family::V6 => self.multicast_v6.last(&record.id, now),
        }
    }

    /// Whether the record was multicast in this family at `since` or later.
    pub(crate) fn was_multicast(
        &self,
        family: Family,
        record: &Record,
        since: Millis,
        now: Millis,
    ) -> bool {
        (self.last_multicast(family, record, now)).is_some_and(|last| last >= since)
    }
}

/// The earliest time of a multicast that still holds its record back at `now`.
pub(crate) fn start_of_gap(gap: Millis, now: Millis) -> Millis {
    (now + 1).saturating_sub(gap)
}
