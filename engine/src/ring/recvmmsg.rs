//! Receives with `recvmmsg`, for systems where io_uring is missing or forbidden.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use smallvec::SmallVec;

use super::datagram::Datagram;
use super::error_queue::{self, Lost};
use super::msghdr::{self, CONTROL_BYTES, NAME_BYTES};
use super::pool::{Buffers, FreeList};

/// The most datagrams that one call reads from one socket.
const BURST: usize = 64;

/// The memory for one datagram: a buffer from the pool, and room for the name and control data.
struct Slot {
    index: u16,
    iovec: libc::iovec,
    name: [u8; NAME_BYTES],
    control: [u8; CONTROL_BYTES],
}

impl Slot {
    /// Makes a header that points into this slot.
    fn mmsghdr(&mut self) -> libc::mmsghdr {
        let mut header = msghdr::zeroed();
        header.msg_name = self.name.as_mut_ptr().cast();
        header.msg_namelen = NAME_BYTES as _;
        header.msg_control = self.control.as_mut_ptr().cast();
        header.msg_controllen = CONTROL_BYTES as _;
        header.msg_iov = &raw mut self.iovec;
        header.msg_iovlen = 1;
        libc::mmsghdr {
            msg_hdr: header,
            msg_len: 0,
        }
    }
}

pub(crate) struct MmsgReceiver {
    pub(super) free_list: FreeList,
    slots: Vec<Slot>,
    headers: Vec<libc::mmsghdr>,
}

// SAFETY: each raw pointer either points to a buffer that this value owns, or is rewritten before
// each use.
unsafe impl Send for MmsgReceiver {}

impl MmsgReceiver {
    pub(super) fn new(buffers: Buffers) -> io::Result<Self> {
        Ok(Self {
            free_list: FreeList::new(buffers, 0)?,
            slots: Vec::with_capacity(BURST),
            headers: Vec::with_capacity(BURST),
        })
    }

    pub(super) fn receive(
        &mut self,
        sockets: &[UdpSocket],
        waker: BorrowedFd<'_>,
        timeout: Duration,
        out: &mut Vec<Datagram>,
        lost: &mut Vec<Lost>,
    ) -> io::Result<bool> {
        let mut poll_fds: SmallVec<[PollFd<'_>; 4]> = SmallVec::new();
        if !timeout.is_zero() {
            poll_fds.extend(
                sockets
                    .iter()
                    .map(AsFd::as_fd)
                    .chain([waker])
                    .map(|fd| PollFd::new(fd, PollFlags::POLLIN)),
            );
            match ppoll(&mut poll_fds, Some(timeout.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            if poll_fds.last().and_then(PollFd::any) == Some(true) {
                let _ = nix::unistd::read(waker, &mut [0; 8]);
            }
        }
        let mut more = false;
        for (listener, socket) in sockets.iter().enumerate() {
            let events = poll_fds.get(listener).and_then(PollFd::revents);
            if events.is_some_and(|events| events.contains(PollFlags::POLLERR)) {
                error_queue::drain(socket, lost);
            }
            if events.is_none_or(|events| !events.is_empty()) {
                more |= self.read_burst(listener, socket, out, lost) == BURST;
            }
        }
        Ok(more)
    }

    /// Returns how many datagrams the kernel delivered.
    fn read_burst(
        &mut self,
        listener: usize,
        socket: &UdpSocket,
        out: &mut Vec<Datagram>,
        lost: &mut Vec<Lost>,
    ) -> usize {
        self.refill_slots();
        self.headers.clear();
        // The headers are in reverse order, so that the slots that get filled can be popped.
        self.headers
            .extend(self.slots.iter_mut().rev().map(Slot::mmsghdr));
        let headers = self.headers.as_mut_ptr();
        let count = self.headers.len() as u32;
        // SAFETY: every header points into its own slot and lent buffer, with their true
        // lengths, and none of them is touched or moved until the call returns.
        let received = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                headers,
                count,
                libc::MSG_DONTWAIT as _,
                std::ptr::null_mut(),
            )
        };
        // Errors on an unconnected UDP socket are transient. `EAGAIN` only means that nothing has
        // arrived.
        if received < 0 && Errno::last() != Errno::EAGAIN {
            error_queue::drain(socket, lost);
        }
        let received = usize::try_from(received).unwrap_or(0);
        debug_assert!(received <= self.slots.len());

        let buffers_are_low = self.free_list.is_low();
        for header in self.headers.iter().take(received) {
            let Some(slot) = self.slots.pop() else {
                break;
            };
            // SAFETY: the index came from `lend`, its slot is now gone, and the call has returned.
            let packet = unsafe { self.free_list.packet(slot.index, header.msg_len as usize) };
            let control = slot
                .control
                .get(..header.msg_hdr.msg_controllen as _)
                .unwrap_or_default();
            if let Some(path) = msghdr::read_path(listener, &slot.name, control) {
                out.push(Datagram {
                    packet,
                    path,
                    is_cut: header.msg_hdr.msg_flags & libc::MSG_TRUNC != 0,
                    buffers_are_low,
                });
            }
        }
        received
    }

    fn refill_slots(&mut self) {
        self.free_list.reclaim();
        while self.slots.len() < BURST
            && let Some((index, start, len)) = self.free_list.lend()
        {
            let iovec = libc::iovec {
                iov_base: start.cast(),
                iov_len: len,
            };
            self.slots.push(Slot {
                index,
                iovec,
                name: [0; NAME_BYTES],
                control: [0; CONTROL_BYTES],
            });
        }
    }
}
