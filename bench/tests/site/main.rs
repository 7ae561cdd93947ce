//! The load generator finds and uses what the real engine publishes.
#![allow(clippy::unwrap_used)]

mod browse;
mod brski;
mod harness;
mod probe;
mod transport;
