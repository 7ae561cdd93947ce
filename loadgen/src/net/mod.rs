//! UDP, TCP and TLS. [`pool::SocketPool`] carries the load, and [`client::Client`] uses one to send
//! a request at a time.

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
