//! The engine as a primary: AXFR (RFC 5936), IXFR (RFC 1995), NOTIFY (RFC 1996) and TSIG (RFC 8945).
//!
//! The committer leaves each durable change in the [`Feed`]. One thread applies them to a mirror of
//! the zone, and notifies the secondaries. A transfer takes shared pointers from the mirror and is
//! written by its own connection, so a slow reader holds up nothing else.

mod digest;
mod feed;
mod history;
mod keys;
mod mirror;
mod notify;
mod outgoing;
mod pointers;
mod record;
mod request;
mod stats;
#[cfg(test)]
mod tests;
mod thread;
mod tsig;
mod view;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub(crate) use digest::zone_digest;
pub(crate) use feed::Feed;
pub(crate) use keys::Keys;
pub(crate) use outgoing::Outgoing;
pub(crate) use request::{Request, admit, is_transfer};
pub(crate) use stats::TransferStatus;
#[cfg(test)]
pub(crate) use tests::SteppedMirror;
pub(crate) use thread::run;
pub(crate) use tsig::{Signer, verify};

use self::stats::Stats;
use crate::logging::Throttle;

/// Each holds the zone's hosts as they were at its start. Past it, a request gets SERVFAIL.
const MAX_RUNNING: usize = 16;

/// What the threads share while transfers are on.
pub(crate) struct Transfers {
    pub feed: Feed,
    stats: Stats,
    places: Arc<Semaphore>,
    refusal_lines: Throttle,
    transfer_lines: Throttle,
}

impl Default for Transfers {
    fn default() -> Self {
        Self {
            feed: Feed::default(),
            stats: Stats::default(),
            places: Arc::new(Semaphore::new(MAX_RUNNING)),
            refusal_lines: Throttle::default(),
            transfer_lines: Throttle::default(),
        }
    }
}
