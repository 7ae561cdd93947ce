//! Sets up the log lines: their form, their level, and the thread that writes them.

use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::base::config::{Log, LogFormat, LogLevel};

/// This many lines may wait for a slow reader of standard error. Further ones are lost, so no shard waits.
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
