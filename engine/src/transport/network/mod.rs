//! The machine's network: the sockets that listen on it, and what the kernel says of its state.

mod interfaces;
mod links;
mod listeners;
pub(super) mod neighbours;
mod netlink;
mod sockets;

pub(crate) use interfaces::Interfaces;
pub(crate) use links::read_links;
pub(crate) use listeners::{Listeners, Role, TcpWatch, follow};
pub(crate) use netlink::LinkEvents;
