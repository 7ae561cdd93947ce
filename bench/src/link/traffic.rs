//! What a recording of mDNS packets shows.

use std::collections::HashSet;
use std::time::Duration;

use hickory_proto::op::{Message, MessageType};
use hickory_proto::rr::{Name, RData, Record, RecordType};

pub(crate) struct Packet {
    /// The kernel's time of arrival.
    pub arrival: Duration,
    pub message: Message,
}

impl Packet {
    /// The records that a listener would take into its cache.
    fn records(&self) -> impl Iterator<Item = &Record> {
        let is_response = self.message.metadata.message_type == MessageType::Response;
        let is_cached = move |record: &&Record| is_response && record.ttl > 0;
        self.message.all_sections().filter(is_cached)
    }
}

/// A record without its TTL and its class, which holds the cache-flush bit. The data of an NSEC
/// record is left out, because its compressed name differs from packet to packet.
fn identity(record: &Record) -> (&Name, Option<&RData>) {
    let is_nsec = record.record_type() == RecordType::NSEC;
    (&record.name, (!is_nsec).then_some(&record.data))
}

/// Removes from `missing` the records that `packets` give.
pub(super) fn strike_out(missing: &mut Vec<Record>, packets: &[Packet]) {
    let records = packets.iter().flat_map(Packet::records);
    let given: HashSet<_> = records.map(identity).collect();
    missing.retain(|record| !given.contains(&identity(record)));
}

/// How many different records were put into the caches of the link.
pub(crate) fn distinct_records(packets: &[Packet]) -> usize {
    let records = packets.iter().flat_map(Packet::records);
    HashSet::<_>::from_iter(records.map(identity)).len()
}

/// The most packets that arrived within any one second.
pub(crate) fn busiest_second(packets: &[Packet]) -> usize {
    let second_from = |first: usize| {
        let end = packets[first].arrival + Duration::from_secs(1);
        packets[first..].partition_point(|packet| packet.arrival < end)
    };
    (0..packets.len()).map(second_from).max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use std::net::{IpAddr, Ipv6Addr};

    use hickory_proto::op::OpCode;

    use super::*;

    fn address(host: &str, last_bits: u128, ttl: u32) -> Record {
        let address = IpAddr::from(Ipv6Addr::from_bits(last_bits));
        Record::from_rdata(Name::from_ascii(host).unwrap(), ttl, address.into())
    }

    fn packet(millis: u64, kind: MessageType, records: &[Record]) -> Packet {
        let mut message = Message::new(0, kind, OpCode::Query);
        message.answers = records.to_vec();
        let arrival = Duration::from_millis(millis);
        Packet { arrival, message }
    }

    #[test]
    fn only_a_live_record_with_the_right_data_in_a_response_is_an_answer() {
        let [a, b, c, d] = ["a.", "b.", "c.", "d."].map(|host| address(host, 1, 120));
        let answers = [
            address("A.", 1, 9),
            address("b.", 2, 9),
            address("c.", 1, 0),
        ];
        let packets = [
            packet(0, MessageType::Response, &answers),
            packet(0, MessageType::Query, std::slice::from_ref(&d)),
        ];
        let mut missing = vec![a, b.clone(), c.clone(), d.clone()];
        strike_out(&mut missing, &packets);
        assert_eq!(missing, [b, c, d]);
    }

    #[test]
    fn a_repeated_record_counts_once_and_a_goodbye_not_at_all() {
        let records =
            [(1, 120), (1, 119), (2, 120), (3, 0)].map(|(bits, ttl)| address("a.", bits, ttl));
        let packets = [0, 1000].map(|at| packet(at, MessageType::Response, &records));
        assert_eq!(distinct_records(&packets), 2);
    }

    #[test]
    fn the_busiest_second_may_start_at_any_time() {
        let times = [0, 900, 950, 1100, 1899, 1900, 3000];
        let packets = times.map(|at| packet(at, MessageType::Response, &[]));
        assert_eq!(busiest_second(&packets), 4);
        assert_eq!(busiest_second(&[]), 0);
    }
}
