//! UDP: the buffer pool, the two ways to fill it, and batched replies.
//!
//! All of the engine's own system calls on raw memory are in this module.

#![allow(unsafe_code)]

mod delayed;
mod errors;
mod mmsg;
mod outbox;
mod path;
mod pool;
mod uring;

use std::io;
use std::net::{TcpListener, UdpSocket};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

pub(crate) use errors::Lost;
pub(crate) use outbox::Outbox;
pub(crate) use path::Path;
pub(crate) use pool::Packet;

use mmsg::Mmsg;
use pool::Stock;
use uring::Uring;

/// One received datagram.
pub(crate) struct Datagram {
    pub packet: Packet,
    pub path: Path,
    /// It was longer than the buffer, and its end is lost.
    pub is_cut: bool,
    /// Few buffers are left, so keeping this one could stop queries from being read.
    pub buffers_are_low: bool,
}

/// The size of a receiver's pool.
#[derive(Clone, Copy)]
pub(crate) struct Buffers {
    /// How many packets may be kept waiting at once.
    pub kept: usize,
    pub message_bytes: u16,
}

/// What kept a receiver from being made.
pub(crate) enum Lack {
    Ring(io::Error),
    BufferMemory(io::Error),
}

impl From<io::Error> for Lack {
    fn from(error: io::Error) -> Self {
        Self::Ring(error)
    }
}

/// Receives on one shard's sockets. It may move to another thread until its first use.
pub(crate) enum Receiver {
    Uring(Box<Uring>),
    Portable(Box<Mmsg>),
}

impl Receiver {
    pub(crate) fn uring(buffers: Buffers) -> Result<Self, Lack> {
        Uring::new(buffers).map(|uring| Self::Uring(Box::new(uring)))
    }

    pub(crate) fn portable(buffers: Buffers) -> io::Result<Self> {
        Stock::new(buffers, 0).map(|stock| Self::Portable(Box::new(Mmsg::new(stock))))
    }

    /// Appends one burst of datagrams to `out`, and returns whether more may be waiting.
    /// What the sockets report of earlier replies goes to `lost`.
    ///
    /// With nothing to read it waits up to `timeout`, or until the eventfd `waker` is written to.
    /// Every call must pass the same waker, and the same sockets but for those told to `replace`.
    pub(crate) fn receive(
        &mut self,
        sockets: &[UdpSocket],
        waker: BorrowedFd<'_>,
        timeout: Duration,
        out: &mut Vec<Datagram>,
        lost: &mut Vec<Lost>,
    ) -> io::Result<bool> {
        match self {
            Self::Uring(uring) => uring.receive(sockets, waker, timeout, out, lost),
            Self::Portable(mmsg) => mmsg.receive(sockets, waker, timeout, out, lost),
        }
    }

    /// Lets go of the socket at this position, which the next call has another in place of.
    pub(crate) fn replace(&mut self, listener: usize) -> io::Result<()> {
        match self {
            Self::Uring(uring) => uring.cancel(listener),
            Self::Portable(_) => Ok(()),
        }
    }
}

/// Datagrams that the kernel dropped for this socket, mostly because its buffer was full.
pub(crate) fn kernel_drops(socket: &UdpSocket) -> u64 {
    let mut info = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let mut len = size_of_val(&info) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, and `info` has that many.
    unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_MEMINFO,
            info.as_mut_ptr().cast(),
            &mut len,
        )
    };
    info[libc::SK_MEMINFO_DROPS as usize].into()
}

/// Turns TCP Fast Open off on a listening socket, even where a sysctl turns it on for all.
pub(crate) fn refuse_fast_open(listener: &TcpListener) -> io::Result<()> {
    let queue_len: libc::c_int = 0;
    let (value, len) = (
        (&raw const queue_len).cast(),
        size_of_val(&queue_len) as libc::socklen_t,
    );
    // SAFETY: the kernel reads `len` bytes, which is the size of `queue_len`.
    let result = unsafe {
        libc::setsockopt(
            listener.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_FASTOPEN,
            value,
            len,
        )
    };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

fn empty_header() -> libc::msghdr {
    // SAFETY: the struct holds only integers and raw pointers, for which zero is valid.
    unsafe { std::mem::zeroed() }
}
