//! The lines that tell the operator of refused and accepted requests.

use std::net::SocketAddr;

use srp_registry::{Host, Refusal, Update};
use srp_wire::{Message, NameBuf};

use crate::base::Topic;
use crate::base::config::Fingerprint;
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
        let name = NameBuf::join(&[host.name, cx.settings.rules.zone.origin()]).unwrap_or_default();
        Self {
            name,
            key: Some(Fingerprint::of(host.key)),
        }
    }
}

/// Counts and logs a refused request.
pub(super) fn note_refusal(
    refusal: Refusal,
    is_update: bool,
    source: SocketAddr,
    message: Option<&Message<'_>>,
    cx: &Context<'_>,
) {
    let device = || message.map(Device::in_message);
    note(refusal, is_update, source, device, cx);
}

/// Counts and logs an update that was staged, and has failed after all.
pub(super) fn note_aborted(
    refusal: Refusal,
    host: Option<&Host>,
    source: SocketAddr,
    cx: &Context<'_>,
) {
    let device = || host.map(|host| Device::of_host(host, cx));
    note(refusal, true, source, device, cx);
}

pub(super) fn log_accepted(host: Option<&Host>, source: SocketAddr, lease: u32, cx: &Context<'_>) {
    if tracing::enabled!(tracing::Level::DEBUG)
        && let (Some(host), Some(suppressed)) = (host, cx.may_log(Topic::UpdateAccepted))
    {
        let Device { name, .. } = Device::of_host(host, cx);
        tracing::debug!(device = %format_args!("{}.", name.as_name()), %source, lease, suppressed, "update accepted");
    }
}

fn note(
    refusal: Refusal,
    is_update: bool,
    source: SocketAddr,
    device: impl FnOnce() -> Option<Device>,
    cx: &Context<'_>,
) {
    cx.recorder.count_refusal(refusal, is_update);
    // Stray queries are everyday noise, but a refused update is a device that does not work.
    let topic = if is_update {
        Topic::UpdateRefused(refusal)
    } else if tracing::enabled!(tracing::Level::DEBUG) {
        Topic::QueryRefused(refusal)
    } else {
        return;
    };
    let Some(suppressed) = cx.may_log(topic) else {
        return;
    };
    let suppressed = Some(suppressed).filter(|&count| count > 0);
    let Device { name, key } = device().unwrap_or_default();
    let name = format!("{}.", name.as_name());
    let key = key.map(tracing::field::display);
    let rcode = refusal.rcode().name();
    let reason = refusal.reason();
    if is_update {
        tracing::warn!(device = %name, %source, %rcode, %reason, key, suppressed, "update refused: {refusal}");
    } else {
        tracing::debug!(%name, %source, %rcode, %reason, suppressed, "query refused: {refusal}");
    }
}
