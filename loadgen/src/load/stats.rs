//! Everything that is counted during a phase.

use std::collections::BTreeMap;
use std::time::Duration;

use hickory_proto::op::ResponseCode;

use super::spared::Spared;
use super::timeline::{Durations, Timeline};
use crate::device::fleet::Flaw;
use crate::dns::reply::UpdateReply;
use crate::limits::MAX_REASONS;
use crate::results::{Counts, Flawed, QueryCounts, Traffic};

/// How an update ended.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Accepted,
    Failed,
    Lost,
    Unfinished,
}

#[derive(Default)]
pub(crate) struct Stats {
    pub(crate) counts: Counts,
    pub(crate) traffic: Traffic,
    pub(crate) queries: QueryCounts,
    pub(crate) bad_signatures: Flawed,
    pub(crate) conflicts: Flawed,
    pub(crate) spared: Spared,
    pub(crate) rcodes: BTreeMap<u16, u64>,
    pub(crate) reasons: BTreeMap<String, u64>,
    pub(crate) latency: Durations,
    pub(crate) query_latency: Durations,
    /// How late first transmissions were.
    pub(crate) send_lag: Durations,
    /// When devices finished their turns.
    pub(crate) recovery: Durations,
    /// How long devices had no records between the two updates of the two-step strategy.
    pub(crate) unlisted: Durations,
    /// With several servers, the latencies of the updates that moved, and what each server accepted.
    pub(crate) failover: Durations,
    pub(crate) accepted_by_server: Vec<u64>,
    pub(crate) timeline: Timeline,
    pub(crate) shortest_lease_s: Option<u32>,
    pub(crate) last_accepted: u64,
    pub(crate) duration: u64,
    pub(crate) interrupted: bool,
    pub(crate) busiest_thread: Duration,
    pub(crate) sockets: u32,
    /// Messages that the generator's own buffers dropped.
    pub(crate) dropped_locally: u64,
    pub(crate) last_socket_error: Option<String>,
}

/// IEEE 802.15.4 frames that a UDP payload takes over one Thread hop.
///
/// A secured frame with short addresses carries 106 bytes. 6LoWPAN shrinks the 48 bytes of IPv6 and
/// UDP header to about 26. Fragment headers take 4 or 5 bytes, and fragments end on multiples of 8.
fn radio_frames(payload: usize) -> u64 {
    const UNFRAGMENTED: usize = 106 - 26;
    const FIRST_FRAGMENT: usize = (106 - 4 - 26 + 48) / 8 * 8 - 48;
    const LATER_FRAGMENTS: usize = (106 - 5) / 8 * 8;
    if payload <= UNFRAGMENTED {
        1
    } else {
        1 + (payload - FIRST_FRAGMENT).div_ceil(LATER_FRAGMENTS) as u64
    }
}

impl Stats {
    pub(super) fn update_began(&mut self, now: u64) {
        self.counts.sent += 1;
        self.timeline.at(now).sent += 1;
    }

    /// Every update gets a latency, so that losing the slow ones cannot improve a percentile.
    pub(super) fn update_ended(&mut self, outcome: Outcome, due: u64, now: u64) {
        let interval = self.timeline.at(now);
        interval.latency.record(now - due);
        self.latency.record(now - due);
        match outcome {
            Outcome::Accepted => {
                self.counts.accepted += 1;
                interval.accepted += 1;
                self.last_accepted = now;
            }
            Outcome::Lost => {
                self.counts.lost += 1;
                interval.lost += 1;
            }
            Outcome::Failed => self.counts.failed += 1,
            Outcome::Unfinished => self.counts.unfinished += 1,
        }
    }

    pub(super) fn request_sent(&mut self, bytes: usize) {
        self.traffic.requests += 1;
        self.traffic.request_bytes += bytes as u64;
        self.traffic.radio_frames += radio_frames(bytes);
    }

    pub(super) fn reply_received(&mut self, bytes: usize) {
        self.traffic.replies += 1;
        self.traffic.reply_bytes += bytes as u64;
        self.traffic.radio_frames += radio_frames(bytes);
    }

    pub(super) fn rcode(&mut self, reply: &UpdateReply, now: u64) {
        *self.rcodes.entry(reply.rcode.into()).or_default() += 1;
        if reply.rcode != ResponseCode::NoError {
            self.timeline.at(now).errors += 1;
            if reply.reason.is_some() {
                self.add_reason(reply.outcome(), 1);
            }
        }
    }

    fn add_reason(&mut self, reason: String, count: u64) {
        if self.reasons.len() < MAX_REASONS || self.reasons.contains_key(&reason) {
            *self.reasons.entry(reason).or_default() += count;
        }
    }

    pub(super) fn lease_granted(&mut self, lease_s: u32) {
        self.shortest_lease_s = Some(
            self.shortest_lease_s
                .map_or(lease_s, |shortest| shortest.min(lease_s)),
        );
    }

    pub(super) fn flawed(&mut self, flaw: Flaw) -> &mut Flawed {
        match flaw {
            Flaw::BadSignature => &mut self.bad_signatures,
            Flaw::Conflict => &mut self.conflicts,
        }
    }

    pub(super) fn query_lost(&mut self, waited: u64) {
        self.queries.lost += 1;
        self.query_latency.record(waited);
    }

    /// Adds the statistics of another thread or phase. Times since the start of a phase mean
    /// nothing in a sum of phases.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.counts.merge(&other.counts);
        self.traffic.merge(&other.traffic);
        self.queries.merge(&other.queries);
        self.bad_signatures.merge(&other.bad_signatures);
        self.conflicts.merge(&other.conflicts);
        self.spared.merge(&other.spared);
        for (&rcode, count) in &other.rcodes {
            *self.rcodes.entry(rcode).or_default() += count;
        }
        for (reason, &count) in &other.reasons {
            self.add_reason(reason.clone(), count);
        }
        self.latency.merge(&other.latency);
        self.query_latency.merge(&other.query_latency);
        self.send_lag.merge(&other.send_lag);
        self.recovery.merge(&other.recovery);
        self.unlisted.merge(&other.unlisted);
        self.failover.merge(&other.failover);
        let servers = self
            .accepted_by_server
            .len()
            .max(other.accepted_by_server.len());
        self.accepted_by_server.resize(servers, 0);
        for (sum, count) in self
            .accepted_by_server
            .iter_mut()
            .zip(&other.accepted_by_server)
        {
            *sum += count;
        }
        self.timeline.merge(&other.timeline);
        if let Some(lease_s) = other.shortest_lease_s {
            self.lease_granted(lease_s);
        }
        self.last_accepted = self.last_accepted.max(other.last_accepted);
        self.duration = self.duration.max(other.duration);
        self.interrupted |= other.interrupted;
        self.busiest_thread = self.busiest_thread.max(other.busiest_thread);
        self.sockets += other.sockets;
        self.dropped_locally += other.dropped_locally;
        self.last_socket_error = other
            .last_socket_error
            .clone()
            .or(self.last_socket_error.take());
    }
}

#[cfg(test)]
impl Stats {
    /// A phase in which an update is due each millisecond, and is accepted after its delay.
    pub(crate) fn of_delays(delays: &[u64]) -> Self {
        let mut stats = Self::default();
        for (position, delay) in (0..).zip(delays) {
            let due = position * crate::time::MILLISECOND;
            stats.update_began(due);
            stats.update_ended(Outcome::Accepted, due, due + delay);
            stats.duration = stats.duration.max(due + delay);
        }
        stats
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn frames_follow_6lowpan_fragmentation() {
        assert_eq!(
            [35, 80, 81, 168, 169, 1232].map(super::radio_frames),
            [1, 1, 2, 2, 3, 14]
        );
    }
}
