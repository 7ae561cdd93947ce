//! A non-blocking TCP or TLS connection that carries pipelined DNS messages.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::fd::{AsFd, BorrowedFd};

use rustls::ClientConnection;
use socket2::Type;

use super::endpoint::{Endpoint, Transport};
use super::inbox::Inbox;
use crate::limits::MAX_STREAM_BACKLOG_BYTES;

pub(super) struct Stream {
    socket: TcpStream,
    tls: Option<Box<ClientConnection>>,
    outgoing: VecDeque<u8>,
    /// The start of a message that has not fully arrived. Whole messages go to the inbox at once.
    incoming: Vec<u8>,
}

/// Turns a call that would have blocked into `None`.
fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => {
            Ok(None)
        }
        Err(error) => Err(error),
    }
}

fn closed() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the server closed the connection")
}

impl Stream {
    /// Starts to connect. Messages may be queued at once.
    pub(super) fn open(endpoint: &Endpoint, source_index: usize) -> io::Result<Self> {
        let socket = endpoint.socket(Type::STREAM, source_index)?;
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        match socket.connect(&endpoint.address.into()) {
            Err(error) if error.raw_os_error() != Some(nix::libc::EINPROGRESS) => {
                return Err(error);
            }
            _ => {}
        }
        let tls = match &endpoint.transport {
            Transport::Tls(tls) => Some(Box::new(tls.connect()?)),
            Transport::Tcp | Transport::Udp => None,
        };
        Ok(Self {
            socket: socket.into(),
            tls,
            outgoing: VecDeque::new(),
            incoming: Vec::new(),
        })
    }

    /// Queues a message, or drops it if the backlog is full, as a UDP socket would.
    pub(super) fn queue(&mut self, message: &[u8]) {
        if self.outgoing.len() < MAX_STREAM_BACKLOG_BYTES {
            self.outgoing.extend((message.len() as u16).to_be_bytes());
            self.outgoing.extend(message);
        }
    }

    /// Writes as much as the socket takes. Returns whether the rest must wait until it is writable.
    pub(super) fn flush(&mut self) -> io::Result<bool> {
        loop {
            let pending = self.outgoing.as_slices().0;
            let taken = match &mut self.tls {
                Some(tls) => {
                    while tls.wants_write() {
                        if unless_blocked(tls.write_tls(&mut self.socket))?.is_none() {
                            return Ok(true);
                        }
                    }
                    // During the handshake this takes nothing once its buffer is full.
                    tls.writer().write(pending)?
                }
                None if pending.is_empty() => 0,
                None => match unless_blocked(self.socket.write(pending))? {
                    Some(bytes) => bytes,
                    None => return Ok(true),
                },
            };
            if taken == 0 {
                return Ok(false);
            }
            self.outgoing.drain(..taken);
        }
    }

    pub(super) fn receive(
        &mut self,
        socket_index: u32,
        buffer: &mut [u8],
        inbox: &mut Inbox,
    ) -> io::Result<()> {
        let outcome = self.read(buffer);
        let mut rest = self.incoming.as_slice();
        while let Some((length, after)) = rest.split_first_chunk()
            && let Some((message, after)) =
                after.split_at_checked(u16::from_be_bytes(*length).into())
        {
            inbox.push(socket_index, message);
            rest = after;
        }
        self.incoming.drain(..self.incoming.len() - rest.len());
        outcome
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else {
            match unless_blocked(self.socket.read(buffer))? {
                Some(0) => return Err(closed()),
                Some(bytes) => self.incoming.extend_from_slice(&buffer[..bytes]),
                None => {}
            }
            return Ok(());
        };
        if unless_blocked(tls.read_tls(&mut self.socket))? == Some(0) {
            return Err(closed());
        }
        tls.process_new_packets()
            .map_err(|error| io::Error::other(format!("TLS failed: {error}")))?;
        match unless_blocked(tls.reader().read_to_end(&mut self.incoming))? {
            Some(_) => Err(closed()),
            None => Ok(()),
        }
    }
}

impl AsFd for Stream {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
