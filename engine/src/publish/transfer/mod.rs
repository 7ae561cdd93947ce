//! The engine as a primary: AXFR (RFC 5936), IXFR (RFC 1995), NOTIFY (RFC 1996) and TSIG (RFC 8945).
//!
//! One thread reads the feed, keeps a mirror of the zone at one serial, and notifies the
//! secondaries. A transfer takes shared pointers from the mirror and is written by its own
//! connection, so a slow secondary holds up nothing else.

mod fixed;
mod history;
mod mirror;
mod notify;
mod outgoing;
mod primary;
mod ptr_rrsets;
mod request;
mod stats;
#[cfg(test)]
mod tests;
mod thread;
mod tsig;

pub(crate) use outgoing::Outgoing;
pub(crate) use primary::{Primary, Served};
pub(crate) use request::Request;
pub(crate) use stats::TransferStatus;
#[cfg(test)]
pub(crate) use tests::SteppedMirror;
pub(crate) use thread::MirrorThread;
