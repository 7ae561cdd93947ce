//! A blocking DNS client for UDP, TCP and TLS.

use std::io::{self, ErrorKind};
use std::time::{Duration, Instant};

use hickory_proto::op::{Edns, Message, MessageType, Query};
use hickory_proto::rr::{Name, RecordType};

use super::endpoint::{Endpoint, Transport};
use super::inbox::Inbox;
use super::pool::SocketPool;

pub(crate) struct Client {
    endpoint: Endpoint,
    pool: SocketPool,
    /// A second client, made when an answer does not fit a datagram.
    over_tcp: Option<Box<Client>>,
}

/// Encodes a query with EDNS and a UDP payload size of 1,232 bytes.
pub(crate) fn encode_query(id: u16, name: &Name, record_type: RecordType) -> io::Result<Vec<u8>> {
    question(id, name, record_type)
        .to_vec()
        .map_err(io::Error::other)
}

fn question(id: u16, name: &Name, record_type: RecordType) -> Message {
    let mut message = Message::query();
    message.metadata.id = id;
    message.metadata.recursion_desired = true;
    let mut edns = Edns::new();
    edns.set_max_payload(1232);
    message
        .add_query(Query::query(name.clone(), record_type))
        .set_edns(edns);
    message
}

impl Client {
    pub(crate) fn new(endpoint: &Endpoint) -> io::Result<Self> {
        Ok(Self {
            endpoint: endpoint.clone(),
            pool: SocketPool::open(endpoint, 0, 1)?,
            over_tcp: None,
        })
    }

    /// Sends `request` once and waits for the reply with its ID. If none comes, the error is
    /// [`ErrorKind::TimedOut`].
    pub(crate) fn exchange(&mut self, request: &[u8], timeout: Duration) -> io::Result<Message> {
        let deadline = Instant::now() + timeout;
        let mut inbox = Inbox::default();
        self.pool.last_error = None;
        self.pool.queue(0, request);
        // The first pass does not wait, so that an error in sending is returned at once.
        let mut wait = Duration::ZERO;
        loop {
            self.pool.exchange(wait, &mut inbox)?;
            for (_, bytes) in inbox
                .iter()
                .filter(|(_, bytes)| bytes.get(..2) == request.get(..2))
            {
                let reply = Message::from_vec(bytes).map_err(|error| {
                    io::Error::other(format!("the reply is malformed: {error}"))
                })?;
                if reply.metadata.message_type == MessageType::Response {
                    return Ok(reply);
                }
            }
            if let Some(error) = self.pool.last_error.take() {
                return Err(error);
            }
            wait = deadline.saturating_duration_since(Instant::now());
            if wait.is_zero() {
                return Err(io::Error::new(ErrorKind::TimedOut, "no reply"));
            }
        }
    }

    /// Tries three times, a second apart. A connection that the server had closed is made again.
    pub(crate) fn exchange_with_retries(&mut self, request: &[u8]) -> io::Result<Message> {
        let mut tries_left = 3;
        loop {
            tries_left -= 1;
            match self.exchange(request, Duration::from_secs(1)) {
                Err(error)
                    if tries_left > 0
                        && matches!(
                            error.kind(),
                            ErrorKind::TimedOut
                                | ErrorKind::UnexpectedEof
                                | ErrorKind::ConnectionReset
                                | ErrorKind::BrokenPipe
                        ) => {}
                outcome => return outcome,
            }
        }
    }

    /// Asks one question, and asks again over TCP if the answer was truncated.
    pub(crate) fn query(&mut self, name: &Name, record_type: RecordType) -> io::Result<Message> {
        self.ask(&encode_query(rand::random(), name, record_type)?)
    }

    /// Queries with RD clear, so that the server answers from its own data.
    pub(crate) fn query_without_recursion(
        &mut self,
        name: &Name,
        record_type: RecordType,
    ) -> io::Result<Message> {
        let mut message = question(rand::random(), name, record_type);
        message.metadata.recursion_desired = false;
        self.ask(&message.to_vec().map_err(io::Error::other)?)
    }

    fn ask(&mut self, request: &[u8]) -> io::Result<Message> {
        let reply = self.exchange_with_retries(request)?;
        if !(reply.metadata.truncation && matches!(self.endpoint.transport, Transport::Udp)) {
            return Ok(reply);
        }
        let client = match &mut self.over_tcp {
            Some(client) => client,
            none => none.insert(Box::new(Self::new(&Endpoint {
                transport: Transport::Tcp,
                ..self.endpoint.clone()
            })?)),
        };
        client.ask(request)
    }
}
