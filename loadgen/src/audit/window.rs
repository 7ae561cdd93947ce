//! Keeps a window of queries in flight, repeats those that time out, and has each answer judged.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType};

use super::check::Check;
use crate::dns::reply::{is_answer, rcode_name};
use crate::net::client::{Client, encode_query};
use crate::net::endpoint::Endpoint;
use crate::net::inbox::Inbox;
use crate::net::pool::SocketPool;
use crate::results::Audit;

/// Queries in flight. A server's default socket buffer holds this many.
const WINDOW: usize = 64;
const TRIES: u8 = 3;
const QUERY_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) struct QueryWindow {
    pool: SocketPool,
    inbox: Inbox,
    /// Asks again after a truncated answer, over TCP if need be. It is dropped at its first
    /// failure.
    blocking_client: Option<Client>,
    /// The unanswered queries by message ID, which is the low 16 bits of the serial number.
    open: HashMap<u16, OpenQuery>,
    deadlines: VecDeque<(Instant, u64)>,
    serial: u64,
    unanswered_in_a_row: usize,
}

struct OpenQuery {
    serial: u64,
    check: Check,
    /// Counted from 1.
    attempt: u8,
}

impl QueryWindow {
    pub(super) fn new(endpoint: &Endpoint) -> io::Result<Self> {
        Ok(Self {
            pool: SocketPool::open(endpoint, 0, 1)?,
            inbox: Inbox::default(),
            blocking_client: Some(Client::new(endpoint)?),
            open: HashMap::new(),
            deadlines: VecDeque::new(),
            serial: 0,
            unanswered_in_a_row: 0,
        })
    }

    pub(super) fn has_room(&self) -> bool {
        self.open.len() < WINDOW
    }

    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    pub(super) fn ask(&mut self, check: Check) -> io::Result<()> {
        self.send(check, 1)
    }

    fn send(&mut self, check: Check, attempt: u8) -> io::Result<()> {
        self.serial += 1;
        while self.open.contains_key(&(self.serial as u16)) {
            self.serial += 1;
        }
        self.pool.queue(
            0,
            &encode_query(self.serial as u16, &check.name, check.record_type)?,
        );
        self.deadlines
            .push_back((Instant::now() + QUERY_TIMEOUT, self.serial));
        self.open.insert(
            self.serial as u16,
            OpenQuery {
                serial: self.serial,
                check,
                attempt,
            },
        );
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
            self.handle_reply(reply, audit);
        }
        self.handle_timeouts(now, audit)?;
        if self.unanswered_in_a_row >= WINDOW {
            return Err(io::Error::other("the server no longer answers"));
        }
        Ok(())
    }

    fn handle_reply(&mut self, mut reply: Message, audit: &mut Audit) {
        let Entry::Occupied(entry) = self.open.entry(reply.metadata.id) else {
            return;
        };
        let asked = &entry.get().check;
        let echoes_question = reply
            .queries
            .iter()
            .all(|query| query.name == asked.name && query.query_type == asked.record_type);
        if reply.metadata.message_type != MessageType::Response || !echoes_question {
            return;
        }
        let check = entry.remove().check;
        self.unanswered_in_a_row = 0;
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
        } else {
            check.unanswered(&rcode_name(rcode.into()), audit);
        }
    }

    fn handle_timeouts(&mut self, now: Instant, audit: &mut Audit) -> io::Result<()> {
        while let Some(&(deadline, serial)) = self.deadlines.front() {
            // An answered query leaves its deadline behind, and its ID may be in use again.
            if let Entry::Occupied(entry) = self.open.entry(serial as u16)
                && entry.get().serial == serial
            {
                if deadline > now {
                    break;
                }
                let OpenQuery { check, attempt, .. } = entry.remove();
                if attempt == TRIES {
                    check.unanswered("no reply", audit);
                    self.unanswered_in_a_row += 1;
                } else {
                    self.send(check, attempt + 1)?;
                }
            }
            self.deadlines.pop_front();
        }
        Ok(())
    }
}
