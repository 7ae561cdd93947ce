//! Browses or resolves by mDNS, and then answers lookups from what it has heard.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use hickory_proto::op::{MessageType, Query};
use hickory_proto::rr::RecordType::{A, AAAA, PTR, SRV, TXT};
use hickory_proto::rr::{Name, RData, Record, RecordType};
use rand::rngs::StdRng;

use super::message::{self, PORT, Packet, Part};
use crate::discovery::browse::{Search, limit_note};
use crate::discovery::lookup::{Answer, Failure, Source};
use crate::limits::{MAX_ADDRESSES, MAX_MDNS_QUESTIONS, MAX_RESPONDERS};
use crate::link::{Heard, Node, Notes, Outgoing, Route, spread_delay};

const SECOND: Duration = Duration::from_secs(1);
/// A browse goes on past its time until it has heard nothing new for this long. A responder may
/// hold an answer back for a second.
const QUIET: Duration = Duration::from_millis(1500);
/// A resolve waits this long after its last news, for the answer in the other IP version.
const SETTLING: Duration = Duration::from_millis(250);

/// A name and type that the search needs, with the records heard so far. No others are kept.
struct Question {
    query: Query,
    interval: Duration,
    /// The data of each record, with its TTL and the time when it was heard.
    records: HashMap<RData, (u32, Duration)>,
}

pub(crate) struct Querier {
    questions: Vec<Question>,
    positions: HashMap<(Name, RecordType), usize>,
    /// When each question is next asked, unless it has an answer by then.
    due: BTreeSet<(Duration, usize)>,
    /// The known answers of the last browse that did not fit its packet.
    known_answers: VecDeque<Record>,
    is_browse: bool,
    last_news: Duration,
    /// The time of the last packet, or of the stop. Records expire by this clock.
    now: Duration,
    is_stopped: bool,
    rng: StdRng,
    notes: Notes,
}

impl Question {
    /// The records that have not expired, each with its TTL and the seconds left of that.
    fn live(&self, now: Duration) -> impl Iterator<Item = (&RData, u32, u32)> {
        self.records
            .iter()
            .filter_map(move |(data, &(ttl, heard))| {
                let age = u32::try_from(now.saturating_sub(heard).as_secs()).ok()?;
                Some((data, ttl, ttl.checked_sub(age).filter(|&left| left > 0)?))
            })
    }
}

impl Querier {
    pub(crate) fn new(search: &Search, rng: StdRng) -> Self {
        let mut querier = Self {
            questions: Vec::new(),
            positions: HashMap::new(),
            due: BTreeSet::new(),
            known_answers: VecDeque::new(),
            is_browse: matches!(search, Search::Browse(_)),
            last_news: Duration::ZERO,
            now: Duration::ZERO,
            is_stopped: false,
            rng,
            notes: Notes::default(),
        };
        let due = spread_delay(&mut querier.rng);
        match search {
            Search::Browse(name) => querier.need(name, &[PTR], due),
            Search::Resolve(name) => querier.need(name, &[SRV, TXT], due),
        }
        querier
    }

    fn need(&mut self, name: &Name, types: &[RecordType], due: Duration) {
        for &record_type in types {
            if self.question(name, record_type).is_some() {
                continue;
            }
            let position = self.questions.len();
            if position == MAX_MDNS_QUESTIONS {
                let note = format!("stopped at the limit of {MAX_MDNS_QUESTIONS} questions");
                return self.notes.add(note);
            }
            self.positions.insert((name.clone(), record_type), position);
            self.due.insert((due, position));
            self.questions.push(Question {
                query: Query::query(name.clone(), record_type),
                interval: SECOND,
                records: HashMap::new(),
            });
        }
    }

    fn question(&self, name: &Name, record_type: RecordType) -> Option<&Question> {
        let position = self.positions.get(&(name.clone(), record_type))?;
        self.questions.get(*position)
    }

    /// A responder sends the addresses of both IP versions together, so one of them is an answer.
    fn is_answered(&self, query: &Query) -> bool {
        let has = |record_type| {
            let question = self.question(&query.name, record_type);
            question.is_some_and(|question| !question.records.is_empty())
        };
        match query.query_type {
            PTR => false,
            A | AAAA => has(A) || has(AAAA),
            other => has(other),
        }
    }

    fn learn(&mut self, record: &Record, ask_at: Duration) {
        let key = (record.name.clone(), record.record_type());
        let Some(&position) = self.positions.get(&key) else {
            return;
        };
        let (now, records) = (self.now, &mut self.questions[position].records);
        let is_new = records.remove(&record.data).is_none();
        if record.ttl == 0 {
            return;
        }
        if message::flushes(record) {
            records.retain(|_, (_, heard)| now - *heard <= SECOND);
        }
        let limit = match key.1 {
            PTR => MAX_RESPONDERS,
            TXT => {
                records.clear();
                1
            }
            _ => MAX_ADDRESSES,
        };
        if records.len() == limit {
            if key.1 == PTR {
                self.notes.add(limit_note());
            }
            return;
        }
        records.insert(record.data.clone(), (record.ttl, now));
        if is_new {
            self.last_news = now;
        }
        match &record.data {
            RData::PTR(instance) => self.need(instance, &[SRV, TXT], ask_at),
            RData::SRV(srv) if !srv.target.is_root() => self.need(&srv.target, &[AAAA, A], ask_at),
            _ => {}
        }
    }

    /// Adds the questions that are due. A browse has a packet of its own, for its known answers.
    fn ask(&mut self, packet: &mut Packet, now: Duration) {
        while let Some(&(due, position)) = self.due.first()
            && due <= now
        {
            let query = self.questions[position].query.clone();
            if self.is_answered(&query) {
                self.due.pop_first();
                continue;
            }
            let is_browse = query.query_type == PTR;
            let part = Part {
                questions: &[query],
                ..Part::default()
            };
            if (is_browse && !packet.is_empty()) || !packet.add(&part) {
                return;
            }
            self.due.pop_first();
            let question = &mut self.questions[position];
            self.due.insert((now + question.interval, position));
            question.interval *= 2;
            if is_browse {
                let name = &question.query.name;
                let fresh = question.live(now).filter(|(_, ttl, left)| *left > ttl / 2);
                let known = fresh
                    .map(|(data, _, left)| Record::from_rdata(name.clone(), left, data.clone()));
                return self.known_answers.extend(known);
            }
        }
    }
}

impl Node for Querier {
    fn hear(&mut self, packet: &Heard, now: Duration) {
        let Some(message) = message::read(&packet.bytes) else {
            return;
        };
        if message.metadata.message_type != MessageType::Response || packet.source.port() != PORT {
            return;
        }
        self.now = now;
        let ask_at = now + spread_delay(&mut self.rng);
        // Each kind of record makes the next one needed.
        for types in [&[PTR][..], &[SRV, TXT], &[AAAA, A]] {
            let records = message.answers.iter().chain(&message.additionals);
            for record in records.filter(|record| types.contains(&record.record_type())) {
                self.learn(record, ask_at);
            }
        }
    }

    fn next_packet(&mut self, now: Duration) -> Option<Outgoing> {
        let mut packet = Packet::new(MessageType::Query);
        if self.known_answers.is_empty() {
            self.ask(&mut packet, now);
        }
        while let Some(record) = self.known_answers.front()
            && packet.add(&Part {
                answers: std::slice::from_ref(record),
                ..Part::default()
            })
        {
            self.known_answers.pop_front();
        }
        packet.message.metadata.truncation = !self.known_answers.is_empty();
        packet.finish(Route::Groups)
    }

    fn stop(&mut self, now: Duration) {
        self.now = now;
        self.is_stopped = true;
    }

    fn is_done(&self, now: Duration) -> bool {
        let silence = now.saturating_sub(self.last_news);
        let mut questions = self.questions.iter();
        let is_resolved = !self.is_browse && questions.all(|one| self.is_answered(&one.query));
        let has_heard_nothing = self.last_news.is_zero();
        (is_resolved && silence >= SETTLING)
            || (self.is_stopped && (has_heard_nothing || silence >= QUIET))
    }

    fn notes(&mut self) -> &mut Notes {
        &mut self.notes
    }
}

impl Source for Querier {
    fn get(&mut self, name: &Name, record_type: RecordType) -> Result<Answer, Failure> {
        let question = self.question(name, record_type).into_iter();
        let records = question.flat_map(|question| question.live(self.now));
        let mut records: Vec<RData> = records.map(|(data, ..)| data.clone()).collect();
        records.sort_by_key(RData::ip_addr);
        Ok(Answer {
            owner: name.clone(),
            records,
            is_truncated: false,
        })
    }

    fn may_be_cut_short(&self, _: &Answer) -> bool {
        false
    }
}
