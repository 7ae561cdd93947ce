//! TCP connections that carry one short message each, as GRASP's answers do. None of them blocks.

use std::io::{self, ErrorKind, Read};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::libc::MSG_NOSIGNAL;
use socket2::{Domain, Socket, Type};

use super::node::Heard;
use crate::limits::{MAX_DATAGRAM_BYTES, MAX_LINK_CONNECTIONS};

/// How long a connection may take. A peer that does not close its own is heard after this time.
const PATIENCE: Duration = Duration::from_millis(1500);

#[derive(Default)]
pub(super) struct Streams {
    listener: Option<(TcpListener, SocketAddr)>,
    incoming: Vec<(TcpStream, Heard, Instant)>,
    outgoing: Vec<(Socket, Vec<u8>, Instant)>,
}

impl Streams {
    /// Returns the address with the port that was chosen.
    pub(super) fn listen(&mut self, local: SocketAddr) -> io::Result<SocketAddr> {
        let listener = TcpListener::bind(local)?;
        listener.set_nonblocking(true)?;
        let local = listener.local_addr()?;
        self.listener = Some((listener, local));
        Ok(local)
    }

    pub(super) fn send(&mut self, bytes: Vec<u8>, to: SocketAddr) -> io::Result<()> {
        if self.outgoing.len() == MAX_LINK_CONNECTIONS {
            let cause = format!("{MAX_LINK_CONNECTIONS} TCP connections wait already");
            return Err(io::Error::other(cause));
        }
        let socket = Socket::new(Domain::for_address(to), Type::STREAM.nonblocking(), None)?;
        match socket.connect(&to.into()) {
            Err(error) if error.raw_os_error() != Some(Errno::EINPROGRESS as i32) => Err(error),
            _ => {
                self.outgoing.push((socket, bytes, Instant::now()));
                Ok(())
            }
        }
    }

    /// Moves every connection on, and returns the messages that are complete.
    pub(super) fn advance(&mut self) -> Vec<Heard> {
        self.outgoing.retain_mut(|(socket, unsent, start)| {
            match socket.send_with_flags(unsent, MSG_NOSIGNAL) {
                Ok(length) => drop(unsent.drain(..length)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => return false,
            }
            !unsent.is_empty() && start.elapsed() < PATIENCE
        });
        self.accept();
        let ended = self.incoming.extract_if(.., |(stream, heard, start)| {
            let room = MAX_DATAGRAM_BYTES - heard.bytes.len();
            let outcome = stream.take(room as u64).read_to_end(&mut heard.bytes);
            let is_open = outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
            !is_open || start.elapsed() >= PATIENCE
        });
        ended.map(|(_, heard, _)| heard).collect()
    }

    fn accept(&mut self) {
        while self.incoming.len() < MAX_LINK_CONNECTIONS
            && let Some((listener, local)) = &self.listener
            && let Ok((stream, source)) = listener.accept()
            && stream.set_nonblocking(true).is_ok()
        {
            let heard = Heard {
                bytes: Vec::new(),
                source,
                destination: local.ip(),
            };
            self.incoming.push((stream, heard, Instant::now()));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn a_message_is_heard_whether_its_sender_closes_stalls_or_never_ends() {
        let mut streams = Streams::default();
        let address = streams.listen("127.0.0.1:0".parse().unwrap()).unwrap();
        streams.send(vec![1; 3], address).unwrap();
        let _open = [5, MAX_DATAGRAM_BYTES + 1].map(|length| {
            let mut stream = TcpStream::connect(address).unwrap();
            stream.write_all(&vec![1; length]).unwrap();
            stream
        });
        let mut lengths = Vec::new();
        while lengths.len() < 3 {
            lengths.extend(streams.advance().iter().map(|heard| heard.bytes.len()));
            std::thread::sleep(Duration::from_millis(5));
        }
        lengths.sort_unstable();
        assert_eq!(lengths, [3, 5, MAX_DATAGRAM_BYTES]);
    }
}
