//! The log: where a staged change becomes a fact.
//!
//! A shard appends a change and goes on. The log tells the shard, in order, whether each change was
//! stored or has failed, and publishes the stored ones on the feed. It also gives the zone its
//! serial. Its kinds are memory, journal and cluster. A cluster's log also brings the changes of other
//! engines, so it applies all changes itself, and may tell a shard that one of its own is void.

pub(crate) mod cluster;
mod cluster_status;
mod health;
mod interface;
pub(crate) mod journal;
mod memory;
mod open;
mod queue;
mod recovery;

pub(crate) use cluster_status::ClusterStatus;
pub(crate) use health::MAX_COMMIT_TIME;
pub(crate) use interface::{
    Appended, JournalStatus, Log, LogStatus, Parts, Report, Started, Work, Writer,
};
pub(crate) use open::Opened;
#[cfg(test)]
pub(crate) use queue::Receipt;
pub(crate) use recovery::{Recovered, check_fits};
