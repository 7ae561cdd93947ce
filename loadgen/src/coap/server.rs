//! Serves a fleet's links at `/.well-known/core`.

use std::collections::BTreeMap;
use std::time::Duration;

use coap_lite::CoapOption::{
    Accept, Block2, ContentFormat, Size2, UriHost, UriPath, UriPort, UriQuery,
};
use coap_lite::option_value::OptionValueU32;
use coap_lite::{MessageClass, MessageType, Packet, RequestType, ResponseType};
use rand::Rng;
use rand::rngs::StdRng;

use super::links::WebLink;
use super::message::{self, Block, LINK_FORMAT, WELL_KNOWN_CORE};
use crate::discovery::responder::Responder;
use crate::limits::{MAX_COAP_FILTERS, MAX_WAITING_REPLIES};
use crate::link::{Heard, Node, Notes, Outgoing, spread_delay};

pub(crate) struct Server {
    links: Vec<WebLink>,
    /// The last filters with their body, which the next block most likely needs again.
    last_body: Option<(Vec<String>, String)>,
    /// By the time at which each is due, and then in the order of arrival.
    replies: BTreeMap<(Duration, u64), Outgoing>,
    arrivals: u64,
    next_id: u16,
    is_stopped: bool,
    rng: StdRng,
    notes: Notes,
}

impl Server {
    pub(crate) fn new(responders: &[Responder], mut rng: StdRng) -> Self {
        Self {
            links: responders.iter().flat_map(WebLink::of).collect(),
            last_body: None,
            replies: BTreeMap::new(),
            arrivals: 0,
            next_id: rng.random(),
            is_stopped: false,
            rng,
            notes: Notes::default(),
        }
    }

    fn body(&mut self, filters: Vec<String>) -> &[u8] {
        let cached = self.last_body.take().filter(|last| last.0 == filters);
        let body = cached.map(|last| last.1).unwrap_or_else(|| {
            let links = self.links.iter();
            let links = links.filter(|link| filters.iter().all(|filter| link.matches(filter)));
            links.map(WebLink::write).collect::<Vec<_>>().join(",")
        });
        self.last_body.insert((filters, body)).1.as_bytes()
    }

    /// Puts the block that was asked for into `reply`.
    fn get(&mut self, request: &Packet, reply: &mut Packet) -> Result<(), ResponseType> {
        let known = [UriHost, UriPort, UriPath, UriQuery, Accept, Block2];
        if message::has_unknown_critical(request, &known) {
            return Err(ResponseType::BadOption);
        }
        if !message::values(request, UriPath).eq(WELL_KNOWN_CORE.map(str::as_bytes)) {
            return Err(ResponseType::NotFound);
        }
        if request.header.code != MessageClass::Request(RequestType::Get) {
            return Err(ResponseType::MethodNotAllowed);
        }
        if message::number(request, Accept).is_some_and(|format| format != LINK_FORMAT) {
            return Err(ResponseType::NotAcceptable);
        }
        let wanted = Block::of(request).map_err(|()| ResponseType::BadRequest)?;
        let filters = message::values(request, UriQuery).filter(|filter| !filter.is_empty());
        let filters: Vec<String> = filters
            .map(|one| String::from_utf8_lossy(one).into())
            .collect();
        if filters.len() > MAX_COAP_FILTERS {
            return Err(ResponseType::BadRequest);
        }
        let body = self.body(filters);
        let mut block = wanted.unwrap_or(Block::FIRST);
        let rest = body.get(block.offset()..);
        let rest = rest.filter(|rest| block.number == 0 || !rest.is_empty());
        let rest = rest.ok_or(ResponseType::BadRequest)?;
        block.has_more = rest.len() > block.size();
        reply.payload = rest[..rest.len().min(block.size())].to_vec();
        reply.add_option_as(ContentFormat, OptionValueU32(LINK_FORMAT));
        if wanted.is_some() || block.has_more {
            block.add_to(reply);
        }
        if (block.has_more && block.number == 0) || request.get_option(Size2).is_some() {
            reply.add_option_as(Size2, OptionValueU32(body.len() as u32));
        }
        Ok(())
    }

    /// A multicast gets links or nothing (RFC 7252 §8).
    fn reply(&mut self, heard: &Heard) -> Option<Packet> {
        let is_multicast = heard.destination.is_multicast();
        let is_request = |packet: &Packet| matches!(u8::from(packet.header.code), 1..32);
        let Some(request) = message::read(&heard.bytes).filter(is_request) else {
            return message::receipt(MessageType::Reset, &heard.bytes).filter(|_| !is_multicast);
        };
        let (kind, id) = match request.header.get_type() {
            MessageType::Confirmable if !is_multicast => {
                (MessageType::Acknowledgement, request.header.message_id)
            }
            MessageType::NonConfirmable => {
                self.next_id = self.next_id.wrapping_add(1);
                (MessageType::NonConfirmable, self.next_id)
            }
            _ => return None,
        };
        let content = MessageClass::Response(ResponseType::Content);
        let mut reply = message::new(kind, content, id, request.get_token());
        match self.get(&request, &mut reply) {
            Err(ResponseType::BadOption) if kind == MessageType::NonConfirmable => return None,
            Err(code) => reply.header.code = MessageClass::Response(code),
            Ok(()) => {}
        }
        Some(reply).filter(|reply| !is_multicast || !reply.payload.is_empty())
    }
}

impl Node for Server {
    fn hear(&mut self, packet: &Heard, now: Duration) {
        if self.replies.len() == MAX_WAITING_REPLIES {
            let note = format!("a request was dropped while {MAX_WAITING_REPLIES} answers waited");
            return self.notes.add(note);
        }
        let due = match packet.destination.is_multicast() {
            true => now + spread_delay(&mut self.rng),
            false => now,
        };
        let reply = self.reply(packet);
        if let Some(reply) = reply.and_then(|reply| message::outgoing(&reply, packet.route_back()))
        {
            self.arrivals += 1;
            self.replies.insert((due, self.arrivals), reply);
        }
    }

    fn next_packet(&mut self, now: Duration) -> Option<Outgoing> {
        let first = self
            .replies
            .first_entry()
            .filter(|first| first.key().0 <= now)?;
        Some(first.remove())
    }

    fn stop(&mut self, _: Duration) {
        self.is_stopped = true;
    }

    fn is_done(&self, _: Duration) -> bool {
        self.is_stopped
    }

    fn notes(&mut self) -> &mut Notes {
        &mut self.notes
    }
}
