//! Tells a client that this engine is cut off from its cluster, so that it can choose another.

use srp_wire::{Message, option, rtype};

/// An OPT record with no options has the root's name, and ends with a length of 0.
const BARE_OPT_BYTES: usize = 11;
/// The Extended DNS Error "Stale Answer" (RFC 8914 §4.4).
const STALE_ANSWER: u16 = 3;
const OPTION_BYTES: u16 = 6;
/// Every client takes a reply of this size.
const MAX_REPLY_BYTES: usize = 512;

/// Adds that error to the reply at `start`, if the query has EDNS and asks for an SOA record.
#[cold]
pub(super) fn mark_stale(query: &Message<'_>, out: &mut Vec<u8>, start: usize) {
    let [high, low] = rtype::OPT.to_be_bytes();
    let ends_with_opt = out[start..]
        .last_chunk::<BARE_OPT_BYTES>()
        .is_some_and(|opt| opt.starts_with(&[0, high, low]) && opt.ends_with(&[0, 0]));
    let has_room = out.len() - start + usize::from(OPTION_BYTES) <= MAX_REPLY_BYTES;
    let asks_for_soa = query
        .questions()
        .all(|question| question.rtype == rtype::SOA);
    if query.edns().is_some() && asks_for_soa && ends_with_opt && has_room {
        out.truncate(out.len() - 2);
        for field in [OPTION_BYTES, option::EXTENDED_ERROR, 2, STALE_ANSWER] {
            out.extend_from_slice(&field.to_be_bytes());
        }
    }
}
