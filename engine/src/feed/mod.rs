//! The feed: the only way in which changes leave the registry.
//!
//! The log publishes what it has stored. Each reader takes, at its own pace, the hosts that have
//! changed since it last looked. Lease ends and evictions are changes like any other, and a
//! renewal that changes no record is not one. No shard ever waits for a reader.

mod backlog;
mod change_reader;
mod in_transit;
mod news;
mod publisher;
mod reader;

pub(crate) use change_reader::ChangeReader;
pub(crate) use in_transit::InTransit;
pub(crate) use news::{HostChange, News, ZoneVersion};
pub(crate) use publisher::Feed;
pub(crate) use reader::Reader;
