//! Asks one server or a whole link for the links of one service.

use std::collections::{HashMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::time::Duration;

use coap_lite::{CoapOption, MessageClass, MessageType, Packet, RequestType};
use rand::Rng;
use rand::rngs::StdRng;

use super::links::WebLink;
use super::message::{self, Block, WELL_KNOWN_CORE};
use super::transfer::Transfer;
use crate::discovery::browse::limit_note;
use crate::discovery::brski::Service;
use crate::discovery::responder::Responder;
use crate::limits::{MAX_ALL_LINKS_BYTES, MAX_COAP_SERVERS, MAX_RESPONDERS, MAX_WAITING_REPLIES};
use crate::link::{Heard, Node, Notes, Outgoing, Route};

/// ACK_TIMEOUT up to its random factor, and MAX_RETRANSMIT (RFC 7252 §4.8).
const ACK_TIMEOUT_MS: std::ops::Range<u64> = 2000..3000;
const MAX_RETRANSMIT: u8 = 4;

/// The one request that a server has at a time.
struct Exchange {
    request: Packet,
    transfer: Transfer,
    /// When it is next sent. An acknowledgement ends that.
    due: Option<Duration>,
    timeout: Duration,
    sent: u8,
    give_up_at: Duration,
}

pub(crate) struct Client {
    service: Service,
    query: String,
    /// How long a request may go unanswered.
    patience: Duration,
    /// The multicast request, and whether it has left.
    multicast: Option<(Packet, bool)>,
    exchanges: HashMap<SocketAddr, Exchange>,
    /// The servers that have answered the multicast.
    servers: HashSet<SocketAddr>,
    receipts: VecDeque<Outgoing>,
    bytes_taken: usize,
    /// By their URI, so that a server that answers in both IP versions counts once.
    responders: HashMap<String, Responder>,
    /// Why the one server that was asked gave no links.
    pub(crate) failure: Option<String>,
    next_id: u16,
    is_stopped: bool,
    rng: StdRng,
    notes: Notes,
}

impl Client {
    /// `query` is the filter for `service`. With no `server`, the link is asked.
    pub(crate) fn new(
        service: Service,
        query: String,
        server: Option<SocketAddr>,
        patience: Duration,
        mut rng: StdRng,
    ) -> Self {
        let mut client = Self {
            service,
            query,
            patience,
            multicast: None,
            exchanges: HashMap::new(),
            servers: HashSet::new(),
            receipts: VecDeque::new(),
            bytes_taken: 0,
            responders: HashMap::new(),
            failure: None,
            next_id: rng.random(),
            is_stopped: false,
            rng,
            notes: Notes::default(),
        };
        match server {
            Some(server) => client.ask(server, None, Transfer::default()),
            None => client.multicast = Some((client.request(MessageType::NonConfirmable), false)),
        }
        client
    }

    pub(crate) fn responders(&self) -> Vec<Responder> {
        self.responders.values().cloned().collect()
    }

    fn request(&mut self, kind: MessageType) -> Packet {
        self.next_id = self.next_id.wrapping_add(1);
        let (get, token) = (
            MessageClass::Request(RequestType::Get),
            self.rng.random::<[u8; 8]>(),
        );
        let mut request = message::new(kind, get, self.next_id, &token);
        for segment in WELL_KNOWN_CORE {
            request.add_option(CoapOption::UriPath, segment.into());
        }
        request.add_option(CoapOption::UriQuery, self.query.clone().into());
        request
    }

    fn ask(&mut self, server: SocketAddr, block: Option<Block>, transfer: Transfer) {
        let mut request = self.request(MessageType::Confirmable);
        if let Some(block) = block {
            block.add_to(&mut request);
        }
        let exchange = Exchange {
            request,
            transfer,
            due: Some(Duration::ZERO),
            timeout: Duration::from_millis(self.rng.random_range(ACK_TIMEOUT_MS)),
            sent: 0,
            give_up_at: Duration::MAX,
        };
        self.exchanges.insert(server, exchange);
    }

    fn fail(&mut self, server: SocketAddr, cause: &str) {
        self.exchanges.remove(&server);
        let text = format!("cannot get the links of {server}: {cause}");
        match self.multicast {
            Some(_) => self.notes.add(text),
            None => self.failure = Some(text),
        }
    }

    /// Later blocks of an answer to a multicast are fetched by unicast (RFC 7959 §2.8).
    fn take(&mut self, server: SocketAddr, mut transfer: Transfer, response: &Packet) {
        self.bytes_taken += response.payload.len();
        if self.bytes_taken > MAX_ALL_LINKS_BYTES {
            let cause = format!("all answers have more than {MAX_ALL_LINKS_BYTES} bytes");
            return self.fail(server, &cause);
        }
        match transfer.take(response) {
            Ok(None) => self.read_links(server, &String::from_utf8_lossy(&transfer.body)),
            Ok(next) => self.ask(server, next, transfer),
            Err(cause) => self.fail(server, &cause),
        }
    }

    fn read_links(&mut self, server: SocketAddr, body: &str) {
        for link in WebLink::read_all(body) {
            let link = link.ok_or_else(|| "the rest is not in link format".to_owned());
            match link.and_then(|link| link.responder(self.service)) {
                Ok(Some(responder)) => self.learn(responder),
                Ok(None) => {}
                Err(cause) => self.notes.add(format!("from {server}: {cause}")),
            }
        }
    }

    /// Links to one socket with the same rank add up their variations.
    fn learn(&mut self, responder: Responder) {
        let key = format!(
            "{} {} {}",
            responder.name, responder.priority, responder.weight
        );
        if let Some(known) = self.responders.get_mut(&key) {
            if let (Some(known), Some(more)) = (&mut known.brski, &responder.brski) {
                known.variations.add(&more.variations);
            }
        } else if self.responders.len() < MAX_RESPONDERS {
            self.responders.insert(key, responder);
        } else {
            self.notes.add(limit_note());
        }
    }

    /// Returns whether the response was expected.
    fn hear_response(&mut self, response: &Packet, server: SocketAddr) -> bool {
        let is_for = |request: &Packet| request.get_token() == response.get_token();
        if self
            .exchanges
            .get(&server)
            .is_some_and(|own| is_for(&own.request))
            && let Some(exchange) = self.exchanges.remove(&server)
        {
            self.take(server, exchange.transfer, response);
            return true;
        }
        let is_expected = self.multicast.as_ref().is_some_and(|own| is_for(&own.0));
        if is_expected && !self.servers.contains(&server) {
            if self.servers.len() == MAX_COAP_SERVERS {
                self.notes.add(format!(
                    "stopped at the limit of {MAX_COAP_SERVERS} servers"
                ));
            } else {
                self.servers.insert(server);
                self.take(server, Transfer::default(), response);
            }
        }
        is_expected
    }

    fn hear_receipt(&mut self, receipt: &Packet, server: SocketAddr) {
        let exchange = self.exchanges.get_mut(&server);
        let id = receipt.header.message_id;
        let Some(exchange) = exchange.filter(|own| own.request.header.message_id == id) else {
            return;
        };
        match receipt.header.get_type() {
            MessageType::Acknowledgement => exchange.due = None,
            MessageType::Reset => self.fail(server, "it rejected the request"),
            _ => {}
        }
    }
}

impl Node for Client {
    fn hear(&mut self, heard: &Heard, _: Duration) {
        let is_taken = match message::read(&heard.bytes) {
            Some(packet) if packet.header.code == MessageClass::Empty => {
                self.hear_receipt(&packet, heard.source);
                false
            }
            Some(packet) if u8::from(packet.header.code) >= 32 => {
                self.hear_response(&packet, heard.source)
            }
            _ => false,
        };
        let kind = match is_taken {
            true => MessageType::Acknowledgement,
            false => MessageType::Reset,
        };
        if let Some(receipt) = message::receipt(kind, &heard.bytes)
            && self.receipts.len() < MAX_WAITING_REPLIES
        {
            self.receipts
                .extend(message::outgoing(&receipt, heard.route_back()));
        }
    }

    fn next_packet(&mut self, now: Duration) -> Option<Outgoing> {
        if let Some((request, has_left @ false)) = &mut self.multicast {
            *has_left = true;
            return message::outgoing(request, Route::Groups);
        }
        let silent = self.exchanges.iter().find(|(_, own)| own.give_up_at <= now);
        if let Some((&server, _)) = silent {
            let cause = format!("no answer in {}", humantime::format_duration(self.patience));
            self.fail(server, &cause);
        }
        self.receipts.pop_front().or_else(|| {
            let mut exchanges = self.exchanges.iter_mut();
            let (&to, exchange) =
                exchanges.find(|(_, own)| own.due.is_some_and(|due| due <= now))?;
            exchange.due = (exchange.sent < MAX_RETRANSMIT).then(|| now + exchange.timeout);
            exchange.give_up_at = exchange.give_up_at.min(now + self.patience);
            exchange.timeout *= 2;
            exchange.sent += 1;
            message::outgoing(&exchange.request, Route::Unicast { to, from: None })
        })
    }

    fn stop(&mut self, _: Duration) {
        self.is_stopped = true;
    }

    fn is_done(&self, _: Duration) -> bool {
        let is_idle = self.exchanges.is_empty() && self.receipts.is_empty();
        is_idle && (self.is_stopped || self.multicast.is_none())
    }

    fn notes(&mut self) -> &mut Notes {
        &mut self.notes
    }
}
