//! Defences that need a memory of sources. Each is a table of fixed size, shared without locks.

mod bucket;
mod large_answers;
mod reputation;

use std::net::IpAddr;

pub(crate) use bucket::Bucket;
pub(crate) use large_answers::AnswerLimiter;
pub(crate) use reputation::{Reputations, Standing};

/// The network of an address: a /24 of IPv4, or the first `v6_bits` of IPv6.
fn network(address: IpAddr, v6_bits: u32) -> IpAddr {
    match address {
        IpAddr::V4(v4) => IpAddr::V4((v4.to_bits() & !0xff).into()),
        IpAddr::V6(v6) => IpAddr::V6((v6.to_bits() & !(u128::MAX >> v6_bits)).into()),
    }
}
