//! Keeps a window of queries in flight, repeats those that time out, and has each answer judged.

use std::collections::{HashMap, VecDeque};
use std::io;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType};

use super::check::Check;
use crate::dns::reply::{is_answer, rcode_name};
use crate::net::client::{Client, encode_query};
use crate::net::endpoint::Endpoint;
use crate::net::inbox::Inbox;
use crate::net::link::Link;
use crate::results::Audit;

/// Queries in flight: few enough for a default socket buffer.
const WINDOW: usize = 64;
const TRIES: u8 = 3;
const PATIENCE: Duration = Duration::from_secs(1);

/// Keeps a window of queries in flight.
pub(super) struct Asker {
    link: Link,
    inbox: Inbox,
    /// Fetches answers that came back truncated, until that fails once.
    fallback: Option<Client>,
    /// By a serial number whose low bits are the message ID.
    open: HashMap<u16, (u64, Check, u8)>,
    deadlines: VecDeque<(Instant, u64)>,
    serial: u64,
    unanswered_in_a_row: usize,
}

impl Asker {
    pub(super) fn new(endpoint: &Endpoint) -> io::Result<Self> {
        Ok(Self {
            link: Link::open(endpoint, 0, 1)?,
            inbox: Inbox::default(),
            fallback: Some(Client::new(endpoint)?),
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
        self.link.queue(
            0,
            &encode_query(self.serial as u16, &check.name, check.kind)?,
        );
        self.deadlines
            .push_back((Instant::now() + PATIENCE, self.serial));
        self.open
            .insert(self.serial as u16, (self.serial, check, attempt));
        Ok(())
    }

    pub(super) fn collect(&mut self, audit: &mut Audit) -> io::Result<()> {
        // Taken first: time spent on the answers below is not the server's.
        let now = Instant::now();
        self.link
            .exchange(Duration::from_millis(50), &mut self.inbox)?;
        for mut reply in self
            .inbox
            .iter()
            .filter_map(|(_, bytes)| Message::from_vec(bytes).ok())
        {
            let id = reply.metadata.id;
            let fits = |(_, check, _): &(u64, Check, u8)| {
                reply
                    .queries
                    .iter()
                    .all(|query| query.name == check.name && query.query_type == check.kind)
            };
            if reply.metadata.message_type != MessageType::Response
                || !self.open.get(&id).is_some_and(fits)
            {
                continue;
            }
            let Some((_, check, _)) = self.open.remove(&id) else {
                continue;
            };
            self.unanswered_in_a_row = 0;
            if reply.metadata.truncation {
                match self
                    .fallback
                    .as_mut()
                    .map(|client| client.query(&check.name, check.kind))
                {
                    Some(Ok(whole)) => reply = whole,
                    _ => self.fallback = None,
                }
            }
            if is_answer(reply.metadata.response_code) {
                check.judge(&reply, audit);
            } else {
                check.unanswered(&rcode_name(reply.metadata.response_code.into()), audit);
            }
        }

        while let Some(&(deadline, serial)) = self.deadlines.front() {
            let is_open = self
                .open
                .get(&(serial as u16))
                .is_some_and(|open| open.0 == serial);
            if is_open && deadline > now {
                break;
            }
            self.deadlines.pop_front();
            match is_open
                .then(|| self.open.remove(&(serial as u16)))
                .flatten()
            {
                Some((_, check, TRIES)) => {
                    check.unanswered("no reply", audit);
                    self.unanswered_in_a_row += 1;
                }
                Some((_, check, attempt)) => self.send(check, attempt + 1)?,
                None => {}
            }
        }
        if self.unanswered_in_a_row >= WINDOW {
            return Err(io::Error::other("the server no longer answers"));
        }
        Ok(())
    }
}
