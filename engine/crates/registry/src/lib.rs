//! Applies SRP Updates (RFC 9665) to the registered hosts, and answers queries from them.
//!
//! Nothing here does I/O, reads a clock or starts a thread. One [`Registry`] is
//! shared by all threads and answers queries. Each shard has an [`Owner`], the
//! only writer of the hosts whose keys are routed to it.
//!
//! An update takes three steps, so that it can be stored between the last two. [`Update::admit`]
//! checks the zone, the options and that there is a signature. [`Owner::stage`] builds the host's
//! next state and claims its names, without making it visible. [`Owner::commit`] or
//! [`Owner::abort`] ends the transaction.
//!
//! Names are relative to the zone's apex. A lease keeps records published, and a key lease keeps a
//! name held for its key. The "end" of either is the time at which it expires.
//!
//! This crate is a part of srp-engine and changes with it.

#![cfg_attr(
    not(test),
    deny(clippy::indexing_slicing, clippy::expect_used, clippy::panic)
)]

mod answer;
mod browse;
mod claims;
mod draft;
mod expiry;
mod handles;
mod host;
mod index;
mod index_keys;
mod instance;
mod instructions;
#[cfg(test)]
mod interleavings;
mod key;
mod lease_list;
mod listing;
mod names;
mod originals;
mod owner;
mod policy;
mod prefetch;
mod refusal;
mod registry;
mod renewal;
mod replay;
pub mod replication;
mod reply;
mod reserved;
mod restore;
mod slot;
mod snapshot;
mod sorted_table;
mod staging;
mod table;
mod time;
mod timeline;
mod timers;
mod transaction;
mod update;
mod zone;

pub use answer::{AnswerOptions, Answered, Discovered, Transport};
pub use host::{Host, HostView, Published};
pub use instance::Instance;
pub use instructions::ReadUpdate;
pub use key::Key;
pub use names::{ENUMERATION, NameKind, SUB};
pub use owner::Owner;
pub use policy::{ForbiddenNames, Limits, Policy, Rules};
pub use prefetch::warm;
pub use refusal::Refusal;
pub use registry::{Census, Registry};
pub use replay::Digest;
pub use reply::ReplyShape;
pub use reserved::Reservation;
pub use staging::Stall;
pub use time::{Millis, Now};
pub use timeline::{Run, Timeline};
pub use transaction::{Change, Transaction};
pub use update::{Leases, Update};
pub use zone::{StaticData, StaticRecord, Zone};
