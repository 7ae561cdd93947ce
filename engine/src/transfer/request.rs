//! Decides whether a request for a transfer is served.

use std::net::SocketAddr;

use srp_registry::{Refusal, ReplyShape, Transport, Zone};
use srp_wire::{Layout, Message, Name, Section, WireError, Writer, class, rtype};
use tokio::sync::OwnedSemaphorePermit;

use super::Signer;
use crate::config::values::Prefix;
use crate::context::Context;
use crate::intake::Intake;
use crate::metrics::Count;

/// The serial and the four timers, which end an SOA record's data.
const SOA_NUMBERS_BYTES: usize = 20;

/// A transfer that may go ahead.
pub(crate) struct Request {
    pub(super) source: SocketAddr,
    /// The secondary's serial, for IXFR.
    pub(super) since: Option<u32>,
    pub(super) shape: ReplyShape,
    pub(super) signer: Option<Box<Signer>>,
    query: (Layout, Vec<u8>),
    _place: OwnedSemaphorePermit,
}

impl Request {
    pub(super) fn query(&self) -> Message<'_> {
        Message::from_layout(self.query.0, &self.query.1)
    }
}

pub(crate) fn is_transfer(query: &Message<'_>) -> bool {
    query.header().question_count() == 1
        && query.questions().any(|question| {
            matches!(question.rtype, rtype::AXFR | rtype::IXFR)
                && matches!(question.class, class::IN | class::ANY)
        })
}

/// A transfer takes the `signer` with it. Any other reply is appended, and left for the caller to sign.
pub(crate) fn admit(
    cx: &Context<'_>,
    query: &Message<'_>,
    shape: ReplyShape,
    (source, transport): (SocketAddr, Transport),
    signer: &mut Option<Box<Signer>>,
    out: &mut Vec<u8>,
) -> Result<Intake, Refusal> {
    let transfers = cx.shared.transfers.as_ref();
    let transfers = transfers.ok_or(Refusal::TransferNotAllowed)?;
    let refuse = |refusal, cause: &str| {
        if let Some(suppressed) = cx.may_log(&transfers.refusal_lines) {
            tracing::warn!(%source, suppressed, "transfer refused: {cause}");
        }
        refusal
    };
    let config = &cx.settings.config.transfer;
    let closed = if !config.is_on() {
        Some("transfers are turned off")
    } else if !config.allow_from.is_empty() && !Prefix::any_holds(&config.allow_from, source.ip()) {
        Some("the source is not in transfer.allow_from")
    } else if config.key_file.is_some() && signer.is_none() {
        Some("it is not signed with a key in transfer.key_file")
    } else {
        None
    };
    if let Some(cause) = closed {
        return Err(refuse(Refusal::TransferNotAllowed, cause));
    }
    let question = query.questions().next().ok_or(Refusal::Questions)?;
    let zone = &cx.settings.rules.zone;
    if !question.name.unpack().as_name().matches(zone.origin()) {
        return Err(refuse(Refusal::ZoneNotServed, "it is not for zone.name"));
    }
    let since = (question.rtype == rtype::IXFR).then(|| serial_in(query));
    let since = since.transpose()?;
    if transport == Transport::Udp {
        match since {
            Some(_) => write_soa(cx, query, out),
            None => shape.write_truncated(query, out),
        }
        cx.recorder.count(Count::QueryTransfer);
        return Ok(Intake::Done);
    }
    let place = transfers.places.clone().try_acquire_owned();
    let place = place.map_err(|_| refuse(Refusal::Busy, "too many transfers are running"))?;
    cx.recorder.count(Count::QueryTransfer);
    Ok(Intake::Transfer(Box::new(Request {
        source,
        since,
        shape,
        signer: signer.take(),
        query: (query.layout(), query.bytes().to_vec()),
        _place: place,
    })))
}

/// An IXFR carries the secondary's SOA in the section that an update has its changes in.
fn serial_in(query: &Message<'_>) -> Result<u32, Refusal> {
    let soa = query.updates().find(|record| record.rtype == rtype::SOA);
    soa.and_then(|soa| soa.data.last_chunk::<SOA_NUMBERS_BYTES>()?.first_chunk())
        .map(|&serial| u32::from_be_bytes(serial))
        .ok_or(Refusal::Malformed(WireError::RecordData))
}

/// The SOA alone tells a secondary that it is up to date, or else to come over TCP (RFC 1995 §2).
fn write_soa(cx: &Context<'_>, query: &Message<'_>, out: &mut Vec<u8>) {
    let zone = &cx.settings.rules.zone;
    let mut writer = Writer::new(out, query.header(), u16::MAX.into());
    writer.echo_questions(query);
    writer.enter_zone(zone.origin(), Some(Name::EMPTY));
    let soa = zone.soa(cx.shared.registry.serial());
    let _ = writer.record(Section::Answer, Name::EMPTY, rtype::SOA, Zone::TTL, soa);
    if let Some(edns) = query.edns() {
        let size = cx.settings.config.udp.max_answer_bytes;
        writer.opt(size, edns.dnssec_ok(), []);
    }
    writer.finish();
}
