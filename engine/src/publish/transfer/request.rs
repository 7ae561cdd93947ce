//! Decides whether a request for a transfer is served.

use std::net::SocketAddr;

use srp_registry::{Refusal, ReplyShape, Zone};
use srp_wire::{Layout, Message, Name, Section, WireError, Writer, rtype};
use tokio::sync::OwnedSemaphorePermit;

use super::tsig::Signer;
use crate::base::Topic;
use crate::base::config::Prefix;
use crate::settings::{Context, Settings};

/// The serial and the four timers, which end an SOA record's data.
const SOA_NUMBERS_BYTES: usize = 20;

/// A transfer that may go ahead.
pub(crate) struct Request {
    pub(super) source: SocketAddr,
    /// The secondary's serial, for IXFR.
    pub(super) since: Option<u32>,
    pub(super) shape: ReplyShape,
    pub(super) signer: Option<Box<Signer>>,
    pub(super) layout: Layout,
    pub(super) bytes: Vec<u8>,
    pub(super) _permit: OwnedSemaphorePermit,
}

impl Request {
    pub(super) fn query(&self) -> Message<'_> {
        Message::from_layout(self.layout, &self.bytes)
    }
}

/// Checks who asks, and for which zone. Returns the secondary's serial if the query is for IXFR.
pub(super) fn admit(
    query: &Message<'_>,
    source: SocketAddr,
    is_signed: bool,
    cx: &Context<'_>,
) -> Result<Option<u32>, Refusal> {
    let config = &cx.settings.config.transfer;
    let cause = if !config.is_on() {
        Some("transfers are turned off")
    } else if !config.allow_from.is_empty() && !Prefix::any_holds(&config.allow_from, source.ip()) {
        Some("the source is not in transfer.allow_from")
    } else if config.key_file.is_some() && !is_signed {
        Some("it is not signed with a key in transfer.key_file")
    } else {
        None
    };
    if let Some(cause) = cause {
        log_refusal(cause, source, cx);
        return Err(Refusal::TransferNotAllowed);
    }
    let question = query.questions().next().ok_or(Refusal::Questions)?;
    let zone = &cx.settings.rules.zone;
    if !question.name.unpack().as_name().matches(zone.origin()) {
        log_refusal("it is not for zone.name", source, cx);
        return Err(Refusal::ZoneNotServed);
    }
    let since = (question.rtype == rtype::IXFR).then(|| serial_in(query));
    since.transpose()
}

pub(super) fn log_refusal(cause: &str, source: SocketAddr, cx: &Context<'_>) {
    if let Some(suppressed) = cx.may_log(Topic::TransferRefused) {
        tracing::warn!(%source, suppressed, "transfer refused: {cause}");
    }
}

/// An IXFR carries the secondary's SOA in the authority section, which `Message` calls the updates.
fn serial_in(query: &Message<'_>) -> Result<u32, Refusal> {
    let soa = query.updates().find(|record| record.rtype == rtype::SOA);
    soa.and_then(|soa| soa.data.last_chunk::<SOA_NUMBERS_BYTES>()?.first_chunk())
        .map(|&serial| u32::from_be_bytes(serial))
        .ok_or(Refusal::Malformed(WireError::RecordData))
}

/// The SOA alone tells a secondary that it is up to date, or else to come over TCP (RFC 1995 §2).
pub(super) fn write_soa(query: &Message<'_>, serial: u32, settings: &Settings, out: &mut Vec<u8>) {
    let zone = &settings.rules.zone;
    let mut writer = Writer::new(out, query.header(), u16::MAX.into());
    writer.echo_questions(query);
    writer.enter_zone(zone.origin(), Some(Name::EMPTY));
    let soa = zone.soa(serial);
    let _ = writer.record(Section::Answer, Name::EMPTY, rtype::SOA, Zone::TTL, soa);
    if let Some(edns) = query.edns() {
        let size = settings.config.udp.max_answer_bytes;
        writer.opt(size, edns.dnssec_ok(), []);
    }
    writer.finish();
}
