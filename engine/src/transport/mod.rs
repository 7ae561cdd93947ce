//! Moves messages between the network and the pipeline: UDP in each shard's event loop, and TCP and TLS.

mod frontend;
pub(crate) mod network;
pub(crate) mod stream;
pub(crate) mod udp;

pub(crate) use frontend::Frontend;
