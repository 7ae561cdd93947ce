//! Multishot receive into a ring of provided buffers.
//!
//! One request a socket stays armed, and the kernel picks a buffer for each
//! datagram. A busy shard makes a system call only when the kernel has flagged work.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use io_uring::types::{BufRingEntry, Fd, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{IoUring, Probe, cqueue, opcode, squeue};

use super::path::{CONTROL_BYTES, NAME_BYTES};
use super::pool::{IN_TRANSIT, Stock};
use super::{Buffers, Datagram, Lack, Lost, Path, empty_header, errors};

const BUFFER_GROUP: u16 = 0;
/// The user data of the waker's request. A socket's is its index.
const WAKER: u64 = u64::MAX;
const CANCELLATION: u64 = u64::MAX - 1;
/// `struct io_uring_recvmsg_out`, the name and the control data come before each message.
const PREFIX_BYTES: usize = 16 + NAME_BYTES + CONTROL_BYTES;

/// The kernel wants the buffer ring on a page boundary, and pages may be 64 KiB.
const RING_ALIGN_BYTES: usize = 64 << 10;

pub(crate) struct Uring {
    ring: IoUring,
    /// `IN_TRANSIT` entries, never freed.
    entries: NonNull<BufRingEntry>,
    tail: u16,
    /// Buffers that the kernel holds.
    provided: usize,
    stock: Stock,
    /// Tells the kernel how much room to leave for the name and the control data. Never freed.
    template: &'static libc::msghdr,
    /// Requests to submit: all at first, and later those that have ended.
    unarmed: Option<Vec<u64>>,
}

// SAFETY: `entries` and `template` are used through this value alone, and the template's
// pointers are null. The ring starts disabled and binds to the thread that first uses it.
unsafe impl Send for Uring {}

impl Uring {
    pub(super) fn new(buffers: Buffers) -> Result<Self, Lack> {
        let mut builder = IoUring::builder();
        builder
            .setup_r_disabled()
            .setup_cqsize(4 * IN_TRANSIT as u32)
            .setup_coop_taskrun()
            .setup_taskrun_flag();
        // Deferred task work (Linux 6.1) keeps the kernel from interrupting a batch of verifications.
        let ring = match builder
            .clone()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .build(64)
        {
            Err(error) if error.raw_os_error() == Some(libc::EINVAL) => builder.build(64),
            built => built,
        }?;
        let mut probe = Probe::new();
        ring.submitter().register_probe(&mut probe)?;
        // Multishot recvmsg has no probe of its own; it came in the same release as this opcode.
        if !probe.is_supported(opcode::SendZc::CODE) {
            return Err(Lack::Ring(io::Error::new(
                io::ErrorKind::Unsupported,
                "multishot receive needs Linux 6.0",
            )));
        }

        let memory = vec![0u8; RING_ALIGN_BYTES + IN_TRANSIT * size_of::<BufRingEntry>()].leak();
        let skip = memory.as_ptr().addr().wrapping_neg() % RING_ALIGN_BYTES;
        let entries = NonNull::from(&mut memory[skip..]).cast::<BufRingEntry>();
        // SAFETY: the entries are aligned, zeroed and never freed, and there are `IN_TRANSIT` of them.
        unsafe {
            ring.submitter().register_buf_ring_with_flags(
                entries.as_ptr() as u64,
                IN_TRANSIT as u16,
                BUFFER_GROUP,
                0,
            )?
        };

        let template = Box::leak(Box::new(empty_header()));
        (template.msg_namelen, template.msg_controllen) = (NAME_BYTES as _, CONTROL_BYTES as _);
        Ok(Self {
            ring,
            entries,
            tail: 0,
            provided: 0,
            stock: Stock::new(buffers, PREFIX_BYTES).map_err(Lack::BufferMemory)?,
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
        self.provide_buffers();
        for request in unarmed.drain(..) {
            self.arm(request, sockets, waker)?;
        }
        self.enter(timeout)?;

        let buffers_are_low = self.stock.is_low();
        for completion in self.ring.completion() {
            let request = completion.user_data();
            if request == CANCELLATION {
                continue;
            }
            if !cqueue::more(completion.flags()) {
                unarmed.push(request);
            }
            // Running out of buffers ends a request, and so does an ICMP error; both are armed again.
            match -completion.result() {
                error @ (libc::EINVAL | libc::EBADF | libc::EFAULT) => {
                    return Err(io::Error::from_raw_os_error(error));
                }
                ..=0 | libc::ENOBUFS => {}
                _ => {
                    if let Some(socket) = sockets.get(request as usize) {
                        errors::take_queued(socket, lost);
                    }
                }
            }
            let Some(index) = cqueue::buffer_select(completion.flags()) else {
                continue;
            };
            self.provided -= 1;
            // SAFETY: the kernel only reports buffers that `provide_buffers` lent it, once each,
            // and has finished writing by the time it posts the completion.
            let mut packet = unsafe {
                self.stock
                    .filled(index, completion.result().max(0) as usize)
            };
            let Ok(message) = RecvMsgOut::parse(packet.bytes(), self.template) else {
                continue;
            };
            let (len, is_cut) = (message.payload_data().len(), message.is_payload_truncated());
            if let Some(path) = Path::read(
                request as usize,
                message.name_data(),
                message.control_data(),
            ) {
                packet.narrow(PREFIX_BYTES..PREFIX_BYTES + len);
                out.push(Datagram {
                    packet,
                    path,
                    is_cut,
                    buffers_are_low,
                });
            }
        }
        let more = !unarmed.is_empty() || self.ring.submission().taskrun();
        self.unarmed = Some(unarmed);
        Ok(more)
    }

    /// Ends a socket's request, which is then armed again like any that has ended.
    pub(super) fn cancel(&mut self, listener: usize) -> io::Result<()> {
        let entry = opcode::AsyncCancel::new(listener as u64).build();
        self.push(&entry.user_data(CANCELLATION))
    }

    fn provide_buffers(&mut self) {
        self.stock.collect();
        while self.provided < IN_TRANSIT
            && let Some((index, start, len)) = self.stock.lend()
        {
            // SAFETY: the position is inside the ring, and as the kernel holds fewer than
            // `IN_TRANSIT` buffers it is past this entry. The kernel may read the tail, which shares
            // the first entry, but the setters leave those bytes alone.
            let entry = unsafe {
                self.entries
                    .add(usize::from(self.tail) % IN_TRANSIT)
                    .as_mut()
            };
            entry.set_addr(start as u64);
            entry.set_len(len as u32);
            entry.set_bid(index);
            self.tail = self.tail.wrapping_add(1);
            self.provided += 1;
        }
        // SAFETY: the tail is an aligned `u16` inside the ring, and this is our only access to it.
        let tail =
            unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.entries.as_ptr()).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }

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
            // Each write to an eventfd completes a multishot poll, so its count need not be read.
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
        // SAFETY: the only memory that any request of ours refers to is the template, which is never freed.
        unsafe { self.ring.submission().push(entry) }.map_err(io::Error::other)
    }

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
