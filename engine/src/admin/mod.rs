//! What the operator sees: the control socket, the status, the metrics, the web page and the form of log lines.

pub(crate) mod control;
mod history;
mod http;
mod latency;
pub(crate) mod listing;
pub(crate) mod logging;
pub(crate) mod metrics;
mod monitor;
mod status;
pub(crate) mod web;

pub(crate) use history::History;
pub(crate) use latency::Latencies;
pub(crate) use monitor::Monitor;
pub(crate) use status::Status;
