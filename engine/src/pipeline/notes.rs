//! Tells the operator of refused and accepted requests: counters, log lines and the table of refusals.

use std::net::{IpAddr, SocketAddr};

use srp_mdns::Conflict;
use srp_registry::{Host, Refusal, Registry, Update};
use srp_wire::{Message, Name, NameBuf};

use super::culprit::culprit;
use crate::base::config::Fingerprint;
use crate::base::{Refused, Topic};
use crate::settings::Context;

/// Who a request claims to be from. A name prints as plain ASCII whatever bytes it holds.
#[derive(Default)]
struct Device {
    name: NameBuf,
    key: Option<Fingerprint>,
}

impl Device {
    fn in_message(message: &Message<'_>) -> Self {
        let name = message
            .sig0()
            .map(|sig0| sig0.signer())
            .or_else(|| message.first_key().map(|key| key.owner));
        let name = name.or_else(|| Some(message.questions().next()?.name));
        Self {
            name: name.map(|name| name.unpack()).unwrap_or_default(),
            key: Update::key_in(message).map(Fingerprint::of),
        }
    }

    fn of_host(host: &Host, cx: &Context<'_>) -> Self {
        let host = host.view();
        Self {
            name: in_zone(host.name, cx),
            key: Some(Fingerprint::of(host.key)),
        }
    }
}

/// Stray queries are everyday noise, so they are logged only for debugging.
pub(super) fn note_refused_query(
    refusal: Refusal,
    source: SocketAddr,
    message: Option<&Message<'_>>,
    cx: &Context<'_>,
) {
    cx.recorder.count_refusal(refusal, false);
    if tracing::enabled!(tracing::Level::DEBUG)
        && let Some(suppressed) = cx.may_log(Topic::QueryRefused(refusal))
    {
        let suppressed = Some(suppressed).filter(|&count| count > 0);
        let name = format!(
            "{}.",
            message
                .map(Device::in_message)
                .unwrap_or_default()
                .name
                .as_name()
        );
        let rcode = refusal.rcode().name();
        let reason = refusal.reason();
        tracing::debug!(%name, %source, %rcode, %reason, suppressed, "query refused: {refusal}");
    }
}

/// Without `registry`, the name that another key holds is not looked for.
pub(super) fn note_refused_update(
    refusal: Refusal,
    source: SocketAddr,
    message: Option<&Message<'_>>,
    registry: Option<&Registry>,
    cx: &Context<'_>,
) {
    let device = message.map(Device::in_message).unwrap_or_default();
    let culprit =
        message.and_then(|message| culprit(refusal, message, registry, &cx.settings.rules));
    note_update(refusal, source, &device, culprit, None, cx);
}

/// Notes an update that was staged and has failed after all: by a conflict on the LAN, or else in the log.
pub(super) fn note_aborted(
    host: Option<&Host>,
    conflict: Option<&Conflict>,
    source: SocketAddr,
    cx: &Context<'_>,
) {
    let device = host
        .map(|host| Device::of_host(host, cx))
        .unwrap_or_default();
    let refusal = conflict.map_or(Refusal::Storage, |_| Refusal::NameHeld);
    let culprit = conflict.map(|conflict| in_zone(conflict.name.as_name(), cx));
    note_update(
        refusal,
        source,
        &device,
        culprit,
        conflict.map(|one| one.rival),
        cx,
    );
}

pub(super) fn log_accepted(host: Option<&Host>, source: SocketAddr, lease: u32, cx: &Context<'_>) {
    if tracing::enabled!(tracing::Level::DEBUG)
        && let (Some(host), Some(suppressed)) = (host, cx.may_log(Topic::UpdateAccepted))
    {
        let Device { name, .. } = Device::of_host(host, cx);
        tracing::debug!(device = %format_args!("{}.", name.as_name()), %source, lease, suppressed, "update accepted");
    }
}

fn note_update(
    refusal: Refusal,
    source: SocketAddr,
    Device { name, key }: &Device,
    culprit: Option<NameBuf>,
    rival: Option<IpAddr>,
    cx: &Context<'_>,
) {
    cx.recorder.count_refusal(refusal, true);
    cx.recorder.shared.refusals.add(&Refused {
        refusal,
        at: cx.now.engine,
        source,
        device: name.as_name().as_bytes(),
        key: *key,
        culprit: culprit
            .as_ref()
            .map_or(&[], |name| name.as_name().as_bytes()),
        rival,
        times: 1,
    });
    if let Some(suppressed) = cx.may_log(Topic::UpdateRefused(refusal)) {
        let suppressed = Some(suppressed).filter(|&count| count > 0);
        let name = format!("{}.", name.as_name());
        let key = key.map(tracing::field::display);
        let rcode = refusal.rcode().name();
        let reason = refusal.reason();
        tracing::warn!(device = %name, %source, %rcode, %reason, key, suppressed, "update refused: {refusal}");
    }
}

fn in_zone(name: Name<'_>, cx: &Context<'_>) -> NameBuf {
    NameBuf::join(&[name, cx.settings.rules.zone.origin()]).unwrap_or_default()
}
