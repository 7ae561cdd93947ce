//! The running engine: it builds the parts, hands each what it uses, and starts and stops the threads.

mod assembly;
mod commands;
mod eviction;
mod fleet_size;
mod invocation;
mod lists;
mod lookups;
mod ready;
mod reload;
mod serve;
mod signals;
mod threads;
mod watcher;

pub(crate) use serve::serve;
