//! Sockets. [`pool::SocketPool`] carries load; [`client::Client`] asks one question at a time on top of it.

pub(crate) mod address;
pub(crate) mod client;
pub(crate) mod endpoint;
pub(crate) mod inbox;
pub(crate) mod pool;
mod stream;
pub(crate) mod tls;
mod trust_anchors;
mod udp;
mod verifier;
