//! Sockets. [`link::Link`] carries load; [`client::Client`] asks one question at a time on top of it.

pub(crate) mod client;
pub(crate) mod endpoint;
pub(crate) mod link;
pub(crate) mod presentation;
pub(crate) mod reply;
mod stream;
pub(crate) mod tls;
mod udp;
mod verifier;
