//! Replies waiting to leave in one system call.
//!
//! A UDP send never waits, so a ring would add nothing here: both I/O paths use
//! `sendmmsg`. Replies of one size to one peer, as a border router gets in a
//! storm, cross the network stack as one segmented packet.

use std::io;
use std::net::UdpSocket;
use std::ops::Range;
use std::os::fd::AsRawFd;

use super::delayed::Delayed;
use super::path::{CONTROL_BYTES, NAME_BYTES};
use super::{Lost, Path, empty_header, errors};

/// The kernel's `UDP_MAX_SEGMENTS` is at least this.
const MAX_SEGMENTS: usize = 64;
/// A segment may not be fragmented, and this fits any path.
const MAX_SEGMENT_BYTES: usize = 512;

/// About the most peers among which a batch still has several replies for each.
const LOOK_BACK: usize = 32;

/// How often one send is tried again after failing for an ICMP error about an earlier one.
const MAX_RETRIES: usize = 4;

/// Consecutive replies of one size on one path.
#[derive(Clone)]
struct Run {
    path: Path,
    bytes: Range<usize>,
    reply_bytes: usize,
}

impl Run {
    fn replies(&self) -> usize {
        self.bytes.len() / self.reply_bytes
    }
}

#[derive(Clone)]
struct Envelope {
    data: libc::iovec,
    name: [u8; NAME_BYTES],
    control: [u8; CONTROL_BYTES],
}

#[derive(Default)]
pub(crate) struct Outbox {
    bytes: Vec<u8>,
    runs: Vec<Run>,
    /// Set once an interface has refused a segmented packet.
    cannot_segment: bool,
    /// What [`Self::regroup`] swaps with `bytes` and `runs`.
    spare: (Vec<u8>, Vec<Run>),
    /// For the caller to count and clear.
    pub lost: Vec<Lost>,
    delayed: Delayed,
    mailer: Mailer,
}

/// The memory that `sendmmsg` reads.
#[derive(Default)]
struct Mailer {
    envelopes: Vec<Envelope>,
    headers: Vec<libc::mmsghdr>,
}

impl Outbox {
    /// Queues whatever `write` appends, if anything, as one datagram.
    pub(crate) fn push<R>(&mut self, path: Path, write: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let start = self.bytes.len();
        let result = write(&mut self.bytes);
        let reply_bytes = self.bytes.len() - start;
        let may_join = !self.cannot_segment && reply_bytes <= MAX_SEGMENT_BYTES;
        match self.runs.last_mut() {
            _ if reply_bytes == 0 => {}
            Some(run)
                if may_join
                    && run.reply_bytes == reply_bytes
                    && run.path == path
                    && run.replies() < MAX_SEGMENTS =>
            {
                run.bytes.end = self.bytes.len();
            }
            _ => self.runs.push(Run {
                path,
                bytes: start..self.bytes.len(),
                reply_bytes,
            }),
        }
        result
    }

    /// Whether replies are waiting for room in a send buffer, so that `flush` should be called soon.
    pub(crate) fn has_delayed(&self) -> bool {
        !self.delayed.is_empty()
    }

    /// Sends everything, each reply on the socket of its listener.
    pub(crate) fn flush(&mut self, sockets: &[UdpSocket]) {
        self.send_delayed(sockets);
        self.regroup();
        let mut next = 0;
        while let Some(run) = self.runs.get(next).cloned() {
            let same_socket = self.runs[next..]
                .iter()
                .take_while(|other| other.path.listener == run.path.listener);
            let count = same_socket.take(libc::UIO_MAXIOV as usize).count();
            let runs = &self.runs[next..next + count];
            match self.mailer.send(sockets, runs, &self.bytes, &mut self.lost) {
                Ok(sent) => next += sent,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    for run in runs {
                        for reply in self.bytes[run.bytes.clone()].chunks(run.reply_bytes) {
                            if !self.delayed.push(run.path, reply) {
                                self.lost.push(unsent(run.path, &error, 1));
                            }
                        }
                    }
                    next += count;
                }
                Err(error)
                    if run.replies() > 1
                        && matches!(
                            error.raw_os_error(),
                            Some(libc::EIO | libc::EINVAL | libc::EMSGSIZE)
                        ) =>
                {
                    // EINVAL may also be about this peer alone, so only EIO is remembered.
                    self.cannot_segment |= error.raw_os_error() == Some(libc::EIO);
                    let singles = run.bytes.clone().step_by(run.reply_bytes);
                    self.runs.splice(
                        next..=next,
                        singles.map(|start| Run {
                            bytes: start..start + run.reply_bytes,
                            ..run
                        }),
                    );
                }
                // One unreachable peer must not hold up the rest. A device that hears nothing asks again.
                Err(error) => {
                    self.lost.push(unsent(run.path, &error, run.replies()));
                    next += 1;
                }
            }
        }
        self.runs.clear();
        self.bytes.clear();
    }

    fn send_delayed(&mut self, sockets: &[UdpSocket]) {
        while let Some(oldest) = self.delayed.oldest() {
            let run = Run {
                path: oldest.path,
                bytes: 0..oldest.bytes.len(),
                reply_bytes: oldest.bytes.len(),
            };
            match self
                .mailer
                .send(sockets, &[run], &oldest.bytes, &mut self.lost)
            {
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && !oldest.is_overdue() => {
                    return;
                }
                Err(error) => self.lost.push(unsent(oldest.path, &error, 1)),
            }
            self.delayed.forget_oldest();
        }
    }

    /// Brings each peer's replies together, so that border routers that take turns still get segmented packets.
    fn regroup(&mut self) {
        // Looking a little way back tells a few busy peers from a crowd, for which sorting is a waste.
        let recurs = |runs: &[Run]| {
            let mut latest = runs.iter().rev();
            latest
                .next()
                .is_some_and(|last| latest.take(LOOK_BACK).any(|run| run.path == last.path))
        };
        if self.cannot_segment || !recurs(&self.runs) {
            return;
        }
        let (bytes, runs) = std::mem::take(&mut self.spare);
        let mut bytes = std::mem::replace(&mut self.bytes, bytes);
        let mut runs = std::mem::replace(&mut self.runs, runs);
        // The start keeps each peer's replies in their order.
        runs.sort_unstable_by_key(|run| (run.path.listener, run.path.peer, run.bytes.start));
        for run in runs.drain(..) {
            for reply in bytes[run.bytes].chunks(run.reply_bytes) {
                self.push(run.path, |out| out.extend_from_slice(reply));
            }
        }
        bytes.clear();
        self.spare = (bytes, runs);
    }

    /// Takes the replies out instead of sending them.
    #[cfg(test)]
    pub(crate) fn take(&mut self) -> Vec<(Path, Vec<u8>)> {
        let bytes: Vec<u8> = self.bytes.drain(..).collect();
        let split = |run: Run| {
            bytes[run.bytes]
                .chunks(run.reply_bytes)
                .map(move |reply| (run.path, reply.to_vec()))
        };
        self.runs.drain(..).flat_map(split).collect()
    }
}

fn unsent(path: Path, error: &io::Error, replies: usize) -> Lost {
    Lost {
        peer: path.source().ip(),
        errno: error.raw_os_error().unwrap_or_default(),
        replies,
        was_sent: false,
    }
}

impl Mailer {
    /// Sends runs of one listener. Returns how many went out, at least one, or the first one's error.
    fn send(
        &mut self,
        sockets: &[UdpSocket],
        runs: &[Run],
        bytes: &[u8],
        lost: &mut Vec<Lost>,
    ) -> io::Result<usize> {
        let socket = runs
            .first()
            .and_then(|run| sockets.get(usize::from(run.path.listener)));
        let socket = socket.ok_or(io::ErrorKind::NotFound)?;
        let mut retries = 0;
        loop {
            let sent = self.send_once(socket, runs, bytes);
            let is_complete = sent.as_ref().is_ok_and(|&sent| sent == runs.len());
            let met_old_error = !is_complete && errors::take_queued(socket, lost);
            if sent.is_ok() || !met_old_error || retries == MAX_RETRIES {
                return sent;
            }
            retries += 1;
        }
    }

    fn send_once(&mut self, socket: &UdpSocket, runs: &[Run], bytes: &[u8]) -> io::Result<usize> {
        let data = libc::iovec {
            iov_base: std::ptr::null_mut(),
            iov_len: 0,
        };
        self.envelopes.resize(
            runs.len().max(self.envelopes.len()),
            Envelope {
                data,
                name: [0; NAME_BYTES],
                control: [0; CONTROL_BYTES],
            },
        );
        self.headers.clear();
        for (run, envelope) in runs.iter().zip(&mut self.envelopes) {
            let bytes = &bytes[run.bytes.clone()];
            envelope.data = libc::iovec {
                iov_base: bytes.as_ptr().cast_mut().cast(),
                iov_len: bytes.len(),
            };
            let segment_bytes = (bytes.len() > run.reply_bytes).then_some(run.reply_bytes as u16);
            let mut header = empty_header();
            header.msg_namelen = run.path.write_name(&mut envelope.name) as _;
            header.msg_controllen =
                run.path.write_control(segment_bytes, &mut envelope.control) as _;
            (header.msg_name, header.msg_control) = (
                envelope.name.as_mut_ptr().cast(),
                envelope.control.as_mut_ptr().cast(),
            );
            (header.msg_iov, header.msg_iovlen) = (&raw mut envelope.data, 1);
            self.headers.push(libc::mmsghdr {
                msg_hdr: header,
                msg_len: 0,
            });
        }
        // SAFETY: every header points into its own envelope and into `bytes`, with their true
        // lengths. The kernel only reads those, and nothing changes or moves until the call returns.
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

#[test]
fn peers_that_take_turns_each_get_one_packet_with_their_replies_in_order() {
    let path = |port| Path {
        listener: 0,
        peer: (std::net::Ipv4Addr::LOCALHOST, port).into(),
        local: None,
    };
    let mut outbox = Outbox::default();
    for number in 0..6 {
        outbox.push(path(u16::from(number % 2)), |out| out.extend([number; 3]));
    }
    outbox.regroup();
    assert_eq!(outbox.runs.len(), 2);
    let due = [(0, 0), (0, 2), (0, 4), (1, 1), (1, 3), (1, 5)];
    assert_eq!(
        outbox.take(),
        due.map(|(port, number)| (path(port), vec![number; 3]))
    );
}
