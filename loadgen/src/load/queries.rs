//! Browse and resolve queries mixed in with the updates, as controllers would send them.

use std::io;

use hickory_proto::op::{Header, MessageType, ResponseCode};
use hickory_proto::rr::RecordType;
use hickory_proto::serialize::binary::BinDecodable;

use super::message_ids::{Owner, QUERY_TIMEOUT, Transaction};
use super::worker::Worker;
use crate::device::fleet::Scratch;
use crate::device::profile::Identity;
use crate::seed::{Purpose, Seed};

impl Worker<'_> {
    /// Sends the queries that go with one update, which was scheduled for `due`.
    pub(super) fn mix_in_queries(&mut self, seed: Seed, due: u64, now: u64) -> io::Result<()> {
        let queries = [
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
        for (purpose, per_update, record_type) in queries {
            let seed = seed.of(purpose);
            for number in 0..(per_update + seed.fraction()) as u32 {
                self.send_query(record_type, seed.with(number), due, now)?;
            }
        }
        Ok(())
    }

    /// Picks a service of a random device. PTR browses its type or a subtype, and SRV resolves it.
    fn send_query(
        &mut self,
        record_type: RecordType,
        seed: Seed,
        due: u64,
        now: u64,
    ) -> io::Result<()> {
        let spec = &self.context.fleet.spec;
        let slot = seed.below(self.devices.len() as u64) as u32;
        let index = self.partition.first_index + slot;
        let identity = self.devices[slot as usize]
            .registered_as(index)
            .unwrap_or(Identity {
                index,
                ..Identity::default()
            });
        let socket = self.socket_of(slot);
        let Scratch {
            description,
            writer,
        } = &mut self.scratch;
        spec.describe(identity, description);
        let Some(service) = description
            .services
            .get(seed.with(1u8).below(description.services.len() as u64) as usize)
        else {
            return Ok(());
        };
        let [name, protocol] = &service.service_type;
        let labels: &[&[u8]] = match service
            .subtypes
            .get(seed.with(2u8).below(service.subtypes.len() as u64 + 1) as usize)
        {
            _ if record_type == RecordType::SRV => &[&service.instance, name, protocol],
            Some(subtype) => &[subtype, b"_sub", name, protocol],
            None => &[name, protocol],
        };
        let ids = || {
            self.next_query_id = self.next_query_id.wrapping_add(1);
            self.next_query_id
        };
        let owner = Owner::Query {
            due,
            expires: now + QUERY_TIMEOUT,
        };
        let transaction = self.message_ids.claim(&mut self.pool, socket, owner, ids)?;
        self.pool.queue(
            transaction.socket_index,
            writer.query(transaction.id, labels, &spec.zone, record_type),
        );
        self.stats.queries.sent += 1;
        Ok(())
    }

    pub(super) fn handle_query_reply(
        &mut self,
        transaction: Transaction,
        bytes: &[u8],
        latency: u64,
    ) {
        let Some(header) = Header::from_bytes(bytes)
            .ok()
            .filter(|header| header.metadata.message_type == MessageType::Response)
        else {
            self.stats.counts.malformed_replies += 1;
            return;
        };
        self.message_ids.release(transaction);
        self.stats.query_latency.record(latency);
        let counts = &mut self.stats.queries;
        counts.truncated += u64::from(header.metadata.truncation);
        match header.metadata.response_code {
            // A device that is not back yet has no records.
            ResponseCode::NoError | ResponseCode::NXDomain => counts.answered += 1,
            _ => counts.failed += 1,
        }
    }
}
