//! Browse and resolve queries mixed in with the updates, as controllers would send them.

use std::io;

use hickory_proto::op::{Header, MessageType, ResponseCode};
use hickory_proto::rr::RecordType;
use hickory_proto::serialize::binary::BinDecodable;

use super::pending::{Holder, QUERY_TIMEOUT, Ticket};
use super::worker::Worker;
use crate::device::fleet::Scratch;
use crate::device::profile::Identity;
use crate::dice::{Dice, Purpose};

impl Worker<'_> {
    /// Sends the queries that go with one update, which was scheduled for `due`.
    pub(super) fn mix_in_queries(&mut self, dice: Dice, due: u64, now: u64) -> io::Result<()> {
        let kinds = [
            (
                Purpose::Browse,
                self.mix.browses_per_update,
                RecordType::PTR,
            ),
            (
                Purpose::Resolve,
                self.mix.resolves_per_update,
                RecordType::SRV,
            ),
        ];
        for (purpose, per_update, kind) in kinds {
            let dice = dice.of(purpose);
            for number in 0..(per_update + dice.fraction()) as u32 {
                self.ask(kind, dice.with(number), due, now)?;
            }
        }
        Ok(())
    }

    /// Browses a type or subtype of a random device's service, or resolves that service.
    fn ask(&mut self, kind: RecordType, dice: Dice, due: u64, now: u64) -> io::Result<()> {
        let roster = &self.context.fleet.roster;
        let slot = dice.below(self.devices.len() as u64) as u32;
        let index = self.share.first_index + slot;
        let identity = self.devices[slot as usize]
            .registered_as(index)
            .unwrap_or(Identity {
                index,
                ..Identity::default()
            });
        let Scratch {
            description,
            writer,
        } = &mut self.scratch;
        roster.describe(identity, description);
        let Some(service) = description
            .services
            .get(dice.with(1u8).below(description.services.len() as u64) as usize)
        else {
            return Ok(());
        };
        let [name, protocol] = &service.kind;
        let labels: &[&[u8]] = match service
            .subtypes
            .get(dice.with(2u8).below(service.subtypes.len() as u64 + 1) as usize)
        {
            _ if kind == RecordType::SRV => &[&service.instance, name, protocol],
            Some(subtype) => &[subtype, b"_sub", name, protocol],
            None => &[name, protocol],
        };
        let ids = || {
            self.next_query_id = self.next_query_id.wrapping_add(1);
            self.next_query_id
        };
        let holder = Holder::Query {
            due,
            expires: now + QUERY_TIMEOUT,
        };
        let ticket = self
            .pending
            .claim(&mut self.link, slot % self.lanes, holder, ids)?;
        self.link.queue(
            ticket.lane,
            writer.query(ticket.id, labels, &roster.zone, kind),
        );
        self.tally.queries.sent += 1;
        Ok(())
    }

    pub(super) fn hear_answer(&mut self, ticket: Ticket, bytes: &[u8], latency: u64) {
        let Some(header) = Header::from_bytes(bytes)
            .ok()
            .filter(|header| header.metadata.message_type == MessageType::Response)
        else {
            self.tally.counts.malformed_replies += 1;
            return;
        };
        self.pending.release(ticket);
        self.tally.query_latency.record(latency);
        let counts = &mut self.tally.queries;
        counts.truncated += u64::from(header.metadata.truncation);
        match header.metadata.response_code {
            // A device that is not back yet has no records.
            ResponseCode::NoError | ResponseCode::NXDomain => counts.answered += 1,
            _ => counts.failed += 1,
        }
    }
}
