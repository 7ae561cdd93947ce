//! DNS over UDP. Each shard is one thread, which receives datagrams and runs its pipeline.

mod calm;
mod control;
mod gathering;
mod huge_pages;
mod receivers;
mod send_failures;
mod shard;
mod turns;

pub(crate) use control::ShardControl;
pub(crate) use huge_pages::HugePages;
pub(crate) use receivers::choose_receivers;
pub(crate) use send_failures::{FullNeighbourTables, SendFailures};
pub(crate) use shard::Shard;
