//! Keeps a window of queries in flight, repeats those with no reply, and has each answer judged.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType};

use super::check::Check;
use super::patience::{FIRST_WINDOW, Patience, TRIES};
use crate::dns::reply::{is_answer, rcode_name};
use crate::net::client::{Client, encode_query};
use crate::net::endpoint::Endpoint;
use crate::net::inbox::Inbox;
use crate::net::pool::SocketPool;
use crate::results::Audit;

/// A query that is older than this has left the server's socket buffer.
const FRESH: Duration = Duration::from_millis(100);

pub(super) struct QueryWindow {
    pool: SocketPool,
    inbox: Inbox,
    /// Asks again after a truncated answer, over TCP if need be. It is dropped at its first
    /// failure.
    blocking_client: Option<Client>,
    patience: Patience,
    open: Vec<OpenQuery>,
    /// Queries that a busy server refused, each with how often. They go before any new one.
    refused: VecDeque<(Check, usize)>,
    /// After such a refusal nothing is sent until the server has let go of what it holds.
    paused_until: Instant,
    last_id: u16,
    /// When the latest of the answered queries was sent.
    answered_up_to: Instant,
    timed_out_in_a_row: usize,
}

struct OpenQuery {
    check: Check,
    /// The ID and time of each transmission. A late reply to any of them counts, and its ID tells
    /// how long the server took.
    sent: Vec<(u16, Instant)>,
    refusals: usize,
}

impl OpenQuery {
    fn sent_with(&self, id: u16) -> Option<Instant> {
        let transmission = self.sent.iter().find(|(used, _)| *used == id);
        transmission.map(|&(_, time)| time)
    }

    /// The time since the first and since the last transmission.
    fn ages(&self, now: Instant) -> [Duration; 2] {
        [self.sent.first(), self.sent.last()]
            .map(|sent| sent.map_or(Duration::ZERO, |&(_, time)| now - time))
    }
}

impl QueryWindow {
    pub(super) fn new(endpoint: &Endpoint, patience: Patience) -> io::Result<Self> {
        Ok(Self {
            pool: SocketPool::open(endpoint, 0, 1)?,
            inbox: Inbox::default(),
            blocking_client: Some(Client::new(endpoint)?),
            patience,
            open: Vec::new(),
            refused: VecDeque::new(),
            paused_until: Instant::now(),
            last_id: 0,
            answered_up_to: Instant::now(),
            timed_out_in_a_row: 0,
        })
    }

    /// Sends queries while there is room and `next` has more. Returns whether any await a reply.
    pub(super) fn fill(&mut self, mut next: impl FnMut() -> Option<Check>) -> io::Result<bool> {
        let now = Instant::now();
        if now < self.paused_until {
            return Ok(true);
        }
        let is_fresh = |query: &&OpenQuery| query.ages(now)[1] < FRESH;
        let room_in_buffer = FIRST_WINDOW.saturating_sub(self.open.iter().filter(is_fresh).count());
        let room_in_window = self.patience.window().saturating_sub(self.open.len());
        for _ in 0..room_in_window.min(room_in_buffer) {
            let Some((check, refusals)) = self.refused.pop_front().or_else(|| Some((next()?, 0)))
            else {
                break;
            };
            self.send(OpenQuery {
                check,
                sent: Vec::new(),
                refusals,
            })?;
        }
        Ok(!self.open.is_empty())
    }

    fn send(&mut self, mut query: OpenQuery) -> io::Result<()> {
        let id = loop {
            self.last_id = self.last_id.wrapping_add(1);
            let is_free = |other: &OpenQuery| other.sent_with(self.last_id).is_none();
            if is_free(&query) && self.open.iter().all(is_free) {
                break self.last_id;
            }
        };
        let request = encode_query(id, &query.check.name, query.check.record_type)?;
        self.pool.queue(0, &request);
        query.sent.push((id, Instant::now()));
        self.open.push(query);
        Ok(())
    }

    pub(super) fn collect(&mut self, audit: &mut Audit) -> io::Result<()> {
        // The clock is read first, so that the time spent on judging answers makes no query time
        // out.
        let now = Instant::now();
        self.pool
            .exchange(Duration::from_millis(50), &mut self.inbox)?;
        let replies: Vec<Message> = self
            .inbox
            .iter()
            .filter_map(|(_, bytes)| Message::from_vec(bytes).ok())
            .collect();
        for reply in replies {
            self.handle_reply(reply, now, audit);
        }
        self.handle_timeouts(now, audit)?;
        if self.timed_out_in_a_row >= FIRST_WINDOW {
            return Err(io::Error::other("the server no longer answers"));
        }
        Ok(())
    }

    /// Removes the query that `reply` answers, and returns it with the time at which it was sent.
    fn take_query(&mut self, reply: &Message) -> Option<(OpenQuery, Instant)> {
        let mut open = self.open.iter().enumerate();
        let (position, sent) = open
            .find_map(|(position, query)| Some((position, query.sent_with(reply.metadata.id)?)))?;
        let asked = &self.open[position].check;
        let echoes_question = reply
            .queries
            .iter()
            .all(|query| query.name == asked.name && query.query_type == asked.record_type);
        (reply.metadata.message_type == MessageType::Response && echoes_question)
            .then(|| (self.open.swap_remove(position), sent))
    }

    fn handle_reply(&mut self, mut reply: Message, now: Instant, audit: &mut Audit) {
        let Some((query, sent)) = self.take_query(&reply) else {
            return;
        };
        let check = query.check;
        self.timed_out_in_a_row = 0;
        self.patience
            .answered(now - sent, sent < self.answered_up_to);
        self.answered_up_to = self.answered_up_to.max(sent);
        if reply.metadata.truncation
            && let Some(client) = &mut self.blocking_client
        {
            match client.query(&check.name, check.record_type) {
                Ok(whole) => reply = whole,
                Err(_) => self.blocking_client = None,
            }
        }
        let rcode = reply.metadata.response_code;
        if is_answer(rcode) {
            check.judge(&reply, audit);
        } else if self.patience.is_server_slow() && query.refusals + 1 < TRIES {
            // A discovery proxy fails the queries that it has no room to hold.
            self.patience.shrink_to(self.open.len());
            self.paused_until = now + self.patience.repeat_after();
            self.refused.push_back((check, query.refusals + 1));
        } else {
            check.unanswered(&rcode_name(rcode.into()), audit);
        }
    }

    fn handle_timeouts(&mut self, now: Instant, audit: &mut Audit) -> io::Result<()> {
        let give_up_after = self.patience.give_up_after();
        let is_over = |query: &mut OpenQuery| query.ages(now)[0] >= give_up_after;
        for query in self.open.extract_if(.., is_over) {
            query.check.timed_out(give_up_after, audit);
            self.timed_out_in_a_row += 1;
        }
        let repeat_after = self.patience.repeat_after();
        let is_due =
            |query: &mut OpenQuery| query.sent.len() < TRIES && query.ages(now)[1] >= repeat_after;
        let due: Vec<OpenQuery> = self.open.extract_if(.., is_due).collect();
        for query in due {
            self.patience.repeated();
            self.send(query)?;
        }
        Ok(())
    }
}
