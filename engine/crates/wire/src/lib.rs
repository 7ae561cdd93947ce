//! Borrowed views of DNS messages, and a writer for replies.
//!
//! [`Message::parse`] checks a message once, in time linear in its length and
//! without copying or allocating. Every view after that borrows the same bytes.
//!
//! This crate is a part of srp-engine and changes with it.

#![forbid(unsafe_code)]
#![cfg_attr(
    not(test),
    deny(clippy::indexing_slicing, clippy::expect_used, clippy::panic)
)]

mod edns;
mod error;
mod header;
mod message;
mod name;
mod name_text;
mod packed_name;
mod packet;
mod record;
mod sig0;
mod writer;

pub use edns::{Edns, option};
pub use error::WireError;
pub use header::{Header, Opcode, Rcode};
pub use message::{Layout, Malformed, Message, Question};
pub use name::{Name, NameBuf};
pub use name_text::NameTextError;
pub use packed_name::PackedName;
pub use packet::{Entry, Packet};
pub use record::{Record, character_strings, class, rtype};
pub use sig0::{Sig0, SignedBytes};
pub use writer::{Mark, NoRoom, Rdata, Section, Writer};
