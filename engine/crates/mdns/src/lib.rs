//! Puts the registry on a LAN by multicast DNS (RFC 6762), and looks up what the LAN offers (RFC 8766).
//!
//! Nothing here does I/O, reads a clock or starts a thread. The caller gives a [`Proxy`] each packet
//! that it hears, polls it when it is due, and sends what it finds in the [`Output`].
//!
//! Every record is read from the registry at the moment that it is sent. The proxy keeps only what is
//! in flight: questions, probes, announcements, and a short memory of what the link has heard.
//!
//! Names are relative to `local.` on the link and to the apex in the registry, so they need no mapping.
//!
//! This crate is a part of srp-engine and changes with it.

#![forbid(unsafe_code)]
#![cfg_attr(
    not(test),
    deny(clippy::indexing_slicing, clippy::expect_used, clippy::panic)
)]

mod advert;
mod advertiser;
mod announcer;
mod answers;
mod budget;
mod catalog;
mod context;
mod difference;
mod discovery;
mod group;
mod hashing;
mod heard;
mod interest;
mod interface;
mod legacy;
mod link;
mod muted;
mod name;
mod output;
mod packer;
mod prober;
mod proxy;
mod question;
mod recent;
mod record;
mod responder;
mod rivals;
mod sender;
mod tsr;
mod wide_browse;

pub use context::{Context, Settings, Ticket};
pub use discovery::Search;
pub use interface::{Family, Interface, MAX_PACKET_BYTES};
pub use muted::Conflict;
pub use output::{Datagram, Event, Output, Verdict};
pub use prober::{PROBE_TIME_LIMIT, needs_probe};
pub use proxy::Proxy;
