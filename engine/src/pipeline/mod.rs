//! One request from bytes to reply.
//!
//! The [`Intake`] parses a message on the thread that received it, and answers a query at once. An
//! update goes through an [`Inbox`] to the shard that owns its key. There the [`Pipeline`] queues,
//! verifies and stages it, appends it to the log, commits it and replies. A query that needs the
//! LAN or another resolver leaves as a [`Lookup`], and a name that needs a probe as a
//! [`ProbeRequest`], so that no shard waits for the network.
//!
//! Nothing here does I/O or reads the lease clock, so a simulation can drive all of it.

mod admission;
mod backlog;
mod culprit;
mod deferred;
mod expiry;
mod guard;
mod inbox;
mod intake;
mod keys;
mod lookup;
mod notes;
mod outcome;
mod pending;
mod priority;
mod probing;
mod queries;
mod request;
mod signatures;
mod stager;
mod stale;
mod steps;

pub(crate) use backlog::DEMOTED_CAPACITY;
#[cfg(test)]
pub(crate) use guard::Reputation;
pub(crate) use guard::Reputations;
pub(crate) use inbox::{EvictionOutcome, Inbox, Inboxes};
pub(crate) use intake::{Disposition, Intake, refuse};
pub(crate) use lookup::{Lookup, LookupQueue, Referral, WayBack};
pub(crate) use outcome::shed;
pub(crate) use probing::ProbeRequest;
pub(crate) use queries::{Queries, mark_recursion_available};
pub(crate) use request::{Client, Payload, ReplyTo, Request, Routed};
pub(crate) use stager::Stager;
pub(crate) use steps::{Parts, Pipeline};
