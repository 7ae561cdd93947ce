//! Collects replies, so that they leave in one system call.
//!
//! A UDP send never blocks, so io_uring would gain nothing here, and replies always go out with
//! `sendmmsg`. Replies of one size to one peer, as a border router gets in a storm, cross the
//! network stack as one GSO packet.

use std::io;
use std::net::UdpSocket;
use std::ops::Range;

use super::delayed::DelayQueue;
use super::error_queue::Lost;
use super::path::Path;
use super::sendmmsg::{MmsgSender, Transmit};

/// Every kernel allows at least this many segments in a GSO packet (`UDP_MAX_SEGMENTS`).
const MAX_SEGMENTS: usize = 64;
/// A GSO segment cannot be fragmented, and one of this size fits any path MTU.
const MAX_SEGMENT_BYTES: usize = 512;

/// How many transmits [`Outbox::regroup`] searches for a peer that recurs. With more peers than
/// about this many, a batch rarely has several replies for each.
const LOOK_BACK_TRANSMITS: usize = 32;

/// The replies of one shard that have not been sent yet.
#[derive(Default)]
pub(crate) struct Outbox {
    /// The queued replies, back to back.
    bytes: Vec<u8>,
    transmits: Vec<Transmit>,
    /// Whether an interface has refused a GSO packet. GSO then stays off.
    is_gso_off: bool,
    /// [`Self::regroup`] swaps these two with `bytes` and `transmits`, to avoid allocating.
    spare_bytes: Vec<u8>,
    spare_transmits: Vec<Transmit>,
    /// The replies that were lost. The caller counts them and clears the list.
    pub lost: Vec<Lost>,
    delayed: DelayQueue,
    sender: MmsgSender,
}

impl Outbox {
    /// Queues the bytes that `write` appends as one datagram. If it appends none, nothing is
    /// queued.
    pub(crate) fn push<R>(&mut self, path: Path, write: impl FnOnce(&mut Vec<u8>) -> R) -> R {
        let start = self.bytes.len();
        let result = write(&mut self.bytes);
        let reply_bytes = self.bytes.len() - start;
        let may_join = !self.is_gso_off && reply_bytes <= MAX_SEGMENT_BYTES;
        match self.transmits.last_mut() {
            _ if reply_bytes == 0 => {}
            Some(transmit)
                if may_join
                    && transmit.reply_bytes == reply_bytes
                    && transmit.path == path
                    && transmit.replies() < MAX_SEGMENTS =>
            {
                transmit.range.end = self.bytes.len();
            }
            _ => self.transmits.push(Transmit {
                path,
                range: start..self.bytes.len(),
                reply_bytes,
            }),
        }
        result
    }

    /// Whether replies are waiting for room in a send buffer. If so, call `flush` again soon.
    pub(crate) fn has_delayed(&self) -> bool {
        !self.delayed.is_empty()
    }

    /// Sends every queued reply on the socket of its listener.
    pub(crate) fn flush(&mut self, sockets: &[UdpSocket]) {
        self.send_delayed(sockets);
        self.regroup();
        let mut next = 0;
        while let Some(transmit) = self.transmits.get(next).cloned() {
            let same_socket = self.transmits[next..]
                .iter()
                .take_while(|other| other.path.listener == transmit.path.listener);
            let count = same_socket.take(libc::UIO_MAXIOV as usize).count();
            let transmits = &self.transmits[next..next + count];
            match self
                .sender
                .send(sockets, transmits, &self.bytes, &mut self.lost)
            {
                Ok(sent) => next += sent,
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.delay(next..next + count, &error);
                    next += count;
                }
                Err(error) if transmit.replies() > 1 && may_be_gso_error(&error) => {
                    // The other errors may concern this peer alone, so only EIO turns GSO off.
                    self.is_gso_off |= error.raw_os_error() == Some(libc::EIO);
                    self.split_into_single_replies(next);
                }
                // One unreachable peer must not hold up the others. A device that gets no reply
                // asks again.
                Err(error) => {
                    self.lost
                        .push(unsent(transmit.path, &error, transmit.replies()));
                    next += 1;
                }
            }
        }
        self.transmits.clear();
        self.bytes.clear();
    }

    /// Moves the replies of these transmits to the delay queue. Those that do not fit are lost.
    fn delay(&mut self, indexes: Range<usize>, error: &io::Error) {
        for transmit in &self.transmits[indexes] {
            for reply in self.bytes[transmit.range.clone()].chunks(transmit.reply_bytes) {
                if !self.delayed.push(transmit.path, reply) {
                    self.lost.push(unsent(transmit.path, error, 1));
                }
            }
        }
    }

    /// Replaces the GSO packet at `index` with one transmit for each of its replies.
    fn split_into_single_replies(&mut self, index: usize) {
        let gso = self.transmits[index].clone();
        let starts = gso.range.clone().step_by(gso.reply_bytes);
        let singles = starts.map(|start| Transmit {
            range: start..start + gso.reply_bytes,
            ..gso
        });
        self.transmits.splice(index..=index, singles);
    }

    /// Sends delayed replies, oldest first, until a send buffer is full again.
    fn send_delayed(&mut self, sockets: &[UdpSocket]) {
        while let Some(oldest) = self.delayed.oldest() {
            let transmit = Transmit {
                path: oldest.path,
                range: 0..oldest.bytes.len(),
                reply_bytes: oldest.bytes.len(),
            };
            match self
                .sender
                .send(sockets, &[transmit], &oldest.bytes, &mut self.lost)
            {
                Ok(_) => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && !oldest.is_overdue() => {
                    return;
                }
                Err(error) => self.lost.push(unsent(oldest.path, &error, 1)),
            }
            self.delayed.remove_oldest();
        }
    }

    /// Sorts the replies by peer, so that border routers whose requests interleave still get GSO
    /// packets.
    fn regroup(&mut self) {
        // Sorting pays off only for a few busy peers. In that case the last peer also appears
        // shortly before.
        let last_peer_recurs = |transmits: &[Transmit]| {
            let mut latest = transmits.iter().rev();
            latest.next().is_some_and(|last| {
                latest
                    .take(LOOK_BACK_TRANSMITS)
                    .any(|transmit| transmit.path == last.path)
            })
        };
        if self.is_gso_off || !last_peer_recurs(&self.transmits) {
            return;
        }
        debug_assert!(self.spare_bytes.is_empty() && self.spare_transmits.is_empty());
        let mut bytes = std::mem::replace(&mut self.bytes, std::mem::take(&mut self.spare_bytes));
        let mut transmits = std::mem::replace(
            &mut self.transmits,
            std::mem::take(&mut self.spare_transmits),
        );
        // The offset in the sort key keeps each peer's replies in their order.
        transmits.sort_unstable_by_key(|transmit| {
            (
                transmit.path.listener,
                transmit.path.peer,
                transmit.range.start,
            )
        });
        for transmit in transmits.drain(..) {
            for reply in bytes[transmit.range].chunks(transmit.reply_bytes) {
                self.push(transmit.path, |out| out.extend_from_slice(reply));
            }
        }
        bytes.clear();
        self.spare_bytes = bytes;
        self.spare_transmits = transmits;
    }

    /// Takes the replies out instead of sending them.
    #[cfg(test)]
    pub(crate) fn take(&mut self) -> Vec<(Path, Vec<u8>)> {
        let bytes: Vec<u8> = self.bytes.drain(..).collect();
        let split = |transmit: Transmit| {
            bytes[transmit.range]
                .chunks(transmit.reply_bytes)
                .map(move |reply| (transmit.path, reply.to_vec()))
        };
        self.transmits.drain(..).flat_map(split).collect()
    }
}

/// Whether the kernel may have refused a packet only because it used GSO.
fn may_be_gso_error(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::EIO | libc::EINVAL | libc::EMSGSIZE)
    )
}

fn unsent(path: Path, error: &io::Error, replies: usize) -> Lost {
    Lost {
        peer: path.source().ip(),
        errno: error.raw_os_error().unwrap_or_default(),
        replies,
        was_sent: false,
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
    assert_eq!(outbox.transmits.len(), 2);
    let expected = [(0, 0), (0, 2), (0, 4), (1, 1), (1, 3), (1, 5)];
    assert_eq!(
        outbox.take(),
        expected.map(|(port, number)| (path(port), vec![number; 3]))
    );
}
