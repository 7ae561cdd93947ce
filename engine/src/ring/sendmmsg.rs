//! Sends datagrams with `sendmmsg`, and several of one size as one GSO packet (`UDP_SEGMENT`).

use std::io;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::AsRawFd;

use super::error_queue::{self, Lost};
use super::msghdr::{self, CONTROL_BYTES, NAME_BYTES};
use super::path::Path;

/// How many times a send is retried if it failed because of an ICMP error for an earlier send.
const MAX_RETRIES: usize = 4;

/// What one `msghdr` sends: a single reply, or replies of equal size as the segments of a GSO
/// packet.
#[derive(Clone)]
pub(super) struct Transmit {
    pub path: Path,
    /// Where the replies are in the caller's buffer.
    pub range: Range<usize>,
    /// The length of each reply, which is the GSO segment size.
    pub reply_bytes: usize,
}

impl Transmit {
    pub(super) fn replies(&self) -> usize {
        debug_assert!(self.range.len().is_multiple_of(self.reply_bytes));
        self.range.len() / self.reply_bytes
    }
}

/// The memory that one `msghdr` points to.
#[derive(Clone)]
struct Slot {
    iovec: libc::iovec,
    name: [u8; NAME_BYTES],
    control: [u8; CONTROL_BYTES],
}

impl Slot {
    const EMPTY: Self = Self {
        iovec: libc::iovec {
            iov_base: std::ptr::null_mut(),
            iov_len: 0,
        },
        name: [0; NAME_BYTES],
        control: [0; CONTROL_BYTES],
    };

    /// Fills this slot for `transmit`, and makes a header that points into the slot and `bytes`.
    fn mmsghdr(&mut self, transmit: &Transmit, bytes: &[u8]) -> libc::mmsghdr {
        let payload = &bytes[transmit.range.clone()];
        self.iovec = libc::iovec {
            iov_base: payload.as_ptr().cast_mut().cast(),
            iov_len: payload.len(),
        };
        let segment_bytes =
            (payload.len() > transmit.reply_bytes).then_some(transmit.reply_bytes as u16);
        let mut header = msghdr::zeroed();
        header.msg_namelen = msghdr::write_sockaddr(transmit.path.peer, &mut self.name) as _;
        header.msg_name = self.name.as_mut_ptr().cast();
        header.msg_controllen =
            msghdr::write_cmsgs(transmit.path.local, segment_bytes, &mut self.control) as _;
        header.msg_control = self.control.as_mut_ptr().cast();
        header.msg_iov = &raw mut self.iovec;
        header.msg_iovlen = 1;
        libc::mmsghdr {
            msg_hdr: header,
            msg_len: 0,
        }
    }
}

/// Owns the arguments of `sendmmsg`, so that their memory is reused from call to call.
#[derive(Default)]
pub(super) struct MmsgSender {
    slots: Vec<Slot>,
    headers: Vec<libc::mmsghdr>,
}

impl MmsgSender {
    /// Sends `transmits`, which must all have the same listener. Returns how many were sent, which
    /// is at least one, or else the error for the first.
    pub(super) fn send(
        &mut self,
        sockets: &[UdpSocket],
        transmits: &[Transmit],
        bytes: &[u8],
        lost: &mut Vec<Lost>,
    ) -> io::Result<usize> {
        let listener = transmits.first().map(|first| first.path.listener);
        debug_assert!(
            transmits
                .iter()
                .all(|transmit| Some(transmit.path.listener) == listener)
        );
        let socket = listener.and_then(|listener| sockets.get(usize::from(listener)));
        let socket = socket.ok_or(io::ErrorKind::NotFound)?;
        let mut retries = 0;
        loop {
            let sent = self.send_once(socket, transmits, bytes);
            let is_complete = sent.as_ref().is_ok_and(|&sent| sent == transmits.len());
            let had_queued_error = !is_complete && error_queue::drain(socket, lost);
            if sent.is_ok() || !had_queued_error || retries == MAX_RETRIES {
                return sent;
            }
            retries += 1;
        }
    }

    fn send_once(
        &mut self,
        socket: &UdpSocket,
        transmits: &[Transmit],
        bytes: &[u8],
    ) -> io::Result<usize> {
        self.slots
            .resize(transmits.len().max(self.slots.len()), Slot::EMPTY);
        self.headers.clear();
        for (transmit, slot) in transmits.iter().zip(&mut self.slots) {
            self.headers.push(slot.mmsghdr(transmit, bytes));
        }
        // SAFETY: every header points into its own slot and into `bytes`, with their true lengths.
        // The kernel only reads those, and nothing changes or moves until the call returns.
        let sent = unsafe {
            libc::sendmmsg(
                socket.as_raw_fd(),
                self.headers.as_mut_ptr(),
                self.headers.len() as u32,
                libc::MSG_DONTWAIT as _,
            )
        };
        usize::try_from(sent)
            .ok()
            .filter(|&sent| sent > 0)
            .ok_or_else(io::Error::last_os_error)
    }
}
