//! The least that a responder can do: one blocking read and one send for each question.

use std::net::{SocketAddrV6, UdpSocket};
use std::process::ExitCode;

use anyhow::Result;
use tempfile::TempDir;

use super::{GROUP, Host, INTERFACE, PORT};
use crate::lab::Lab;
use crate::process::{self, Server};

const RESPONSE_BIT: u8 = 0x80;
const UNICAST_BIT: u8 = 0x80;

/// A process on the server's core that returns each question as a response.
pub(crate) struct Echo {
    pub server: Server,
    _dir: TempDir,
}

impl Echo {
    pub(crate) fn start(lab: &Lab, host: &Host) -> Result<Self> {
        let dir = lab.scratch()?;
        let cores = lab.server_cores(1);
        let mut command = process::pinned_own(cores, "mdns-echo")?;
        let start = || Server::start("the mDNS echo", &mut command, cores, dir.path());
        let mut server = host.run(start)?;
        server.wait_for(|echo| echo.log().contains("ready").then_some(()))?;
        Ok(Self { server, _dir: dir })
    }
}

/// Runs in the child process that [`Echo`] starts.
pub(crate) fn serve_echo() -> Result<ExitCode> {
    let interface = nix::net::if_::if_nametoindex(INTERFACE)?;
    let group = SocketAddrV6::new(GROUP, PORT, 0, interface);
    let socket = UdpSocket::bind(group)?;
    socket.join_multicast_v6(&GROUP, interface)?;
    // It spares itself even the copy that a real responder sends to listeners on its own machine.
    socket.set_multicast_loop_v6(false)?;
    println!("ready");
    let mut buffer = [0; 9000];
    loop {
        let (length, source) = socket.recv_from(&mut buffer)?;
        if let [_, _, flags, .., class, _] = &mut buffer[..length]
            && *flags & RESPONSE_BIT == 0
        {
            *flags |= RESPONSE_BIT;
            let to = match *class & UNICAST_BIT {
                0 => group.into(),
                _ => source,
            };
            socket.send_to(&buffer[..length], to)?;
        }
    }
}
