//! Asks the site's resolvers in turn. Each attempt has a random port and a random ID.

use std::cell::Cell;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use domain::base::Message;
use domain::base::iana::Rcode;
use domain::net::client::protocol::UdpConnect;
use domain::net::client::request::{RequestMessage, RequestMessageMulti, SendRequest};
use domain::net::client::{dgram, stream};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout_at};

use crate::base::config::Resolver;

/// Past this many queries in flight, a further one gets SERVFAIL. Each has a socket of its own.
pub(super) const MAX_IN_FLIGHT: usize = 512;
/// After this long with no answer, the next resolver is asked, or the only one again.
const ATTEMPT_TIME: Duration = Duration::from_millis(1500);
/// OpenThread asks again after 6 s, and the C library after 5.
const TOTAL_TIME: Duration = Duration::from_millis(4500);

type Query = RequestMessage<Vec<u8>>;
type Answer = Message<Vec<u8>>;

pub(super) struct Resolvers {
    all: Vec<Resolver>,
    /// The position of the one that answered last, which is asked first.
    preferred: Cell<usize>,
}

enum Attempt {
    Answered(Answer),
    /// The resolver has said nothing so far, so it may be asked again.
    Silent,
    Failed(String),
}

impl Resolvers {
    pub(super) fn new(all: &[Resolver]) -> Self {
        Self {
            all: all.to_vec(),
            preferred: Cell::new(0),
        }
    }

    /// The first useful answer. If all resolvers say SERVFAIL or REFUSED, it is the last of those.
    pub(super) async fn ask(&self, query: Query) -> Result<Answer, String> {
        let deadline = Instant::now() + TOTAL_TIME;
        let mut order: VecDeque<_> = self.all.iter().map(|one| &one.0).enumerate().collect();
        order.rotate_left(self.preferred.get());
        let mut outcome = Err("there is no resolver".into());
        while Instant::now() < deadline
            && let Some((position, address)) = order.pop_front()
        {
            let attempt = match address.resolve() {
                Some(socket) => timeout_at(deadline, attempt(socket, &query))
                    .await
                    .unwrap_or(Attempt::Silent),
                None => Attempt::Failed("its interface does not exist".into()),
            };
            let cause = match attempt {
                Attempt::Answered(answer) if is_failure(&answer) => {
                    outcome = Ok(answer);
                    continue;
                }
                Attempt::Answered(answer) => {
                    self.preferred.set(position);
                    return Ok(answer);
                }
                Attempt::Silent => {
                    order.push_back((position, address));
                    "no answer".into()
                }
                Attempt::Failed(cause) => cause,
            };
            // With more silent resolvers than one query has time for, the next query reaches the rest.
            if self.preferred.get() == position {
                self.preferred.set((position + 1) % self.all.len());
            }
            outcome = outcome.map_err(|_| format!("{address}: {cause}"));
        }
        outcome
    }
}

fn is_failure(answer: &Answer) -> bool {
    matches!(answer.header().rcode(), Rcode::SERVFAIL | Rcode::REFUSED)
}

async fn attempt(resolver: SocketAddr, query: &Query) -> Attempt {
    let mut config = dgram::Config::new();
    config.set_udp_payload_size(None);
    config.set_max_retries(0);
    // The timer below ends the wait, so that silence can be told from an error.
    config.set_read_timeout(TOTAL_TIME);
    let connection = dgram::Connection::with_config(UdpConnect::new(resolver), config);
    let mut request = connection.send_request(query.clone());
    let answer = match tokio::time::timeout(ATTEMPT_TIME, request.get_response()).await {
        Err(_) => return Attempt::Silent,
        Ok(Ok(answer)) if answer.header().tc() => over_tcp(resolver, query).await,
        Ok(answer) => answer
            .map(|answer| answer.as_slice().to_vec())
            .map_err(|error| error.to_string()),
    };
    let answer =
        answer.and_then(|bytes| Message::from_octets(bytes).map_err(|error| error.to_string()));
    answer.map_or_else(Attempt::Failed, Attempt::Answered)
}

async fn over_tcp(resolver: SocketAddr, query: &Query) -> Result<Vec<u8>, String> {
    let socket = TcpStream::connect(resolver).await;
    let socket = socket.map_err(|error| format!("the answer needs TCP: {error}"))?;
    let (connection, transport) =
        stream::Connection::<Query, RequestMessageMulti<Vec<u8>>>::new(socket);
    // The transport ends when the connection is dropped.
    tokio::task::spawn_local(transport.run());
    let answer = SendRequest::send_request(&connection, query.clone())
        .get_response()
        .await;
    answer
        .map(|answer| answer.as_slice().to_vec())
        .map_err(|error| error.to_string())
}
