//! An mDNS socket that resolves devices, and records what the link carries.

use std::io::IoSliceMut;
use std::net::{Ipv6Addr, SocketAddrV6, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use hickory_proto::op::{Message, OpCode, Query};
use hickory_proto::rr::{DNSClass, Name, RData, Record, RecordType};
use nix::errno::Errno;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use nix::sys::time::TimeSpec;

use super::traffic::{self, Packet};
use super::{GROUP, Host, INTERFACE, PORT};
use crate::local_device::LocalDevice;
use crate::process::Server;

/// Longer than the gap between any responder's announcements, and than its delay of an answer.
const SILENCE: Duration = Duration::from_millis(2500);
/// How long a responder may go on sending. It is more than one TTL.
const TIMEOUT: Duration = Duration::from_secs(150);

/// The kind of reply that a question asks for (RFC 6762, section 5.4).
#[derive(Clone, Copy)]
enum Reply {
    /// A resolver's first question asks for this, and every responder answers it at once.
    Unicast,
    /// Later questions ask for this. python-zeroconf delays such answers, and merges them.
    Multicast,
}

/// How a controller asks.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    reply: Reply,
    /// The time between two questions.
    gap: Duration,
}

impl Pace {
    /// A controller resolves a fleet, as fast as the slowest responder can keep up.
    pub(crate) const QU: Self = Self {
        reply: Reply::Unicast,
        gap: Duration::from_millis(2),
    };
    pub(crate) const QM: Self = Self {
        reply: Reply::Multicast,
        ..Self::QU
    };
    /// No responder merges these answers.
    pub(crate) const ONE_AT_A_TIME: Self = Self {
        gap: Duration::from_millis(20),
        ..Self::QU
    };
}

pub(crate) struct Client {
    socket: UdpSocket,
    group: SocketAddrV6,
}

impl Client {
    /// Starts to listen. It does not hear itself.
    pub(crate) fn on(host: &Host) -> Result<Self> {
        host.run(|| {
            let interface = nix::net::if_::if_nametoindex(INTERFACE)?;
            let socket = UdpSocket::bind((Ipv6Addr::UNSPECIFIED, PORT))?;
            socket.join_multicast_v6(&GROUP, interface)?;
            socket.set_multicast_loop_v6(false)?;
            socket.set_nonblocking(true)?;
            socket2::SockRef::from(&socket).set_multicast_hops_v6(255)?;
            // Packets wait here while this thread sends a storm, and keep the time of their arrival.
            setsockopt(&socket, sockopt::RcvBufForce, &(64 << 20))?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            let group = SocketAddrV6::new(GROUP, PORT, 0, interface);
            Ok(Self { socket, group })
        })
        .context("cannot open an mDNS socket")
    }

    /// Returns the packets that have arrived since the last call.
    fn receive(&self) -> Result<Vec<Packet>> {
        let mut packets = Vec::new();
        let mut bytes = [0; 9000];
        let mut control = nix::cmsg_space!(TimeSpec);
        loop {
            let mut buffers = [IoSliceMut::new(&mut bytes)];
            let socket = self.socket.as_raw_fd();
            let flags = MsgFlags::empty();
            let received = match recvmsg::<()>(socket, &mut buffers, Some(&mut control), flags) {
                Err(Errno::EAGAIN) => return Ok(packets),
                other => other?,
            };
            let Some(ControlMessageOwned::ScmTimestampns(time)) = received.cmsgs()?.next() else {
                bail!("a packet has no time of arrival");
            };
            let length = received.bytes;
            packets.push(Packet {
                arrival: time.into(),
                message: Message::from_vec(&bytes[..length]).context("a bad mDNS packet")?,
            });
        }
    }

    /// Waits until `responder` is silent and idle, and returns all that has arrived.
    pub(crate) fn wait_for_silence(&self, responder: &Server) -> Result<Vec<Packet>> {
        let start = Instant::now();
        let mut last_activity = start;
        let mut packets = Vec::new();
        while last_activity.elapsed() < SILENCE {
            ensure!(start.elapsed() < TIMEOUT, "the link does not fall silent");
            let cpu = responder.cpu()?;
            std::thread::sleep(Duration::from_millis(100));
            let new = self.receive()?;
            if !new.is_empty() || responder.cpu()? - cpu > 0.01 {
                last_activity = Instant::now();
            }
            packets.extend(new);
        }
        Ok(packets)
    }

    /// Announces an address for each of `count` new hosts, so slowly that a listener loses none.
    pub(crate) fn announce_hosts(&self, count: u16) -> Result<()> {
        for numbers in Vec::from_iter(0..count).chunks(25) {
            let mut message = Message::response(0, OpCode::Query);
            message.metadata.authoritative = true;
            for &number in numbers {
                let name = Name::from_ascii(format!("host-{number}.local."))?;
                let address = Ipv6Addr::new(0xfd00, 2, 0, 0, 0, 0, 0, number);
                message.add_answer(Record::from_rdata(name, 120, RData::AAAA(address.into())));
            }
            self.socket.send_to(&message.to_vec()?, self.group)?;
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    /// Asks once for each device's first instance, and returns their number. It fails unless the
    /// answers hold the SRV, TXT and address records of every one.
    pub(crate) fn resolve(&self, devices: &[LocalDevice], pace: Pace) -> Result<usize> {
        let mut missing = Vec::new();
        for device in devices {
            missing.extend(device.resolution()?.1);
        }
        self.ask(devices, pace)?;
        let last_question = Instant::now();
        while let Some(first) = missing.first() {
            ensure!(
                last_question.elapsed() < SILENCE,
                "{} records of {} devices were not answered, such as {first}",
                missing.len(),
                devices.len()
            );
            std::thread::sleep(Duration::from_millis(10));
            traffic::strike_out(&mut missing, &self.receive()?);
        }
        Ok(devices.len())
    }

    /// As [`Self::resolve`], but any packet will do for an answer.
    pub(crate) fn echo(&self, devices: &[LocalDevice], pace: Pace) -> Result<usize> {
        self.ask(devices, pace)?;
        let last_question = Instant::now();
        let mut packets = 0;
        while packets < devices.len() {
            ensure!(last_question.elapsed() < SILENCE, "an echo is missing");
            std::thread::sleep(Duration::from_millis(10));
            packets += self.receive()?.len();
        }
        Ok(devices.len())
    }

    fn ask(&self, devices: &[LocalDevice], Pace { reply, gap }: Pace) -> Result<()> {
        let class = match reply {
            Reply::Unicast => DNSClass::Unknown(0x8001),
            Reply::Multicast => DNSClass::IN,
        };
        let mut questions = Vec::new();
        for device in devices {
            let (name, _) = device.resolution()?;
            let mut question = Message::query();
            question.metadata.id = 0;
            // Avahi would search all its records to answer ANY, which costs it ten times as much.
            for kind in [RecordType::SRV, RecordType::TXT] {
                let mut query = Query::query(name.clone(), kind);
                query.set_query_class(class);
                question.add_query(query);
            }
            questions.push(question.to_vec()?);
        }
        // An earlier announcement must not pass for an answer.
        self.receive()?;
        let start = Instant::now();
        for (place, question) in (0..).zip(&questions) {
            std::thread::sleep((gap * place).saturating_sub(start.elapsed()));
            self.socket.send_to(question, self.group)?;
        }
        Ok(())
    }
}
