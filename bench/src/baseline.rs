//! The baselines that the engine is compared with: a bare verify loop and a bare UDP echo.

use std::hint::black_box;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, Signature,
    UnparsedPublicKey,
};
use nix::time::ClockId;
use tempfile::TempDir;

use crate::cores;
use crate::lab::Lab;
use crate::process::{self, Server};

const KEYS: usize = 50;

/// aws-lc-rs checking P-256 signatures, with no sockets and no state.
pub(crate) struct VerifyLoop {
    message: Vec<u8>,
    signed: Vec<(UnparsedPublicKey<Vec<u8>>, Signature)>,
}

impl VerifyLoop {
    pub(crate) fn new(message: &[u8]) -> Result<Self> {
        let sign = |_| {
            let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?;
            let public = pair.public_key().as_ref().to_vec();
            let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, public);
            Ok((key, pair.sign(&SystemRandom::new(), message)?))
        };
        Ok(Self {
            message: message.to_vec(),
            signed: (0..KEYS).map(sign).collect::<Result<_>>()?,
        })
    }

    /// Measures signatures per CPU-second on the server's core.
    pub(crate) fn rate(&self, lab: &Lab) -> Result<f64> {
        let count = (lab.size.devices as usize / 10).max(KEYS);
        let cpu = || ClockId::CLOCK_THREAD_CPUTIME_ID.now().map(Duration::from);
        cores::pin(lab.server_cores(1))?;
        let start = cpu()?;
        let checks = self.signed.iter().cycle().take(count);
        let valid = checks
            .filter(|(key, signature)| {
                key.verify(black_box(&self.message), signature.as_ref())
                    .is_ok()
            })
            .count();
        let spent = cpu()? - start;
        cores::pin(lab.sender_core())?;
        ensure!(valid == count, "aws-lc-rs refused its own signature");
        Ok(count as f64 / spent.as_secs_f64())
    }
}

/// A process on the server's core that returns each datagram as a NOERROR reply.
pub(crate) struct Echo {
    pub address: SocketAddr,
    _server: Server,
    _dir: TempDir,
}

impl Echo {
    pub(crate) fn blocking(lab: &Lab) -> Result<Self> {
        Self::start(lab, "echo")
    }

    /// Starts an echo that polls and never sleeps, so that it suffers the same pauses of the
    /// machine as a busy server.
    pub(crate) fn spinning(lab: &Lab) -> Result<Self> {
        Self::start(lab, "spinning-echo")
    }

    fn start(lab: &Lab, role: &str) -> Result<Self> {
        let dir = lab.scratch()?;
        let cores = lab.server_cores(1);
        let mut command = process::pinned_own(cores, role)?;
        let mut server = Server::start("the echo", &mut command, cores, dir.path())?;
        Ok(Self {
            address: server.wait_for(|echo| echo.log().strip_suffix('\n')?.parse().ok())?,
            _server: server,
            _dir: dir,
        })
    }
}

/// Runs in the child process that [`Echo`] starts.
pub(crate) fn serve_echo(spins: bool) -> Result<ExitCode> {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    // The engine asks for a buffer of the same size.
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    socket.set_nonblocking(spins)?;
    println!("{}", socket.local_addr()?);
    let mut buffer = [0; 2048];
    loop {
        let (length, source) = match socket.recv_from(&mut buffer) {
            Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => continue,
            received => received?,
        };
        buffer[2] |= 0x80;
        socket.send_to(&buffer[..length], source)?;
    }
}
