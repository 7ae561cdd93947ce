//! The log on disk: one thread commits every shard's changes to the journal of `srp-store`.

mod clock_log;
mod committer;
mod handle;
mod inspection;
mod load;
mod meta;
mod plain_state;
mod salvage;
mod thread;

#[cfg(test)]
pub(crate) use committer::Committer;
pub(crate) use inspection::Inspection;
pub(super) use load::{Resumed, load};
#[cfg(test)]
pub(crate) use load::{decode, resume};
pub(crate) use plain_state::PlainState;
pub(super) use salvage::holds_state;
pub(super) use thread::start;
