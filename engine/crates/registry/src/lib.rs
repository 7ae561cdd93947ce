//! The rules of SRP (RFC 9665), the hosts that they build, and the answers drawn from them.
//!
//! Nothing here does I/O, reads a clock or starts a thread. One [`Registry`] is
//! shared by all threads and answers queries. Each shard has an [`Owner`], the
//! only writer of the hosts whose keys are routed to it.
//!
//! An update takes three steps, so that storage can come between the last two:
//! [`Update::admit`] checks the envelope, [`Owner::stage`] builds the next state
//! aside and claims its names, and [`Owner::commit`] or [`Owner::abort`] ends it.
//!
//! This crate is a part of srp-engine and changes with it.

#![cfg_attr(
    not(test),
    deny(clippy::indexing_slicing, clippy::expect_used, clippy::panic)
)]

mod answer;
mod browse;
mod draft;
mod expiry;
mod host;
mod index;
mod instance;
mod instructions;
#[cfg(test)]
mod interleavings;
mod key;
mod listings;
mod names;
mod originals;
mod owner;
mod policy;
mod refusal;
mod registry;
mod renewal;
mod replay;
mod reply;
mod roster;
mod slot;
mod snapshot;
mod staging;
mod table;
mod time;
mod timeline;
mod timers;
mod transaction;
mod update;
mod warm;
mod zone;

pub use answer::{Answered, Transport};
pub use host::{Host, HostView, Published, Reservation};
pub use instance::Instance;
pub use key::Key;
pub use owner::Owner;
pub use policy::{ForbiddenNames, Limits, Policy, Rules};
pub use refusal::Refusal;
pub use registry::{Census, Registry};
pub use replay::Digest;
pub use reply::ReplyShape;
pub use staging::Stall;
pub use time::{Millis, Now};
pub use timeline::{Run, Timeline};
pub use transaction::{Change, Transaction};
pub use update::{Leases, Update};
pub use warm::warm;
pub use zone::{StaticData, StaticRecord, Zone};
