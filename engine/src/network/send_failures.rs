//! Why the kernel would not send a reply.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use srp_registry::Millis;

use super::neighbours;
use crate::metrics::Count;
use crate::ring::Lost;

/// A shard asks the kernel about a neighbour table at most this often.
const RECHECK_MILLIS: Millis = 100;

/// The limits at which the neighbour tables of IPv4 and IPv6 last cost a reply; 0 for never.
#[derive(Default)]
pub(crate) struct FullTables([AtomicU32; 2]);

/// One shard's last look at each neighbour table: when it is due again, and the limit if it was full.
#[derive(Default)]
pub(crate) struct Diagnosis([(Millis, Option<u32>); 2]);

impl Diagnosis {
    pub(crate) fn cause(&mut self, lost: &Lost, tables: &FullTables, now: Millis) -> Count {
        let is_ipv6 = lost.peer.is_ipv6();
        // A full table is ENOBUFS or EINVAL, by the family and the kernel's version. It can also
        // take the neighbour's entry and have none left for the solicitation.
        if lost.was_sent || matches!(lost.errno, libc::ENOBUFS | libc::EINVAL) {
            let (due, limit) = &mut self.0[usize::from(is_ipv6)];
            if now >= *due {
                *due = now + RECHECK_MILLIS;
                *limit = neighbours::limit_if_full(is_ipv6);
            }
            if let Some(limit) = *limit {
                tables.0[usize::from(is_ipv6)].store(limit, Relaxed);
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

impl FullTables {
    /// What to tell the operator of each table that has cost replies and has not been raised since.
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
