//! Many sockets to one server behind one interface, whatever the transport.
//!
//! A link promises what UDP does: a message may be lost. A broken connection loses what it held and
//! is opened again by the next message.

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
enum Lane {
    Udp(Datagrams),
    Stream { stream: Stream, awaits_room: bool },
    Disconnected,
}

pub(crate) struct Link {
    endpoint: Endpoint,
    /// Where this link starts in the endpoint's source addresses.
    first_turn: usize,
    epoll: Epoll,
    lanes: Vec<Lane>,
    unflushed: Vec<u32>,
    space: ReceiveSpace,
    /// ICMP errors, and connections that failed or were closed.
    pub(crate) errors: u64,
    pub(crate) last_error: Option<io::Error>,
}

impl Link {
    pub(crate) fn open(endpoint: &Endpoint, first_turn: usize, lanes: u32) -> io::Result<Self> {
        let mut link = Self {
            endpoint: endpoint.clone(),
            first_turn,
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            lanes: Vec::new(),
            unflushed: Vec::new(),
            space: ReceiveSpace::new(),
            errors: 0,
            last_error: None,
        };
        (0..lanes).try_for_each(|_| link.add_lane())?;
        Ok(link)
    }

    pub(crate) fn lanes(&self) -> u32 {
        self.lanes.len() as u32
    }

    /// A connection is not made until it has a message to carry, so its set-up counts as latency.
    pub(crate) fn add_lane(&mut self) -> io::Result<()> {
        let lane = match self.endpoint.transport {
            Transport::Udp => {
                let socket = Datagrams::open(&self.endpoint, self.first_turn + self.lanes.len())?;
                self.epoll.add(
                    &socket,
                    EpollEvent::new(EpollFlags::EPOLLIN, self.lanes.len() as u64),
                )?;
                Lane::Udp(socket)
            }
            Transport::Tcp | Transport::Tls(_) => Lane::Disconnected,
        };
        self.lanes.push(lane);
        Ok(())
    }

    /// The message leaves by the next [`Self::exchange`].
    pub(crate) fn queue(&mut self, lane: u32, message: &[u8]) {
        if self.unflushed.last() != Some(&lane) {
            self.unflushed.push(lane);
        }
        let outcome = self
            .connect(lane)
            .and_then(|()| match &mut self.lanes[lane as usize] {
                Lane::Udp(socket) => socket.queue(message),
                Lane::Stream { stream, .. } => {
                    stream.queue(message);
                    Ok(())
                }
                Lane::Disconnected => Ok(()),
            });
        self.settle(lane, outcome);
    }

    /// Sends what is queued, waits up to `patience` for something to happen, and refills `inbox`.
    pub(crate) fn exchange(&mut self, patience: Duration, inbox: &mut Inbox) -> io::Result<()> {
        inbox.clear();
        for position in 0..self.unflushed.len() {
            let lane = self.unflushed[position];
            let outcome = self.flush(lane);
            self.settle(lane, outcome);
        }
        self.unflushed.clear();

        // epoll's own time-out counts whole milliseconds, which would show up as latency.
        if !patience.is_zero() {
            match ppoll(
                &mut [PollFd::new(self.epoll.0.as_fd(), PollFlags::POLLIN)],
                Some(patience.into()),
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
            let lane = event.data() as u32;
            let outcome = match &mut self.lanes[lane as usize] {
                Lane::Udp(socket) => socket.receive(lane, &mut self.space, inbox),
                Lane::Stream { stream, .. } => stream
                    .receive(lane, self.space.buffer(), inbox)
                    .and_then(|()| self.flush(lane)),
                Lane::Disconnected => Ok(()),
            };
            self.settle(lane, outcome);
        }
        Ok(())
    }

    pub(crate) fn dropped_replies(&self) -> u64 {
        udp::dropped_replies(self.lanes.iter().filter_map(|lane| match lane {
            Lane::Udp(socket) => Some(socket),
            _ => None,
        }))
    }

    fn connect(&mut self, lane: u32) -> io::Result<()> {
        if matches!(self.lanes[lane as usize], Lane::Disconnected) {
            let stream = Stream::open(&self.endpoint, self.first_turn + lane as usize)?;
            self.epoll
                .add(&stream, EpollEvent::new(EpollFlags::EPOLLIN, lane.into()))?;
            self.lanes[lane as usize] = Lane::Stream {
                stream,
                awaits_room: false,
            };
        }
        Ok(())
    }

    fn flush(&mut self, lane: u32) -> io::Result<()> {
        match &mut self.lanes[lane as usize] {
            Lane::Udp(socket) => socket.flush()?,
            Lane::Stream {
                stream,
                awaits_room,
            } => {
                let blocked = stream.flush()?;
                if std::mem::replace(awaits_room, blocked) != blocked {
                    let mut interest = EpollFlags::EPOLLIN;
                    interest.set(EpollFlags::EPOLLOUT, blocked);
                    self.epoll
                        .modify(&*stream, &mut EpollEvent::new(interest, lane.into()))?;
                }
            }
            Lane::Disconnected => {}
        }
        Ok(())
    }

    fn settle(&mut self, lane: u32, outcome: io::Result<()>) {
        let Err(error) = outcome else { return };
        self.errors += 1;
        self.last_error = Some(error);
        if let lane @ Lane::Stream { .. } = &mut self.lanes[lane as usize] {
            *lane = Lane::Disconnected;
        }
    }
}
