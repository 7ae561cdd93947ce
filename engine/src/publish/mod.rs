//! The readers of the feed, which pass the zone on to others.

pub(crate) mod mdns;
pub(crate) mod transfer;
