//! Groups addresses into networks, because one sender can use many addresses.

use std::net::IpAddr;

/// The network of an address: a /24 of IPv4, or the first `v6_bits` of IPv6.
pub(super) fn network(address: IpAddr, v6_bits: u32) -> IpAddr {
    match address {
        IpAddr::V4(v4) => IpAddr::V4((v4.to_bits() & !0xff).into()),
        IpAddr::V6(v6) => IpAddr::V6((v6.to_bits() & !(u128::MAX >> v6_bits)).into()),
    }
}
