//! Durable state: loading it at start, and the one thread that commits every shard's changes.

mod committer;
mod downtime;
mod errands;
mod health;
mod inspection;
mod load;
mod meta;
mod salvage;
mod sequencer;

pub(crate) use committer::{Committer, Submission};
pub(crate) use errands::Errands;
pub(crate) use health::{Health, MAX_COMMIT_TIME};
pub(crate) use inspection::Inspection;
#[cfg(test)]
pub(crate) use load::decode;
pub(crate) use load::{State, check_fits};
pub(crate) use sequencer::Sequencer;
