//! The machine's network: the sockets that listen on it, and what the kernel says of its state.

mod interfaces;
mod listeners;
mod neighbours;
mod netlink;
mod send_failures;
mod sockets;

pub(crate) use interfaces::Interfaces;
pub(crate) use listeners::{Listeners, Role, TcpFeed, follow};
pub(crate) use netlink::Changes;
pub(crate) use send_failures::{Diagnosis, FullTables};
