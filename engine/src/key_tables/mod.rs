//! Keeps the verifiers' key tables in a file, so that the engine is as fast after a restart as before.
//!
//! The file is only a cache. It may be lost, cut short or damaged at any time, and nothing waits
//! for it: shards seal their tables in idle time, and a thread of its own appends them.

mod file;
mod saver;
#[cfg(test)]
mod tests;
mod writer;

pub(crate) use file::TableFile;
pub(crate) use saver::Saver;
pub(crate) use writer::Writer;
