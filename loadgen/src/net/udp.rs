//! A connected UDP socket that sends and receives in batches.

use std::collections::HashSet;
use std::io::{self, IoSlice, IoSliceMut};
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, recvmmsg, sendmsg, setsockopt, sockopt,
};
use socket2::Type;

use super::endpoint::Endpoint;
use super::inbox::Inbox;

const RECEIVE_BATCH: usize = 64;
const BATCHES_PER_RECEIVE: usize = 8;
/// A reply may repeat the whole update.
const MAX_REPLY_BYTES: usize = 16_384;
const RECEIVE_BUFFER_BYTES: usize = 16 << 20;
/// The kernel's limits for one segmented send.
const MAX_SEGMENTS: usize = 64;
const MAX_SEND_BYTES: usize = 65_000;

pub(super) struct Datagrams {
    socket: UdpSocket,
    /// Messages of `segment_bytes` each, to be sent in one call with UDP GSO. They then share one
    /// trip through the kernel's stack, which is most of what a send costs.
    queued: Vec<u8>,
    segment_bytes: usize,
    can_segment: bool,
}

/// Space for one batch of replies, shared by all sockets of a pool.
pub(super) struct ReceiveSpace {
    headers: MultiHeaders<()>,
    buffer: Vec<u8>,
}

impl ReceiveSpace {
    pub(super) fn new() -> Self {
        Self {
            headers: MultiHeaders::preallocate(RECEIVE_BATCH, None),
            buffer: vec![0; RECEIVE_BATCH * MAX_REPLY_BYTES],
        }
    }

    pub(super) fn buffer(&mut self) -> &mut [u8] {
        &mut self.buffer
    }
}

impl Datagrams {
    pub(super) fn open(endpoint: &Endpoint, source_index: usize) -> io::Result<Self> {
        let socket = endpoint.socket(Type::DGRAM, source_index)?;
        if setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER_BYTES).is_err() {
            socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
        }
        socket.connect(&endpoint.address.into())?;
        // A kernel without GSO would ignore the request and send one long datagram.
        let can_segment = setsockopt(&socket, sockopt::UdpGsoSegment, &0).is_ok();
        Ok(Self {
            socket: socket.into(),
            queued: Vec::new(),
            segment_bytes: 0,
            can_segment,
        })
    }

    /// Queues a message, even if it returns an error: that is from sending earlier messages.
    pub(super) fn queue(&mut self, message: &[u8]) -> io::Result<()> {
        let room = MAX_SEND_BYTES.min(MAX_SEGMENTS * message.len());
        let joins =
            message.len() == self.segment_bytes && self.queued.len() + message.len() <= room;
        let flushed = if joins { Ok(()) } else { self.flush() };
        self.segment_bytes = message.len();
        self.queued.extend_from_slice(message);
        flushed
    }

    /// Sends what is queued. It blocks while the interface's queue is full, which shows as send
    /// lag.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        debug_assert!(self.queued.len().is_multiple_of(self.segment_bytes));
        let mut outcome = Ok(());
        if self.can_segment && self.queued.len() > self.segment_bytes {
            let size = self.segment_bytes as u16;
            let data = [IoSlice::new(&self.queued)];
            let control = [ControlMessage::UdpGsoSegments(&size)];
            match sendmsg::<()>(
                self.socket.as_raw_fd(),
                &data,
                &control,
                MsgFlags::empty(),
                None,
            ) {
                Ok(_) => self.queued.clear(),
                // The interface cannot segment, or a message needs IP fragmentation.
                Err(Errno::EIO | Errno::EINVAL | Errno::EMSGSIZE) => self.can_segment = false,
                Err(errno) => outcome = Err(errno.into()),
            }
        }
        for message in self.queued.chunks(self.segment_bytes.max(1)) {
            // A send that reports an earlier ICMP error has sent nothing, so it is repeated.
            if let Err(error) = self.socket.send(message) {
                outcome = Err(error);
                let _ = self.socket.send(message);
            }
        }
        self.queued.clear();
        outcome
    }

    /// Reads several batches, so that reading keeps ahead of sending.
    pub(super) fn receive(
        &mut self,
        socket_index: u32,
        space: &mut ReceiveSpace,
        inbox: &mut Inbox,
    ) -> io::Result<()> {
        for _ in 0..BATCHES_PER_RECEIVE {
            let mut chunks = space.buffer.chunks_mut(MAX_REPLY_BYTES);
            let mut slices: [[IoSliceMut<'_>; 1]; RECEIVE_BATCH] =
                std::array::from_fn(|_| [IoSliceMut::new(chunks.next().unwrap_or_default())]);
            let mut count = 0;
            match recvmmsg(
                self.socket.as_raw_fd(),
                &mut space.headers,
                &mut slices,
                MsgFlags::MSG_DONTWAIT,
                None,
            ) {
                Ok(received) => received.for_each(|message| {
                    count += 1;
                    inbox.push(socket_index, message.iovs().next().unwrap_or_default());
                }),
                Err(Errno::EAGAIN | Errno::EINTR) => {}
                Err(errno) => return Err(errno.into()),
            }
            if count < RECEIVE_BATCH {
                break;
            }
        }
        Ok(())
    }
}

impl AsFd for Datagrams {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Replies that the kernel dropped because these sockets' buffers were full.
pub(super) fn dropped_replies<'a>(sockets: impl Iterator<Item = &'a Datagrams>) -> u64 {
    let inode = |socket: &Datagrams| {
        std::fs::metadata(format!("/proc/self/fd/{}", socket.socket.as_raw_fd())).ok()
    };
    let inodes: HashSet<u64> = sockets
        .filter_map(inode)
        .map(|metadata| metadata.ino())
        .collect();
    let drops = |line: &str| {
        let mut columns = line.split_whitespace();
        let ours = inodes.contains(&columns.nth(9)?.parse().ok()?);
        columns.next_back()?.parse::<u64>().ok().filter(|_| ours)
    };
    let tables = ["/proc/net/udp", "/proc/net/udp6"]
        .into_iter()
        .filter_map(|path| std::fs::read_to_string(path).ok());
    tables
        .map(|table| table.lines().filter_map(drops).sum::<u64>())
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::endpoint::Transport;

    fn pair() -> (Datagrams, UdpSocket) {
        let server = UdpSocket::bind("127.0.0.1:0").unwrap();
        server
            .set_read_timeout(Some(std::time::Duration::from_secs(5)))
            .unwrap();
        let endpoint = Endpoint {
            address: server.local_addr().unwrap(),
            transport: Transport::Udp,
            sources: Vec::new(),
        };
        (Datagrams::open(&endpoint, 0).unwrap(), server)
    }

    #[test]
    fn batched_messages_arrive_whole_and_in_order() {
        for can_segment in [true, false] {
            let (mut client, server) = pair();
            client.can_segment &= can_segment;
            let messages: Vec<Vec<u8>> = (0..80)
                .map(|n| vec![n; if n % 70 == 2 { 30 } else { 40 }])
                .collect();
            messages
                .iter()
                .for_each(|message| client.queue(message).unwrap());
            client.flush().unwrap();
            for message in messages {
                let mut buffer = [0; 100];
                let length = server.recv(&mut buffer).unwrap();
                assert_eq!(buffer[..length], message);
            }
        }
    }

    #[test]
    fn replies_that_overflow_the_socket_are_counted() {
        let (client, server) = pair();
        setsockopt(&client, sockopt::RcvBuf, &4096).unwrap();
        assert_eq!(dropped_replies([&client].into_iter()), 0);
        for _ in 0..100 {
            server
                .send_to(&[0; 1000], client.socket.local_addr().unwrap())
                .unwrap();
        }
        assert!((80..100).contains(&dropped_replies([&client].into_iter())));
    }
}
