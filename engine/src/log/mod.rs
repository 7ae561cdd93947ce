//! The log: where a staged change becomes a fact.
//!
//! A shard appends a change and goes on. The log tells the shard, in order, whether each change was
//! stored or has failed, and publishes the stored ones on the feed. It also gives the zone its
//! serial. It has two kinds, memory and journal, and no other layer can tell which one it uses.

mod health;
mod interface;
pub(crate) mod journal;
mod memory;
mod open;
mod queue;
mod recovery;

pub(crate) use health::MAX_COMMIT_TIME;
pub(crate) use interface::{
    Appended, JournalStatus, Log, LogStatus, Parts, Report, Started, Writer,
};
pub(crate) use open::Opened;
#[cfg(test)]
pub(crate) use queue::Receipt;
pub(crate) use recovery::{Recovered, check_fits};
