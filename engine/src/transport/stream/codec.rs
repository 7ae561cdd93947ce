//! Turns a connection's bytes into DNS messages and back, through TLS where there is TLS.

use std::io::{self, ErrorKind, Read, Write};

use rustls::ServerConnection;

/// Each message follows its length in two bytes (RFC 1035 §4.2.2).
const LENGTH_BYTES: usize = 2;

pub(super) struct Codec {
    tls: Option<Box<ServerConnection>>,
    /// Plaintext received. Messages before `consumed` have been taken.
    incoming: Vec<u8>,
    consumed: usize,
    /// Plaintext not yet sent.
    outgoing: Vec<u8>,
    pub peer_has_closed: bool,
}

impl Codec {
    pub(super) fn new(mut tls: Option<Box<ServerConnection>>) -> Self {
        // The connection bounds what it queues, so rustls need not.
        tls.iter_mut().for_each(|tls| tls.set_buffer_limit(None));
        Self {
            tls,
            incoming: Vec::new(),
            consumed: 0,
            outgoing: Vec::new(),
            peer_has_closed: false,
        }
    }

    /// Takes bytes from the socket. An empty slice is the end of the stream, and an error is a TLS failure.
    pub(super) fn receive(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        self.incoming.drain(..std::mem::take(&mut self.consumed));
        self.peer_has_closed |= bytes.is_empty();
        let Some(tls) = &mut self.tls else {
            self.incoming.extend_from_slice(bytes);
            return Ok(());
        };
        while !bytes.is_empty() && !self.peer_has_closed {
            tls.read_tls(&mut bytes)?;
            tls.process_new_packets().map_err(io::Error::other)?;
            match tls.reader().read_to_end(&mut self.incoming) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                ended => self.peer_has_closed = ended.map(|_| true)?,
            }
        }
        Ok(())
    }

    pub(super) fn has_message(&self) -> bool {
        first_message(&self.incoming[self.consumed..]).is_some()
    }

    /// Whether the peer owes the rest of a message or of the handshake.
    pub(super) fn awaits_more(&self) -> bool {
        self.tls.as_ref().is_some_and(|tls| tls.is_handshaking())
            || (self.consumed < self.incoming.len() && !self.has_message())
    }

    /// Gives the next whole message to `handle`, which may append one reply. If `handle` returns `None`,
    /// the message stays to be taken again.
    pub(super) fn exchange<R>(
        &mut self,
        handle: impl FnOnce(&[u8], &mut Vec<u8>) -> Option<R>,
    ) -> Option<R> {
        let message = first_message(&self.incoming[self.consumed..])?;
        let handled = frame(&mut self.outgoing, |out| handle(message, out))?;
        self.consumed += LENGTH_BYTES + message.len();
        Some(handled)
    }

    pub(super) fn queue(&mut self, reply: &[u8]) {
        frame(&mut self.outgoing, |out| out.extend_from_slice(reply));
    }

    /// Queues the one message that `write` appends.
    pub(super) fn queue_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) {
        frame(&mut self.outgoing, write);
    }

    pub(super) fn queued_bytes(&self) -> usize {
        self.outgoing.len()
    }

    /// Everything that should go to the socket now.
    pub(super) fn take_output(&mut self) -> io::Result<Vec<u8>> {
        let mut output = std::mem::take(&mut self.outgoing);
        if let Some(tls) = &mut self.tls {
            tls.writer().write_all(&output)?;
            output.clear();
            while tls.wants_write() {
                tls.write_tls(&mut output)?;
            }
        }
        Ok(output)
    }

    pub(super) fn queue_close_notify(&mut self) {
        self.tls.iter_mut().for_each(|tls| tls.send_close_notify());
    }
}

fn first_message(bytes: &[u8]) -> Option<&[u8]> {
    let (len, rest) = bytes.split_first_chunk()?;
    rest.get(..u16::from_be_bytes(*len).into())
}

/// Puts the length in front of whatever `write` appends, if it appends anything.
fn frame<R>(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> R) -> R {
    let start = out.len();
    out.extend_from_slice(&[0; LENGTH_BYTES]);
    let result = write(out);
    match u16::try_from(out.len() - start - LENGTH_BYTES) {
        Ok(len @ 1..) => out[start..start + LENGTH_BYTES].copy_from_slice(&len.to_be_bytes()),
        _ => out.truncate(start),
    }
    result
}
