//! Log lines: their form, their level, and how many of them outsiders can cause.

use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use srp_registry::{Host, Refusal, Update};
use srp_wire::{Message, NameBuf};
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::config::file::Log;
use crate::config::values::{Fingerprint, LogFormat, LogLevel};
use crate::context::Context;
use crate::guard::Bucket;

/// Lines that may wait for a slow reader of standard error. Past it, lines are lost and no shard waits.
const MAX_WAITING_LINES: usize = 4096;

/// Changes the level of the running log.
pub(crate) struct LevelControl(reload::Handle<LevelFilter, Registry>);

impl LevelControl {
    pub(crate) fn set(&self, level: LogLevel) {
        let _ = self.0.reload(filter(level));
    }
}

/// Starts logging to standard error. Dropping the guard writes out what is left.
pub(crate) fn start(config: &Log) -> (LevelControl, WorkerGuard) {
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(MAX_WAITING_LINES)
        .thread_name("log")
        .finish(std::io::stderr());
    let (level, handle) = reload::Layer::new(filter(config.level));
    let lines = fmt::layer().with_writer(writer).with_target(false);
    let lines = match config.format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    let _ = tracing_subscriber::registry()
        .with(level)
        .with(lines)
        .try_init();
    (LevelControl(handle), guard)
}

fn filter(level: LogLevel) -> LevelFilter {
    match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    }
}

/// Limits one kind of line, and counts those that it held back.
#[derive(Default)]
pub(crate) struct Throttle {
    bucket: Bucket,
    suppressed: AtomicU64,
}

/// One throttle for each kind of line, so that a flood of one hides no other.
pub(crate) struct Throttles {
    refusals: [[Throttle; 2]; Refusal::REASONS.len()],
    pub accepted: Throttle,
    pub overload: Throttle,
    pub connections: Throttle,
    pub unsendable: Throttle,
    pub large_answers: Throttle,
}

impl Default for Throttles {
    fn default() -> Self {
        Self {
            refusals: std::array::from_fn(|_| Default::default()),
            accepted: Throttle::default(),
            overload: Throttle::default(),
            connections: Throttle::default(),
            unsendable: Throttle::default(),
            large_answers: Throttle::default(),
        }
    }
}

/// Who a request claims to be from. Names print as plain ASCII whatever bytes they hold.
#[derive(Default)]
pub(crate) struct Device {
    name: NameBuf,
    key: Option<Fingerprint>,
}

impl Device {
    pub(crate) fn in_message(message: &Message<'_>) -> Self {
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

    pub(crate) fn of_host(host: &Host, cx: &Context<'_>) -> Self {
        let host = host.view();
        let name = NameBuf::join(&[host.name, cx.settings.rules.zone.origin()]).unwrap_or_default();
        Self {
            name,
            key: Some(Fingerprint::of(host.key)),
        }
    }
}

impl Context<'_> {
    /// If a line may be written now, how many of its kind were held back before it.
    pub(crate) fn may_log(&self, throttle: &Throttle) -> Option<u64> {
        if throttle
            .bucket
            .take(self.settings.config.log.lines_per_second, self.now.engine)
        {
            return Some(throttle.suppressed.swap(0, Relaxed));
        }
        throttle.suppressed.fetch_add(1, Relaxed);
        None
    }

    pub(crate) fn log_refusal(
        &self,
        refusal: Refusal,
        is_update: bool,
        source: SocketAddr,
        device: impl FnOnce() -> Option<Device>,
    ) {
        // Stray queries are everyday noise; a refused update is a device that does not work.
        if !is_update && !tracing::enabled!(tracing::Level::DEBUG) {
            return;
        }
        let Some(suppressed) =
            self.may_log(&self.shared.log.refusals[refusal.position()][usize::from(is_update)])
        else {
            return;
        };
        let Device { name, key } = device().unwrap_or_default();
        let (name, key) = (
            format!("{}.", name.as_name()),
            key.map(tracing::field::display),
        );
        let (rcode, reason, suppressed) = (
            refusal.rcode().name(),
            refusal.reason(),
            Some(suppressed).filter(|&count| count > 0),
        );
        if is_update {
            tracing::warn!(device = %name, %source, %rcode, %reason, key, suppressed, "update refused: {refusal}");
        } else {
            tracing::debug!(%name, %source, %rcode, %reason, suppressed, "query refused: {refusal}");
        }
    }

    pub(crate) fn log_accepted(&self, host: Option<&Host>, source: SocketAddr, lease: u32) {
        if tracing::enabled!(tracing::Level::DEBUG)
            && let (Some(host), Some(suppressed)) = (host, self.may_log(&self.shared.log.accepted))
        {
            let Device { name, .. } = Device::of_host(host, self);
            tracing::debug!(device = %format_args!("{}.", name.as_name()), %source, lease, suppressed, "update accepted");
        }
    }
}
