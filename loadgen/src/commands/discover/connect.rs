//! Tries the responders that were found, as an initiator would.

use std::net::SocketAddr;

use super::findings::{Attempt, Discovery};
use crate::cli::DiscoverArgs;
use crate::limits::MAX_CONNECT_ATTEMPTS;
use crate::net::endpoint::Endpoint;

/// Tries the addresses of the responders in order, until one accepts a TCP connection. `origin`
/// gives the source addresses, and the scope of link-local ones.
pub(super) fn first_that_accepts(
    discovery: &mut Discovery,
    origin: &Endpoint,
    args: &DiscoverArgs,
) {
    let mut sockets: Vec<(&str, SocketAddr)> = Vec::new();
    let mut room = [args.connect_limit.map_or(usize::MAX, usize::from); 2];
    for entry in &discovery.responders {
        let mut addresses = entry.addresses.clone();
        addresses.retain(|address| room[usize::from(address.is_ipv4())] > 0);
        for (room, is_ipv4) in room.iter_mut().zip([false, true]) {
            *room -= usize::from(addresses.iter().any(|own| own.is_ipv4() == is_ipv4));
        }
        let socket = |address| (&*entry.instance, origin.scoped_address(address, entry.port));
        sockets.extend(addresses.into_iter().map(socket));
    }
    for (instance, address) in sockets {
        if discovery.attempts.len() == MAX_CONNECT_ATTEMPTS {
            discovery
                .notes
                .push(format!("gave up after {MAX_CONNECT_ATTEMPTS} attempts"));
            break;
        }
        let responder = Endpoint {
            address,
            ..origin.clone()
        };
        let outcome = responder.try_connect(args.connect_timeout);
        discovery.attempts.push(Attempt {
            instance: instance.to_owned(),
            address,
            error: outcome.as_ref().err().map(ToString::to_string),
        });
        if outcome.is_ok() {
            discovery.connected = Some(address);
            break;
        }
    }
    discovery.passed = discovery.connected.is_some();
}
