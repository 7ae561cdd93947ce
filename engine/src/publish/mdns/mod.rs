//! Runs the mDNS proxies of `srp-mdns` on real interfaces: their sockets, their threads and their status.

mod gathering;
mod handle;
mod reader;
mod sockets;
mod state;
mod status;
mod thread;

pub(crate) use handle::{Mdns, Parts};
pub(crate) use status::{ConflictStatus, MdnsStatus};
pub(crate) use thread::{MAX_SEARCHES, MdnsThread};
