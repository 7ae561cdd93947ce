//! UDP I/O: a pool of receive buffers, which io_uring or `recvmmsg` fills, and batched replies.
//!
//! Every system call that the engine itself makes on raw memory is in this module.

#![allow(unsafe_code)]

pub(crate) mod allocator;
mod buffer_ring;
mod datagram;
mod delayed;
mod error_queue;
pub(crate) mod heap_pages;
mod msghdr;
mod outbox;
mod path;
mod pool;
mod receiver;
mod recvmmsg;
mod sendmmsg;
mod sockopt;
mod uring;

pub(crate) use datagram::Datagram;
pub(crate) use error_queue::Lost;
pub(crate) use outbox::Outbox;
pub(crate) use path::Path;
pub(crate) use pool::{Buffers, Packet};
pub(crate) use receiver::Receiver;
pub(crate) use sockopt::{kernel_drops, refuse_fast_open};
pub(crate) use uring::Lack;
