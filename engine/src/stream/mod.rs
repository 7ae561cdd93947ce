//! DNS over TCP (RFC 7766) and over TLS (RFC 7858).

mod channel;
mod connection;
mod limits;
mod sockets;
pub(crate) mod tls;
mod worker;

pub(crate) use limits::Connections;
pub(crate) use worker::Worker;
