//! Sends prepared messages over UDP, and checks the rcode of every reply.

use std::io::{ErrorKind, IoSlice};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use hickory_proto::op::ResponseCode;
use nix::libc;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, sendmsg};
use rustc_hash::FxHashMap;
use socket2::{Domain, Socket, Type};

use crate::workload::Request;

/// A closed loop fails after this long with no reply.
const REPLY_TIMEOUT: Duration = Duration::from_secs(if cfg!(test) { 1 } else { 10 });
/// OpenThread asks again after this long, so a later reply is no success at the first try.
pub(crate) const RETRY_TIMEOUT: Duration = Duration::from_millis(1800);
/// An open loop ends when its last message is out and the server has been silent for this long.
const DRAIN_TIMEOUT: Duration = Duration::from_millis(300);
/// At most this many requests are sent before the replies are read again.
const BURST: usize = 64;
/// The address of device 0 under [`Shape::SITE`]. The others follow it.
const FIRST_DEVICE: Ipv4Addr = Ipv4Addr::new(127, 1, 0, 0);

/// How a closed loop sends.
#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub sockets: usize,
    /// Whether each device sends from a loopback address of its own. One socket then serves all.
    pub has_own_addresses: bool,
    /// Requests in flight.
    pub window: usize,
}

impl Shape {
    /// All requests come from one socket, as from a border router that relays for a site.
    pub(crate) const USUAL: Self = Self {
        sockets: 1,
        has_own_addresses: false,
        window: 256,
    };
    /// No two requests in flight share a socket, so no two replies share a packet.
    pub(crate) const MANY_SOCKETS: Self = Self {
        sockets: 256,
        ..Self::USUAL
    };
    /// So many requests are in flight that the engine has some to verify while the disk commits.
    pub(crate) const DEEP: Self = Self {
        window: 2048,
        ..Self::USUAL
    };
    /// A whole site sends at once, each device for itself.
    pub(crate) const SITE: Self = Self {
        has_own_addresses: true,
        ..Self::DEEP
    };
}

pub(crate) struct Sender {
    sockets: Vec<UdpSocket>,
    /// The server, if each request leaves from its device's address. The socket is not connected then.
    per_device: Option<SockaddrStorage>,
    epoll: Epoll,
    /// The index and expected rcode of each unanswered request, by socket and message ID.
    in_flight: FxHashMap<(usize, [u8; 2]), (usize, ResponseCode)>,
}

/// The outcome of an open loop.
pub(crate) struct OpenLoopRun {
    /// The time from when each request was due until its reply, or `None` if it was lost.
    pub latencies: Vec<Option<Duration>>,
    /// How long the sending took, which is longer than planned if the sender fell behind.
    pub seconds: f64,
    /// Replies that came in that time.
    pub answered_while_sending: usize,
}

impl Sender {
    pub(crate) fn new(server: SocketAddr, sockets: usize) -> Result<Self> {
        Self::from_addresses(server, std::iter::repeat_n(Ipv4Addr::LOCALHOST, sockets))
    }

    pub(crate) fn of_shape(server: SocketAddr, shape: Shape) -> Result<Self> {
        if !shape.has_own_addresses {
            return Self::new(server, shape.sockets);
        }
        // Only a wildcard socket hears the replies to every address. It hears loopback alone.
        let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
        socket.bind_device(Some(b"lo"))?;
        socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 0)).into())?;
        Self::on(vec![socket.into()], Some(server.into()))
    }

    pub(crate) fn from_addresses(
        server: SocketAddr,
        sources: impl Iterator<Item = Ipv4Addr>,
    ) -> Result<Self> {
        let open = |source| {
            let socket = UdpSocket::bind((source, 0))?;
            socket.connect(server)?;
            Ok(socket)
        };
        let sockets: Result<_> = sources.map(open).collect();
        Self::on(sockets.context("cannot open the sender's sockets")?, None)
    }

    fn on(sockets: Vec<UdpSocket>, per_device: Option<SockaddrStorage>) -> Result<Self> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        for (number, socket) in (0..).zip(&sockets) {
            socket.set_nonblocking(true)?;
            socket2::SockRef::from(socket).set_recv_buffer_size(4 << 20)?;
            epoll.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, number))?;
        }
        Ok(Self {
            sockets,
            per_device,
            epoll,
            in_flight: FxHashMap::default(),
        })
    }

    /// Keeps `window` requests in flight until all are answered, and returns their number.
    pub(crate) fn closed_loop(&mut self, requests: &[Request], window: usize) -> Result<usize> {
        let mut sent = 0;
        let mut answered = 0;
        let mut last_reply = Instant::now();
        while answered < requests.len() {
            while sent < requests.len() && sent - answered < window {
                self.send(sent % self.sockets.len(), sent, &requests[sent])?;
                sent += 1;
            }
            let before = answered;
            self.receive(100, |_| answered += 1)?;
            if answered > before {
                last_reply = Instant::now();
            }
            ensure!(
                last_reply.elapsed() < REPLY_TIMEOUT,
                "{} of {sent} requests got no reply; is the machine busy, or net.core.rmem_max below 4194304?",
                sent - answered
            );
        }
        Ok(answered)
    }

    /// Sends at even intervals, whatever the server does. `socket_of` gives the socket for the
    /// index of a request. `tick` is called between bursts with the number sent so far.
    pub(crate) fn open_loop(
        &mut self,
        requests: &[&Request],
        per_second: f64,
        socket_of: impl Fn(usize) -> usize,
        mut tick: impl FnMut(usize) -> Result<()>,
    ) -> Result<OpenLoopRun> {
        let mut latencies = vec![None; requests.len()];
        let start = Instant::now();
        let due = |index: usize| Duration::from_secs_f64(index as f64 / per_second);
        let mut record = |index: usize| {
            latencies[index] = Some(start.elapsed().saturating_sub(due(index)));
        };
        let mut sent = 0;
        let mut answered_while_sending = 0;
        // This loop never sleeps, because a timer's lateness would count as the server's latency.
        while sent < requests.len() {
            let now = start.elapsed();
            let end = requests.len().min(sent + BURST);
            while sent < end && due(sent) <= now {
                self.send(socket_of(sent), sent, requests[sent])?;
                sent += 1;
            }
            answered_while_sending += self.receive(0, &mut record)?;
            tick(sent)?;
        }
        let seconds = start.elapsed().as_secs_f64();
        let mut last_reply = Instant::now();
        while !self.in_flight.is_empty() && last_reply.elapsed() < DRAIN_TIMEOUT {
            if self.receive(1, &mut record)? > 0 {
                last_reply = Instant::now();
            }
        }
        Ok(OpenLoopRun {
            latencies,
            seconds,
            answered_while_sending,
        })
    }

    /// A request that is still unanswered when its socket and ID come round again counts as lost.
    fn send(&mut self, socket: usize, index: usize, request: &Request) -> Result<()> {
        let id = [request.bytes[0], request.bytes[1]];
        self.in_flight.insert((socket, id), (index, request.rcode));
        let socket = &self.sockets[socket];
        let sent = match &self.per_device {
            Some(server) => send_as_device(socket, request, server),
            None => socket.send(&request.bytes),
        };
        sent.map(drop).context("cannot send to the server")
    }

    /// Calls `answered` with the index of each request that got its reply, and returns their
    /// number.
    fn receive(&mut self, wait_ms: u16, mut answered: impl FnMut(usize)) -> Result<usize> {
        let mut events = [EpollEvent::empty(); BURST];
        let ready = self.epoll.wait(&mut events, wait_ms)?;
        // Only the header is read.
        let mut header = [0; 12];
        let mut count = 0;
        for socket in events[..ready].iter().map(|event| event.data() as usize) {
            // Among many sockets, a second read would mostly find nothing.
            for _ in 0..(2 * BURST / self.sockets.len()).max(1) {
                match self.sockets[socket].recv(&mut header) {
                    Ok(12) if header[2] & 0x80 != 0 => {}
                    Ok(_) => bail!("the server sent something that is no DNS reply"),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) => return Err(error).context("cannot hear the server"),
                }
                let id = [header[0], header[1]];
                if let Some((index, expected)) = self.in_flight.remove(&(socket, id)) {
                    let rcode = ResponseCode::from_low(header[3] & 15);
                    ensure!(
                        rcode == expected,
                        "request {index} got {rcode:?}, not {expected:?}"
                    );
                    answered(index);
                    count += 1;
                }
            }
        }
        Ok(count)
    }
}

fn send_as_device(
    socket: &UdpSocket,
    request: &Request,
    server: &SockaddrStorage,
) -> std::io::Result<usize> {
    let address = |bits: u32| libc::in_addr {
        s_addr: bits.to_be(),
    };
    let source = libc::in_pktinfo {
        ipi_ifindex: 0,
        ipi_spec_dst: address(FIRST_DEVICE.to_bits() + request.device),
        ipi_addr: address(0),
    };
    Ok(sendmsg(
        socket.as_raw_fd(),
        &[IoSlice::new(&request.bytes)],
        &[ControlMessage::Ipv4PacketInfo(&source)],
        MsgFlags::empty(),
        Some(server),
    )?)
}

#[cfg(test)]
mod tests {
    use std::thread::JoinHandle;

    use super::*;

    /// A server that answers 20 requests, each with the rcode that `reply` gives for its ID, if any.
    fn sender_to(reply: fn(u8) -> Option<u8>) -> (Sender, JoinHandle<()>) {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let sender = Sender::new(socket.local_addr().unwrap(), 3).unwrap();
        let server = std::thread::spawn(move || {
            for _ in 0..20 {
                let mut header = [0; 12];
                let (_, source) = socket.recv_from(&mut header).unwrap();
                if let Some(rcode) = reply(header[1]) {
                    header[2] = 0x80;
                    header[3] = rcode;
                    // A repeated reply must not make up for a missing one.
                    socket.send_to(&header, source).unwrap();
                    socket.send_to(&header, source).unwrap();
                }
            }
        });
        (sender, server)
    }

    fn requests() -> Vec<Request> {
        let request = |id| Request {
            bytes: vec![0, id, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
            rcode: ResponseCode::NoError,
            device: id.into(),
        };
        (0..20).map(request).collect()
    }

    #[test]
    fn a_closed_loop_counts_only_a_run_in_which_everything_was_accepted() {
        let run = |reply| sender_to(reply).0.closed_loop(&requests(), 4);
        assert_eq!(run(|_| Some(0)).unwrap(), 20);
        let refused = run(|id| Some(if id == 7 { 5 } else { 0 })).unwrap_err();
        assert_eq!(refused.to_string(), "request 7 got Refused, not NoError");
        let lost = run(|id| (id != 7).then_some(0)).unwrap_err();
        assert!(
            lost.to_string()
                .starts_with("1 of 20 requests got no reply")
        );
    }

    #[test]
    fn at_a_site_each_device_sends_from_its_own_address() {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        let mut sender = Sender::of_shape(socket.local_addr().unwrap(), Shape::SITE).unwrap();
        let server = std::thread::spawn(move || {
            for _ in 0..20 {
                let mut header = [0; 12];
                let (_, source) = socket.recv_from(&mut header).unwrap();
                assert_eq!(source.ip(), Ipv4Addr::new(127, 1, 0, header[1]));
                header[2] = 0x80;
                socket.send_to(&header, source).unwrap();
            }
        });
        assert_eq!(sender.closed_loop(&requests(), 4).unwrap(), 20);
        server.join().unwrap();
    }

    #[test]
    fn an_open_loop_keeps_lost_requests_in_its_results() {
        let requests = requests();
        let (mut sender, server) = sender_to(|id| (id != 7).then_some(0));
        // Waiting for the server keeps a busy machine from making a late reply look lost.
        let wait_for_server = |sent| {
            while sent == 20 && !server.is_finished() {
                std::thread::yield_now();
            }
            Ok(())
        };
        let run = sender
            .open_loop(&Vec::from_iter(&requests), 1e3, |_| 0, wait_for_server)
            .unwrap();
        let lost = Vec::from_iter((0..20).filter(|&index| run.latencies[index].is_none()));
        assert_eq!((run.latencies.len(), lost), (20, vec![7]));
    }
}
