//! The ports of a fleet whose devices share their addresses.

use std::collections::{HashMap, HashSet};

use crate::discovery::brski::Protocol;
use crate::error::{Error, Result};

/// Gives each device ports of its own, because GRASP and links tell responders apart by their
/// sockets. Services that share a port in the profile share one in each device.
#[derive(Default)]
pub(super) struct Ports {
    taken: HashSet<(Protocol, u16)>,
    /// For each port of the profile: the last device that used it, and the port which that got.
    last: HashMap<(Protocol, u16), (u32, u16)>,
}

impl Ports {
    pub(super) fn assign(&mut self, device: u32, protocol: Protocol, wanted: u16) -> Result<u16> {
        let (owner, last) = *self
            .last
            .get(&(protocol, wanted))
            .unwrap_or(&(u32::MAX, wanted));
        if owner == device {
            return Ok(last);
        }
        let free = (last..=u16::MAX).find(|&port| self.taken.insert((protocol, port)));
        let cause = || format!("there are too few ports from {wanted} on for a fleet of this size");
        let port = free.ok_or_else(|| Error::Settings(cause()))?;
        self.last.insert((protocol, wanted), (device, port));
        Ok(port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_port_stays_shared_and_the_last_port_is_the_limit() {
        let mut ports = Ports::default();
        let given = [(0, 7), (0, 8), (0, 7), (1, 7), (1, 8), (1, 7), (1, 65535)]
            .map(|(device, wanted)| ports.assign(device, Protocol::Tcp, wanted).unwrap());
        assert_eq!(given, [7, 8, 7, 9, 10, 9, 65535]);
        assert!(ports.assign(2, Protocol::Tcp, 65535).is_err());
        assert_eq!(ports.assign(2, Protocol::Udp, 65535).unwrap(), 65535);
    }
}
