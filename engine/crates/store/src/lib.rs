//! Durable host records for srp-engine: a journal that is read once at start and then only appended to.
//!
//! A commit is one write and one sync. Compaction is incremental: a commit also copies a few live
//! records from the oldest end of the journal, so old segments can be removed without a pause or a
//! thread. `docs/storage.md` has the guarantees and the format.
//!
//! ```
//! use srp_store::{Change, Store};
//!
//! let dir = tempfile::tempdir()?;
//! let mut store = Store::open(dir.path(), |_, _| Ok(()))?;
//! store.commit(&[Change { key: b"lamp", value: Some(b"record") }], b"serial 1")?;
//! drop(store);
//!
//! let mut keys = Vec::new();
//! let store = Store::open(dir.path(), |key, _value| {
//!     keys.push(key.to_vec());
//!     Ok(())
//! })?;
//! assert_eq!(keys, [b"lamp"]);
//! assert_eq!(store.meta(), b"serial 1");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batch;
mod compaction;
mod directory;
mod disk;
mod displacement;
mod error;
mod examine;
mod format;
mod index;
mod journal;
mod limits;
mod load;
mod reinstate;
#[cfg(feature = "simulation")]
pub mod simulation;
mod snapshot;
mod store;

pub use error::{CommitError, OpenError};
pub use examine::{Examination, Fault, examine};
pub use format::FORMAT_VERSION;
pub use limits::{MAX_COMMIT_BYTES, MAX_KEY_BYTES, MAX_META_BYTES, MAX_VALUE_BYTES};
pub use snapshot::{Snapshot, receive};
pub use store::{Change, Store};
