//! Receives with `recvmmsg`, where io_uring is forbidden.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use smallvec::SmallVec;

use super::path::{CONTROL_BYTES, NAME_BYTES};
use super::pool::Stock;
use super::{Datagram, Lost, Path, empty_header, errors};

const BURST: usize = 64;

/// A lent buffer, and room for what the kernel says about its datagram.
struct Landing {
    index: u16,
    buffer: libc::iovec,
    name: [u8; NAME_BYTES],
    control: [u8; CONTROL_BYTES],
}

pub(crate) struct Mmsg {
    stock: Stock,
    landings: Vec<Landing>,
    headers: Vec<libc::mmsghdr>,
}

// SAFETY: the raw pointers lead to buffers that this value holds, or are rewritten before each use.
unsafe impl Send for Mmsg {}

impl Mmsg {
    pub(super) fn new(stock: Stock) -> Self {
        Self {
            stock,
            landings: Vec::with_capacity(BURST),
            headers: Vec::with_capacity(BURST),
        }
    }

    pub(super) fn receive(
        &mut self,
        sockets: &[UdpSocket],
        waker: BorrowedFd<'_>,
        timeout: Duration,
        out: &mut Vec<Datagram>,
        lost: &mut Vec<Lost>,
    ) -> io::Result<bool> {
        let mut watched: SmallVec<[PollFd<'_>; 4]> = SmallVec::new();
        if !timeout.is_zero() {
            watched.extend(
                sockets
                    .iter()
                    .map(AsFd::as_fd)
                    .chain([waker])
                    .map(|fd| PollFd::new(fd, PollFlags::POLLIN)),
            );
            match ppoll(&mut watched, Some(timeout.into()), None) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
            if watched.last().and_then(PollFd::any) == Some(true) {
                let _ = nix::unistd::read(waker, &mut [0; 8]);
            }
        }
        let mut more = false;
        for (listener, socket) in sockets.iter().enumerate() {
            let events = watched.get(listener).and_then(PollFd::revents);
            if events.is_some_and(|events| events.contains(PollFlags::POLLERR)) {
                errors::take_queued(socket, lost);
            }
            if events.is_none_or(|events| !events.is_empty()) {
                more |= self.read_burst(listener, socket, out, lost) == BURST;
            }
        }
        Ok(more)
    }

    fn read_burst(
        &mut self,
        listener: usize,
        socket: &UdpSocket,
        out: &mut Vec<Datagram>,
        lost: &mut Vec<Lost>,
    ) -> usize {
        self.stock.collect();
        while self.landings.len() < BURST
            && let Some((index, start, len)) = self.stock.lend()
        {
            let buffer = libc::iovec {
                iov_base: start.cast(),
                iov_len: len,
            };
            self.landings.push(Landing {
                index,
                buffer,
                name: [0; NAME_BYTES],
                control: [0; CONTROL_BYTES],
            });
        }
        self.headers.clear();
        // From the back, so that the landings that get used can be popped.
        self.headers
            .extend(self.landings.iter_mut().rev().map(|landing| {
                let mut header = empty_header();
                (header.msg_name, header.msg_namelen) =
                    (landing.name.as_mut_ptr().cast(), NAME_BYTES as _);
                (header.msg_control, header.msg_controllen) =
                    (landing.control.as_mut_ptr().cast(), CONTROL_BYTES as _);
                (header.msg_iov, header.msg_iovlen) = (&raw mut landing.buffer, 1);
                libc::mmsghdr {
                    msg_hdr: header,
                    msg_len: 0,
                }
            }));
        let (headers, count) = (self.headers.as_mut_ptr(), self.headers.len() as u32);
        // SAFETY: every header points into its own landing and lent buffer, with their true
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
        // An error on an unconnected UDP socket passes; the usual one is that nothing has come.
        if received < 0 && Errno::last() != Errno::EAGAIN {
            errors::take_queued(socket, lost);
        }
        let received = usize::try_from(received).unwrap_or(0);

        let buffers_are_low = self.stock.is_low();
        for header in self.headers.iter().take(received) {
            let Some(landing) = self.landings.pop() else {
                break;
            };
            // SAFETY: the index came from `lend`, its landing is now gone, and the call has returned.
            let packet = unsafe { self.stock.filled(landing.index, header.msg_len as usize) };
            let control = landing
                .control
                .get(..header.msg_hdr.msg_controllen as _)
                .unwrap_or_default();
            if let Some(path) = Path::read(listener, &landing.name, control) {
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
}
