//! Plain values that every layer may use: the configuration, counters and the clock.

pub(crate) mod clock;
pub(crate) mod config;
mod counts;
mod endpoints;
mod failure;
mod histograms;
mod network_link;
mod p256;
pub(crate) mod record;
mod recorder;
mod refusal_table;
mod sharding;
mod throttle;
mod token_bucket;
mod waker;

pub(crate) use counts::{Count, Family};
pub(crate) use endpoints::Endpoints;
pub(crate) use failure::Failure;
pub(crate) use histograms::{Histograms, Samples, Stage};
pub(crate) use network_link::NetworkLink;
pub(crate) use p256::p256_key;
pub(crate) use recorder::{Gauges, Recorder, SharedRecords};
pub(crate) use refusal_table::{RefusalTable, Refused};
pub(crate) use sharding::shard_of;
pub(crate) use throttle::{Throttles, Topic};
pub(crate) use token_bucket::TokenBucket;
pub(crate) use waker::Waker;
