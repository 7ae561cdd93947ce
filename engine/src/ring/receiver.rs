//! One interface over the two ways to receive datagrams.

use std::io;
use std::net::UdpSocket;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use super::datagram::Datagram;
use super::error_queue::Lost;
use super::pool::{Buffers, FreeList};
use super::recvmmsg::MmsgReceiver;
use super::uring::{Lack, UringReceiver};

/// Receives on one shard's sockets. It may move to another thread until its first use.
pub(crate) enum Receiver {
    Uring(Box<UringReceiver>),
    Portable(Box<MmsgReceiver>),
}

impl Receiver {
    pub(crate) fn uring(buffers: Buffers) -> Result<Self, Lack> {
        UringReceiver::new(buffers).map(|uring| Self::Uring(Box::new(uring)))
    }

    pub(crate) fn portable(buffers: Buffers) -> io::Result<Self> {
        MmsgReceiver::new(buffers).map(|mmsg| Self::Portable(Box::new(mmsg)))
    }

    /// Appends one burst of datagrams to `out`, and returns whether more may be waiting. Earlier
    /// replies that the sockets report as undelivered are appended to `lost`.
    ///
    /// If there is nothing to read, the call waits until `timeout` passes or the eventfd `waker` is
    /// written to. Every call must pass the same waker and the same sockets, except for a socket
    /// that was announced with [`Self::replace`].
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

    /// Starts to give back the memory of the buffers that a backlog has used.
    pub(crate) fn begin_release(&mut self) {
        self.free_list().begin_release();
    }

    /// Does a short step of that. Returns whether there was one left.
    pub(crate) fn release_some(&mut self) -> bool {
        self.free_list().release_some()
    }

    fn free_list(&mut self) -> &mut FreeList {
        match self {
            Self::Uring(uring) => &mut uring.free_list,
            Self::Portable(mmsg) => &mut mmsg.free_list,
        }
    }

    /// Stops receiving on the socket at index `listener`, so that the next call to
    /// [`Self::receive`] can pass a new socket there.
    pub(crate) fn replace(&mut self, listener: usize) -> io::Result<()> {
        match self {
            Self::Uring(uring) => uring.cancel(listener),
            Self::Portable(_) => Ok(()),
        }
    }
}
