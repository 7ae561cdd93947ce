//! Support for srp-engine's tests: builders of requests, a DNS client, a reference model of the
//! registrar, and a runner for the real program. Functions panic where a test should fail.
//!
//! Names are text in zone-file notation. A name without a final dot is relative to [`ZONE`].

#![allow(missing_docs, clippy::unwrap_used, reason = "test support")]

mod client;
mod engine;
mod model;
mod random;
mod reply;
mod request;
mod secondary;
mod signer;

pub use client::{Client, Transport};
pub use engine::{Engine, eventually, say_skipped, with_io_uring_failing, without_io_uring};
pub use model::{Model, published_records};
pub use random::{host_names, instance_names, random_update, seeds};
pub use reply::{Record, Reply};
pub use request::{Change, Draft, Query, Service, Update, wire_name};
pub use secondary::{Secondary, Transferred};
pub use signer::Signer;
pub use srp_wire::{class, rtype};

/// The engine's default zone.
pub const ZONE: &str = "default.service.arpa.";
/// The engine's default EDNS option code for SRP-RAS, which removes all of a host's services.
pub const RAS: u16 = 65053;
/// The EDNS option code of Update Lease (RFC 9664).
const UPDATE_LEASE: u16 = 2;
/// The EDNS option code of Extended DNS Error (RFC 8914).
const EXTENDED_ERROR: u16 = 15;

pub mod rcode {
    pub const NOERROR: u16 = 0;
    pub const FORMERR: u16 = 1;
    pub const SERVFAIL: u16 = 2;
    pub const NXDOMAIN: u16 = 3;
    pub const NOTIMP: u16 = 4;
    pub const REFUSED: u16 = 5;
    pub const YXDOMAIN: u16 = 6;
    pub const NOTAUTH: u16 = 9;
    pub const NOTZONE: u16 = 10;
    pub const BADVERS: u16 = 16;
}

/// Makes a name absolute. The empty name stands for the apex of [`ZONE`].
pub fn full(name: &str) -> String {
    in_zone(name, ZONE)
}

fn in_zone(name: &str, zone: &str) -> String {
    let absolute = match name {
        "" => zone.to_owned(),
        _ if name.ends_with('.') => name.to_owned(),
        _ => format!("{name}.{zone}"),
    };
    // Parsing and printing the name gives its escapes one spelling.
    let parsed: srp_wire::NameBuf = absolute.parse().unwrap();
    format!("{}.", parsed.as_name())
}
