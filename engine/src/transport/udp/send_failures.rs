//! Finds out why the kernel would not send a reply, and counts and logs the cause.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use srp_registry::Millis;

use crate::base::{Count, Topic};
use crate::ring::Lost;
use crate::settings::Context;
use crate::transport::network::neighbours;

/// A shard asks the kernel about a neighbour table at most this often.
const RECHECK_MILLIS: Millis = 100;

/// For IPv4 and IPv6, the neighbour table's limit when it was last full and a reply was lost. 0 means never.
#[derive(Default)]
pub(crate) struct FullNeighbourTables([AtomicU32; 2]);

/// Each shard has one.
pub(crate) struct SendFailures {
    full_tables: Arc<FullNeighbourTables>,
    /// For IPv4 and IPv6: when to read the neighbour table again, and its limit if it was full.
    last_readings: [(Millis, Option<u32>); 2],
}

impl SendFailures {
    pub(crate) fn new(full_tables: Arc<FullNeighbourTables>) -> Self {
        Self {
            full_tables,
            last_readings: Default::default(),
        }
    }

    pub(super) fn note(&mut self, lost: &Lost, cx: &Context<'_>) {
        let cause = self.cause(lost, cx.now.engine);
        cx.recorder
            .add(Count::DroppedUnsendable, lost.replies as u64);
        cx.recorder.add(cause, lost.replies as u64);
        if let Some(suppressed) = cx.may_log(Topic::SendFailure) {
            let error = io::Error::from_raw_os_error(lost.errno);
            tracing::warn!(peer = %lost.peer, cause = %cause.label(), suppressed, "a reply could not be sent: {error}");
        }
    }

    fn cause(&mut self, lost: &Lost, now: Millis) -> Count {
        let is_ipv6 = lost.peer.is_ipv6();
        // A full table fails the send with ENOBUFS or EINVAL, by the family and the kernel's version.
        // It can also have room for the neighbour's entry but not for the solicitation's, and then
        // the reply is lost after it was sent.
        if lost.was_sent || matches!(lost.errno, libc::ENOBUFS | libc::EINVAL) {
            let (due, limit) = &mut self.last_readings[usize::from(is_ipv6)];
            if now >= *due {
                *due = now + RECHECK_MILLIS;
                *limit = neighbours::limit_if_full(is_ipv6);
            }
            if let Some(limit) = *limit {
                self.full_tables.0[usize::from(is_ipv6)].store(limit, Relaxed);
                return Count::SendNeighbourTableFull;
            }
        }
        match lost.errno {
            _ if lost.was_sent => Count::SendUnreachable,
            libc::EAGAIN => Count::SendBufferFull,
            libc::ENOBUFS | libc::ENOMEM => Count::SendQueueFull,
            libc::ENETUNREACH | libc::EHOSTUNREACH | libc::ENETDOWN => Count::SendNoRoute,
            libc::EPERM | libc::EACCES => Count::SendForbidden,
            _ => Count::SendOther,
        }
    }
}

impl FullNeighbourTables {
    /// A warning for each table that has lost replies, and whose limit has not been raised since.
    pub(crate) fn warnings(&self, hosts: usize) -> Vec<String> {
        let mut warnings = Vec::new();
        for (is_ipv6, family) in [(false, "ipv4"), (true, "ipv6")] {
            let seen = &self.0[usize::from(is_ipv6)];
            let limit = seen.load(Relaxed);
            if limit == 0 {
                continue;
            }
            if neighbours::limit(is_ipv6).is_some_and(|present| present > limit) {
                seen.store(0, Relaxed);
                continue;
            }
            // A device may answer from two addresses, and the fleet may grow.
            let wanted = (4 * hosts.max(2 * limit as usize)).next_power_of_two();
            let setting = format!("net.{family}.neigh.default.gc_thresh");
            warnings.push(format!(
                "replies are lost because the kernel's neighbour table is full at {limit} entries; run `sysctl -w {setting}3={wanted} {setting}2={}`",
                wanted / 2
            ));
        }
        warnings
    }
}
