//! Many sockets to one or more servers behind one interface, whatever the transport.
//!
//! As with UDP, a message may be lost. A broken connection loses what it had queued, and the next
//! message opens it again.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};

use super::endpoint::{Endpoint, Transport};
use super::inbox::Inbox;
use super::stream::Stream;
use super::udp::{self, Datagrams, ReceiveSpace};

/// One source socket or connection, with its own space of message IDs.
enum Socket {
    Udp(Datagrams),
    Stream {
        stream: Stream,
        awaits_writable: bool,
    },
    Disconnected,
}

pub(crate) struct SocketPool {
    /// The sockets go to these in turn.
    servers: Vec<Endpoint>,
    /// The position of this pool's first socket in the rotation of source addresses.
    first_source: usize,
    epoll: Epoll,
    sockets: Vec<Socket>,
    unflushed: Vec<u32>,
    receive_space: ReceiveSpace,
    /// ICMP errors, and connections that failed or were closed.
    pub(crate) errors: u64,
    pub(crate) last_error: Option<io::Error>,
}

impl SocketPool {
    pub(crate) fn open(endpoint: &Endpoint, first_source: usize, sockets: u32) -> io::Result<Self> {
        Self::open_to_each(vec![endpoint.clone()], first_source, sockets)
    }

    /// Opens this many sockets for each server.
    pub(crate) fn open_to_each(
        servers: Vec<Endpoint>,
        first_source: usize,
        sockets: u32,
    ) -> io::Result<Self> {
        let mut pool = Self {
            servers,
            first_source,
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            sockets: Vec::new(),
            unflushed: Vec::new(),
            receive_space: ReceiveSpace::new(),
            errors: 0,
            last_error: None,
        };
        (0..sockets * pool.server_count()).try_for_each(|_| pool.add_socket())?;
        Ok(pool)
    }

    pub(crate) fn server_count(&self) -> u32 {
        self.servers.len() as u32
    }

    /// The position of the server that a socket leads to.
    pub(crate) fn server_of(&self, index: u32) -> u32 {
        index % self.server_count()
    }

    /// A socket's server, and its position in the rotation of source addresses.
    fn route(&self, index: u32) -> (&Endpoint, usize) {
        let source = self.first_source + (index / self.server_count()) as usize;
        (&self.servers[self.server_of(index) as usize], source)
    }

    pub(crate) fn socket_count(&self) -> u32 {
        self.sockets.len() as u32
    }

    /// A connection is not made until it has a message to carry, so its set-up counts as latency.
    pub(crate) fn add_socket(&mut self) -> io::Result<()> {
        let (server, source) = self.route(self.socket_count());
        let socket = match server.transport {
            Transport::Udp => {
                let socket = Datagrams::open(server, source)?;
                self.epoll.add(
                    &socket,
                    EpollEvent::new(EpollFlags::EPOLLIN, self.sockets.len() as u64),
                )?;
                Socket::Udp(socket)
            }
            Transport::Tcp | Transport::Tls(_) => Socket::Disconnected,
        };
        self.sockets.push(socket);
        Ok(())
    }

    /// Queues a message. It is sent by the next [`Self::exchange`] at the latest.
    pub(crate) fn queue(&mut self, index: u32, message: &[u8]) {
        if self.unflushed.last() != Some(&index) {
            self.unflushed.push(index);
        }
        let outcome = self
            .connect(index)
            .and_then(|()| match &mut self.sockets[index as usize] {
                Socket::Udp(socket) => socket.queue(message),
                Socket::Stream { stream, .. } => {
                    stream.queue(message);
                    Ok(())
                }
                Socket::Disconnected => Ok(()),
            });
        self.record_error(index, outcome);
    }

    /// Sends what is queued, waits up to `timeout` for something to happen, and refills `inbox`.
    pub(crate) fn exchange(&mut self, timeout: Duration, inbox: &mut Inbox) -> io::Result<()> {
        inbox.clear();
        for position in 0..self.unflushed.len() {
            let index = self.unflushed[position];
            let outcome = self.flush(index);
            self.record_error(index, outcome);
        }
        self.unflushed.clear();

        // This waits in ppoll, because epoll's timeout is in whole milliseconds and would add to
        // the latency.
        if !timeout.is_zero() {
            match ppoll(
                &mut [PollFd::new(self.epoll.0.as_fd(), PollFlags::POLLIN)],
                Some(timeout.into()),
                None,
            ) {
                Ok(0) | Err(Errno::EINTR) => return Ok(()),
                outcome => outcome?,
            };
        }
        let mut events = [EpollEvent::empty(); 256];
        let ready = match self.epoll.wait(&mut events, EpollTimeout::ZERO) {
            Err(Errno::EINTR) => 0,
            outcome => outcome?,
        };
        for event in &events[..ready] {
            let index = event.data() as u32;
            let outcome = match &mut self.sockets[index as usize] {
                Socket::Udp(socket) => socket.receive(index, &mut self.receive_space, inbox),
                Socket::Stream { stream, .. } => stream
                    .receive(index, self.receive_space.buffer(), inbox)
                    .and_then(|()| self.flush(index)),
                Socket::Disconnected => Ok(()),
            };
            self.record_error(index, outcome);
        }
        Ok(())
    }

    pub(crate) fn dropped_replies(&self) -> u64 {
        udp::dropped_replies(self.sockets.iter().filter_map(|socket| match socket {
            Socket::Udp(socket) => Some(socket),
            _ => None,
        }))
    }

    fn connect(&mut self, index: u32) -> io::Result<()> {
        if matches!(self.sockets[index as usize], Socket::Disconnected) {
            let (server, source) = self.route(index);
            let stream = Stream::open(server, source)?;
            self.epoll
                .add(&stream, EpollEvent::new(EpollFlags::EPOLLIN, index.into()))?;
            self.sockets[index as usize] = Socket::Stream {
                stream,
                awaits_writable: false,
            };
        }
        Ok(())
    }

    fn flush(&mut self, index: u32) -> io::Result<()> {
        match &mut self.sockets[index as usize] {
            Socket::Udp(socket) => socket.flush()?,
            Socket::Stream {
                stream,
                awaits_writable,
            } => {
                let blocked = stream.flush()?;
                if std::mem::replace(awaits_writable, blocked) != blocked {
                    let mut interest = EpollFlags::EPOLLIN;
                    interest.set(EpollFlags::EPOLLOUT, blocked);
                    self.epoll
                        .modify(&*stream, &mut EpollEvent::new(interest, index.into()))?;
                }
            }
            Socket::Disconnected => {}
        }
        Ok(())
    }

    /// Counts a failed operation. A connection that failed is closed.
    fn record_error(&mut self, index: u32, outcome: io::Result<()>) {
        let Err(error) = outcome else { return };
        self.errors += 1;
        self.last_error = Some(error);
        if let socket @ Socket::Stream { .. } = &mut self.sockets[index as usize] {
            *socket = Socket::Disconnected;
        }
    }
}
