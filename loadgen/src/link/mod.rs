//! One network interface: its sockets, and the loop that runs a protocol on them.
//!
//! A protocol is a [`Node`], which has no sockets and reads no clock, so tests can run it on a
//! simulated link.

mod interface;
mod node;
mod run;
#[cfg(test)]
pub(crate) mod simulation;
mod sockets;
mod streams;

pub(crate) use self::interface::{Interface, is_link_local};
pub(crate) use self::node::{Heard, MAX_PACKET_BYTES, Node, Notes, Outgoing, Route, spread_delay};
pub(crate) use self::run::{Schedule, Traffic, run};
pub(crate) use self::sockets::Link;
