//! What a caller can change about an answer.

use std::collections::HashMap;

use srp_wire::Edns;

use super::Transport;
use crate::StaticRecord;
use crate::names::{NameId, WordHashing};

/// The UDP payload that every client accepts (RFC 1035).
const PLAIN_UDP_BYTES: usize = 512;
/// The UDP payload of the largest IPv6 packet on a Thread network.
const THREAD_UDP_BYTES: usize = 1232;
/// OpenThread's TCP client has a buffer of 1,024 bytes, which also holds the length prefix.
const THREAD_STREAM_BYTES: usize = 1022;

/// The default gives the answer of [`crate::Registry::answer`].
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct AnswerOptions<'a> {
    /// How much of the size limit to leave free, for a signature.
    pub spare_bytes: usize,
    /// Whether the client is a Thread device. Such a device takes 1,232 bytes without EDNS, and
    /// cannot use a truncated answer. So its browse gets the PTR records that fit.
    pub is_for_thread: bool,
    /// What a discovery proxy has found. With this, no name gets NXDOMAIN, because a proxy cannot
    /// know all the names on its link (RFC 8766 §5.6).
    pub discovered: Option<&'a Discovered>,
}

/// Records that are answered after the registered and the static ones.
#[derive(Default)]
pub struct Discovered(HashMap<NameId, Vec<StaticRecord>, WordHashing>);

impl AnswerOptions<'_> {
    /// The most bytes that the client takes in a datagram. `max_bytes` is the server's own limit.
    pub fn udp_bytes(&self, edns: Option<Edns<'_>>, max_bytes: u16) -> usize {
        match edns {
            Some(edns) => usize::from(edns.udp_size().min(max_bytes)).max(PLAIN_UDP_BYTES),
            None if self.is_for_thread => {
                usize::from(max_bytes).clamp(PLAIN_UDP_BYTES, THREAD_UDP_BYTES)
            }
            None => PLAIN_UDP_BYTES,
        }
    }

    /// The room for the header, the question and the records.
    pub(super) fn room(
        &self,
        edns: Option<Edns<'_>>,
        transport: Transport,
        is_browse: bool,
        max_udp_bytes: u16,
    ) -> usize {
        let size = match transport {
            Transport::Udp => self.udp_bytes(edns, max_udp_bytes),
            Transport::Stream if self.is_for_thread && is_browse => THREAD_STREAM_BYTES,
            Transport::Stream => u16::MAX.into(),
        };
        size.saturating_sub(self.spare_bytes + edns.map_or(0, |_| srp_wire::Writer::OPT_BYTES))
    }
}

impl Discovered {
    /// Adds a record. The caller leaves out duplicates, and the records of names that the zone has.
    pub fn add(&mut self, record: StaticRecord) {
        let id = NameId::of(record.owner.as_name());
        self.0.entry(id).or_default().push(record);
    }

    pub(super) fn node(&self, id: NameId) -> &[StaticRecord] {
        self.0.get(&id).map(Vec::as_slice).unwrap_or_default()
    }
}
