//! What the engine counts and times, and the forms in which it is read.

mod exposition;
pub(crate) mod http;
mod latency;
mod recorder;
mod status;

pub(crate) use latency::{Distribution, Latencies, Samples, Stage};
pub(crate) use recorder::{Count, Recorder};
pub(crate) use status::{Monitor, Status};
