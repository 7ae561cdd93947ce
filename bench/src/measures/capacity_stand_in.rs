//! A server with a set service rate and queue length. It accepts each update by returning it.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use crate::lab::Lab;
use crate::process::{self, Server};

/// No search fills a queue of this length, so it stands for an unbounded one.
pub(super) const LONGEST_QUEUE: u32 = 1_000_000;

pub(super) fn start(
    lab: &Lab,
    rate: u32,
    queue_length: u32,
    dir: &Path,
) -> Result<(Server, SocketAddr)> {
    let cores = lab.server_cores(1);
    let mut command = process::pinned_own(cores, "stand-in")?;
    command.args([rate.to_string(), queue_length.to_string()]);
    let mut server = Server::start("the stand-in", &mut command, cores, dir)?;
    let address = server.wait_for(|server| server.log().strip_suffix('\n')?.parse().ok())?;
    Ok((server, address))
}

/// Runs in the child process that [`start`] starts.
pub(crate) fn serve(args: impl Iterator<Item = OsString>) -> Result<ExitCode> {
    let numbers: Vec<Option<u32>> = args.map(|arg| arg.to_str()?.parse().ok()).collect();
    let [Some(rate @ 1..), Some(queue_length @ 1..=LONGEST_QUEUE)] = numbers[..] else {
        bail!("usage: srp-bench stand-in UPDATES_PER_SECOND QUEUE_LENGTH (1 to {LONGEST_QUEUE})");
    };
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
    println!("{}", socket.local_addr()?);

    // It holds only the replies to queued updates, so the queue's length limits it.
    let (replies, to_send) = mpsc::channel::<(Instant, Vec<u8>, SocketAddr)>();
    let sender = socket.try_clone()?;
    std::thread::spawn(move || {
        for (done, reply, source) in to_send {
            std::thread::sleep(done.saturating_duration_since(Instant::now()));
            // A reply that cannot be sent is a lost one, which the generator counts.
            let _ = sender.send_to(&reply, source);
        }
    });

    // The queue holds planned times, so a thread that wakes late does not lower the rate.
    let mut queue = VecDeque::new();
    let mut buffer = [0; 2048];
    loop {
        let (length, source) = socket.recv_from(&mut buffer)?;
        let now = Instant::now();
        while queue.pop_front_if(|done| *done <= now).is_some() {}
        if queue.len() < queue_length as usize {
            let done = *queue.back().unwrap_or(&now) + Duration::from_secs(1) / rate;
            queue.push_back(done);
            buffer[2] |= 0x80;
            replies.send((done, buffer[..length].to_vec(), source))?;
        }
    }
}
