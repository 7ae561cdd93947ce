//! One request from bytes to reply.
//!
//! The [`Intake`] parses a message on the thread that received it, and answers a query at once. An
//! update goes through an [`Inbox`] to the shard that owns its key. There the [`Pipeline`] queues,
//! verifies and stages it, appends it to the log, commits it and replies.
//!
//! Nothing here does I/O or reads the lease clock, so a simulation can drive all of it.

mod admission;
mod backlog;
mod deferred;
mod expiry;
mod guard;
mod inbox;
mod intake;
mod log_lines;
mod outcome;
mod pending;
mod priority;
mod request;
mod signatures;
mod steps;

pub(crate) use backlog::DEMOTED_CAPACITY;
#[cfg(test)]
pub(crate) use guard::Reputation;
pub(crate) use guard::Reputations;
pub(crate) use inbox::{EvictionOutcome, Inbox, Inboxes};
pub(crate) use intake::{Disposition, Intake, refuse};
pub(crate) use outcome::shed;
pub(crate) use request::{Client, Payload, ReplyTo, Request, Routed};
pub(crate) use steps::{Parts, Pipeline};
