//! DNS over TCP (RFC 7766) and over TLS (RFC 7858).

mod codec;
mod connection;
mod limits;
mod sockets;
mod worker;

pub(crate) use limits::Connections;
pub(crate) use worker::{TcpEndpoint, Worker};
