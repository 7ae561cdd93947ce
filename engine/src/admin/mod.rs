//! What the operator sees: the control socket, the status, the metrics and the form of log lines.

pub(crate) mod control;
mod latency;
pub(crate) mod logging;
pub(crate) mod metrics;
mod monitor;
mod status;

pub(crate) use latency::Latencies;
pub(crate) use monitor::Monitor;
pub(crate) use status::Status;
