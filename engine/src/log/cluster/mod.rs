//! The log in etcd, which several engines share. `docs/cluster.md` is its manual.
//!
//! No engine leads. Each appends batches of entries, and each applies all batches in etcd's order.
//!
//! | Modules | Their job |
//! |---|---|
//! | `batch`, `checkpoint` | The format of what etcd holds |
//! | `ledger`, `members` | The state that follows from the log alone |
//! | `node`, `proposals`, `publication`, `timekeeper` | One engine's part, with no I/O, so that a simulation can drive it |
//! | `etcd`, `keyspace`, `loader` | The client, and what it reads and writes |
//! | `join`, `driver`, `link`, `housekeeping`, `shared` | The start, and the work of the log's thread |
//! | `commands` | `cluster init`, `export`, `status` and `limits` |

mod batch;
mod checkpoint;
pub(crate) mod commands;
mod driver;
mod etcd;
mod handle;
mod housekeeping;
mod join;
mod keyspace;
mod ledger;
mod link;
mod loader;
mod members;
mod node;
mod proposals;
mod publication;
mod shared;
mod terms;
mod timekeeper;

pub(crate) use etcd::Endpoints;
pub(super) use join::Joined;
#[cfg(test)]
pub(crate) use {
    batch::Unreadable,
    checkpoint::{Checkpoint, Reassembly},
    ledger::{Ledger, MAX_LAG},
    node::Node,
    proposals::Submission,
    terms::terms_of,
};
