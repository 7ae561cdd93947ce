//! One transfer on its way out, written a message at a time.

use std::iter::Peekable;
use std::sync::Arc;
use std::time::{Duration, Instant};

use srp_registry::Refusal;
use srp_wire::{Section, Writer};

use super::Request;
use super::fixed::FixedRecords;
use super::mirror::{Kind, Plan, is_before};
use super::stats::{self, Stats};
use crate::base::Topic;
use crate::base::record::Record;
use crate::settings::Context;

/// A message takes no further record once it is this long, because compression reaches no further.
const MESSAGE_BYTES: usize = 16_000;
/// This leaves room for the OPT and TSIG records. Every record fits by itself.
const MAX_MESSAGE_BYTES: usize = 65_000;

pub(crate) struct Outgoing {
    request: Box<Request>,
    /// `None` if the zone is not ready; the one message is then an error.
    content: Option<Content>,
    started: Instant,
    is_written: bool,
    stats: Arc<Stats>,
}

pub(super) struct Content {
    kind: Kind,
    serial: u32,
    fixed: Arc<FixedRecords>,
    records: Peekable<Box<dyn Iterator<Item = Record>>>,
    sent: usize,
}

impl Outgoing {
    /// A transfer is broken off after this long, even if the secondary reads just often enough for `tcp.io_timeout`.
    pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(3600);

    pub(super) fn new(
        request: Box<Request>,
        plan: Option<Plan>,
        started: Instant,
        stats: Arc<Stats>,
    ) -> Self {
        Self {
            request,
            content: plan.map(Content::new),
            started,
            is_written: false,
            stats,
        }
    }

    /// Whether the last message has been written.
    pub(crate) fn is_written(&self) -> bool {
        self.is_written
    }

    /// Appends the next message.
    pub(crate) fn write(&mut self, unix_time: u32, out: &mut Vec<u8>) {
        let start = out.len();
        let query = self.request.query();
        self.is_written = match &mut self.content {
            Some(content) => content.write(&query, out),
            None => {
                let shape = self.request.shape;
                shape.write_refusal(Refusal::Storage, Some(&query), out);
                true
            }
        };
        if let Some(signer) = &mut self.request.signer {
            signer.sign(out, start, unix_time);
        }
    }

    /// Counts and logs the transfer. `is_sent` says that the socket took all of it.
    pub(crate) fn finish(self, is_sent: bool, cx: &Context<'_>) {
        let Some(content) = &self.content else {
            return cx.recorder.count_refusal(Refusal::Storage, false);
        };
        let outcome = match content.kind {
            _ if !is_sent => stats::BROKEN_OFF,
            Kind::Full => stats::FULL,
            Kind::Incremental => stats::INCREMENTAL,
            Kind::Fallback => stats::FALLBACK,
            Kind::Current => stats::CURRENT,
        };
        self.stats.count_transfer(outcome);
        let Request { source, since, .. } = *self.request;
        let serial = content.serial;
        let records = content.sent;
        let is_ahead = since.is_some_and(|since| is_before(serial, since));
        // Under a storm each secondary takes an IXFR every second.
        let is_routine = matches!(outcome, stats::INCREMENTAL | stats::CURRENT) && !is_ahead;
        if is_routine && !tracing::enabled!(tracing::Level::DEBUG) {
            return;
        }
        let Some(suppressed) = cx.may_log(Topic::TransferEnded) else {
            return;
        };
        let key = self.request.signer.as_ref().map(|signer| signer.key_name());
        let millis = self.started.elapsed().as_millis() as u64;
        if is_ahead {
            tracing::warn!(%source, since, serial, suppressed, "a secondary's serial is ahead, as after lost state; make it transfer the whole zone again");
        } else if !is_sent {
            tracing::warn!(%source, key, since, serial, records, millis, suppressed, "transfer broken off");
        } else if is_routine {
            tracing::debug!(%source, key, %outcome, since, serial, records, millis, suppressed, "transfer sent");
        } else {
            tracing::info!(%source, key, %outcome, since, serial, records, millis, suppressed, "transfer sent");
        }
    }
}

impl Content {
    pub(super) fn new(plan: Plan) -> Self {
        Self {
            kind: plan.kind,
            serial: plan.serial,
            fixed: plan.fixed.clone(),
            records: (Box::new(plan.into_records()) as Box<dyn Iterator<Item = _>>).peekable(),
            sent: 0,
        }
    }

    /// Returns whether this was the last message.
    pub(super) fn write(&mut self, query: &srp_wire::Message<'_>, out: &mut Vec<u8>) -> bool {
        let mut writer = Writer::new(out, query.header(), MAX_MESSAGE_BYTES);
        // Only the first message needs the question (RFC 5936 §2.2).
        if self.sent == 0 {
            writer.echo_questions(query);
        }
        writer.enter_zone(self.fixed.zone().origin(), None);
        while writer.size() < MESSAGE_BYTES
            && let Some(record) = self.records.peek().map(Record::view)
            && writer
                .record(
                    Section::Answer,
                    record.owner,
                    record.rtype,
                    record.ttl,
                    record.data,
                )
                .is_ok()
        {
            self.records.next();
            self.sent += 1;
        }
        if let Some(edns) = query.edns() {
            let size = self.fixed.settings.config.udp.max_answer_bytes;
            writer.opt(size, edns.dnssec_ok(), []);
        }
        writer.finish();
        self.records.peek().is_none()
    }
}
