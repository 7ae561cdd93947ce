//! Receives with io_uring: multishot `recvmsg` into a buffer ring.
//!
//! Each socket has one request that stays armed, and the kernel picks a buffer for each datagram. A
//! busy shard makes a system call only when the kernel has flagged task work.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use io_uring::types::{Fd, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{IoUring, Probe, cqueue, opcode, squeue};

use super::buffer_ring::{BUFFER_GROUP, BufferRing};
use super::datagram::Datagram;
use super::error_queue::{self, Lost};
use super::msghdr::{self, CONTROL_BYTES, NAME_BYTES};
use super::pool::{Buffers, FreeList, IN_FLIGHT_BUFFERS, Packet};

/// The `user_data` of the poll on the waker. A socket's request has the socket's index there.
const WAKER: u64 = u64::MAX;
/// The `user_data` of a request that cancels another.
const CANCELLATION: u64 = u64::MAX - 1;
/// The kernel writes an `io_uring_recvmsg_out`, the name and the control data before each message.
const PREFIX_BYTES: usize = 16 + NAME_BYTES + CONTROL_BYTES;
const SUBMISSION_QUEUE_ENTRIES: u32 = 64;
/// After this many datagrams, a multishot request lets others run (`MULTISHOT_MAX_RETRY`).
const DATAGRAMS_PER_RUN: usize = 32;

/// Why an io_uring receiver could not be made.
pub(crate) enum Lack {
    /// The kernel refused the io_uring, or lacks a feature.
    Ring(io::Error),
    /// The buffer pool could not be mapped.
    BufferMemory(io::Error),
}

impl From<io::Error> for Lack {
    fn from(error: io::Error) -> Self {
        Self::Ring(error)
    }
}

pub(crate) struct UringReceiver {
    ring: IoUring,
    buffer_ring: BufferRing,
    pub(super) free_list: FreeList,
    /// This header tells the kernel how much room to leave for the name and the control data. It is
    /// never freed.
    template: &'static libc::msghdr,
    /// The `user_data` of each request that has ended and must be armed again. It is `None` until
    /// the first call to `receive`, which enables the io_uring and arms every request.
    unarmed: Option<Vec<u64>>,
}

// SAFETY: the buffer ring's entries and `template` are used through this value alone, and the
// template's pointers are null. The io_uring starts disabled, and binds to the thread that first
// uses it.
unsafe impl Send for UringReceiver {}

impl UringReceiver {
    pub(super) fn new(buffers: Buffers) -> Result<Self, Lack> {
        let ring = set_up_ring()?;
        let buffer_ring = BufferRing::register(&ring)?;
        let template = Box::leak(Box::new(msghdr::zeroed()));
        template.msg_namelen = NAME_BYTES as _;
        template.msg_controllen = CONTROL_BYTES as _;
        Ok(Self {
            ring,
            buffer_ring,
            free_list: FreeList::new(buffers, PREFIX_BYTES).map_err(Lack::BufferMemory)?,
            template,
            unarmed: None,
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
        let mut unarmed = match self.unarmed.take() {
            Some(unarmed) => unarmed,
            None => {
                self.ring.submitter().register_enable_rings()?;
                (0..sockets.len() as u64).chain([WAKER]).collect()
            }
        };
        self.buffer_ring.refill(&mut self.free_list);
        for request in unarmed.drain(..) {
            self.arm(request, sockets, waker)?;
        }
        self.enter(timeout)?;
        let first_run = self.ring.completion().len();
        // The kernel counts a run's datagrams across wake-ups, so it may cut any burst short.
        if first_run > 0 {
            self.enter(Duration::ZERO)?;
        }
        // The flag for task work does not tell whether a socket holds many more. Each new datagram
        // sets it, and Linux 7.3 leaves it set with no work pending, so a shard that followed it
        // would neither let queries gather nor sleep.
        let has_more = self.ring.completion().len() >= first_run + DATAGRAMS_PER_RUN;
        self.reap(sockets, &mut unarmed, out, lost)?;
        let more = has_more || !unarmed.is_empty();
        self.unarmed = Some(unarmed);
        Ok(more)
    }

    /// Empties the completion queue. Requests that have ended are appended to `unarmed`.
    fn reap(
        &mut self,
        sockets: &[UdpSocket],
        unarmed: &mut Vec<u64>,
        out: &mut Vec<Datagram>,
        lost: &mut Vec<Lost>,
    ) -> io::Result<()> {
        let buffers_are_low = self.free_list.is_low();
        for completion in self.ring.completion() {
            let request = completion.user_data();
            if request == CANCELLATION {
                continue;
            }
            if !cqueue::more(completion.flags()) {
                unarmed.push(request);
            }
            // A request ends when the buffers run out or an ICMP error arrives. Neither is fatal.
            match -completion.result() {
                error @ (libc::EINVAL | libc::EBADF | libc::EFAULT) => {
                    return Err(io::Error::from_raw_os_error(error));
                }
                ..=0 | libc::ENOBUFS => {}
                _ => {
                    if let Some(socket) = sockets.get(request as usize) {
                        error_queue::drain(socket, lost);
                    }
                }
            }
            let Some(index) = cqueue::buffer_select(completion.flags()) else {
                continue;
            };
            self.buffer_ring.mark_consumed();
            let len = completion.result().max(0) as usize;
            // SAFETY: the kernel only reports buffers that `BufferRing::refill` lent it, once each,
            // and has finished writing by the time it posts the completion.
            let packet = unsafe { self.free_list.packet(index, len) };
            let listener = request as usize;
            if let Some(datagram) =
                parse_recvmsg_out(packet, self.template, listener, buffers_are_low)
            {
                out.push(datagram);
            }
        }
        Ok(())
    }

    /// Cancels a socket's request. `receive` then arms it again, like any request that has ended.
    pub(super) fn cancel(&mut self, listener: usize) -> io::Result<()> {
        let entry = opcode::AsyncCancel::new(listener as u64).build();
        self.push(&entry.user_data(CANCELLATION))
    }

    /// Queues the multishot request for a socket or for the waker.
    fn arm(
        &mut self,
        request: u64,
        sockets: &[UdpSocket],
        waker: BorrowedFd<'_>,
    ) -> io::Result<()> {
        let entry: squeue::Entry = match sockets.get(request as usize) {
            Some(socket) => {
                opcode::RecvMsgMulti::new(Fd(socket.as_raw_fd()), self.template, BUFFER_GROUP)
                    .build()
            }
            // Each write to an eventfd completes a multishot poll, so its counter need not be read.
            None => opcode::PollAdd::new(Fd(waker.as_raw_fd()), libc::POLLIN as u32)
                .multi(true)
                .build(),
        };
        self.push(&entry.user_data(request))
    }

    fn push(&mut self, entry: &squeue::Entry) -> io::Result<()> {
        if self.ring.submission().is_full() {
            self.ring.submit()?;
        }
        // SAFETY: the only memory that any request of ours refers to is the template, which is
        // never freed.
        unsafe { self.ring.submission().push(entry) }.map_err(io::Error::other)
    }

    /// Calls `io_uring_enter` if there is a reason to: to wait, to submit, or to run task work.
    fn enter(&mut self, timeout: Duration) -> io::Result<()> {
        let entered = if !timeout.is_zero() && self.ring.completion().is_empty() {
            self.ring
                .submitter()
                .submit_with_args(1, &SubmitArgs::new().timespec(&Timespec::from(timeout)))
        } else if self.ring.submission().taskrun()
            || !self.ring.submission().is_empty()
            || self.ring.submission().cq_overflow()
        {
            self.ring.submit()
        } else {
            Ok(0)
        };
        match entered {
            Err(error)
                if !matches!(
                    error.raw_os_error(),
                    Some(libc::ETIME | libc::EINTR | libc::EBUSY | libc::EAGAIN)
                ) =>
            {
                Err(error)
            }
            _ => Ok(()),
        }
    }
}

/// Creates a disabled io_uring, and checks that it supports multishot `recvmsg`.
fn set_up_ring() -> io::Result<IoUring> {
    let mut builder = IoUring::builder();
    builder
        .setup_r_disabled()
        .setup_cqsize(4 * IN_FLIGHT_BUFFERS as u32)
        .setup_coop_taskrun()
        .setup_taskrun_flag();
    // Deferred task work (Linux 6.1) keeps the kernel from interrupting a batch of verifications.
    let ring = match builder
        .clone()
        .setup_single_issuer()
        .setup_defer_taskrun()
        .build(SUBMISSION_QUEUE_ENTRIES)
    {
        Err(error) if error.raw_os_error() == Some(libc::EINVAL) => {
            builder.build(SUBMISSION_QUEUE_ENTRIES)
        }
        built => built,
    }?;
    let mut probe = Probe::new();
    ring.submitter().register_probe(&mut probe)?;
    // Multishot `recvmsg` cannot be probed for, but it came in the same release as `SEND_ZC`.
    if !probe.is_supported(opcode::SendZc::CODE) {
        return Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "multishot receive needs Linux 6.0",
        ));
    }
    Ok(ring)
}

/// Reads the prefix that the kernel wrote to `packet`, and narrows the packet to the payload.
#[inline]
fn parse_recvmsg_out(
    mut packet: Packet,
    template: &libc::msghdr,
    listener: usize,
    buffers_are_low: bool,
) -> Option<Datagram> {
    let message = RecvMsgOut::parse(packet.bytes(), template).ok()?;
    let len = message.payload_data().len();
    let is_cut = message.is_payload_truncated();
    let path = msghdr::read_path(listener, message.name_data(), message.control_data())?;
    packet.narrow(PREFIX_BYTES..PREFIX_BYTES + len);
    Some(Datagram {
        packet,
        path,
        is_cut,
        buffers_are_low,
    })
}
