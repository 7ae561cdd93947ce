//! A shard: one thread that receives datagrams, and verifies and applies the updates of its keys.

mod backlog;
mod deferred;
mod event_loop;
mod gathering;
mod huge_pages;
mod inbox;
mod pipeline;
mod signatures;
mod standing;

pub(crate) use event_loop::{Shard, Shutdown, buffers};
pub(crate) use huge_pages::HugePages;
pub(crate) use inbox::{Event, Eviction, Inbox};
pub(crate) use pipeline::{Pipeline, shed};
