//! The settings in force, and the view of them under which one message is handled.

mod context;
mod snapshot;

pub(crate) use context::Context;
pub(crate) use snapshot::{LiveSettings, Settings};
