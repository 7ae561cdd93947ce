//! Reads a socket's error queue (`MSG_ERRQUEUE`) to learn which replies were lost.

use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg};

/// An error that is left in the queue makes a later call on the socket fail, and is drained then.
const MAX_ERRORS_PER_DRAIN: usize = 1024;
/// Room for two cmsgs: a `sock_extended_err` with the offender's address, and packet info.
const ERROR_CONTROL_BYTES: usize = 256;

/// Replies to one peer that could not be sent or did not arrive.
pub(crate) struct Lost {
    pub peer: IpAddr,
    pub errno: i32,
    pub replies: usize,
    /// Whether the send succeeded, and the kernel only later found the peer unreachable.
    pub was_sent: bool,
}

/// Empties the socket's queue of ICMP errors, and returns whether it held any.
///
/// The sockets set `IP_RECVERR` to learn of failed sends. That option also queues ICMP errors, and
/// each of those makes the next call on the socket fail.
pub(super) fn drain(socket: &UdpSocket, lost: &mut Vec<Lost>) -> bool {
    let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
    let mut control = [0; ERROR_CONTROL_BYTES];
    for taken in 0..MAX_ERRORS_PER_DRAIN {
        let message =
            recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut [], Some(&mut control), flags);
        let Ok(message) = message else {
            return taken > 0;
        };
        let is_unreachable = |cmsg| match cmsg {
            ControlMessageOwned::Ipv4RecvErr(error, _)
            | ControlMessageOwned::Ipv6RecvErr(error, _) => {
                error.ee_errno == libc::EHOSTUNREACH as u32
            }
            _ => false,
        };
        // "Port unreachable" is ignored, because it only means that the client has stopped waiting.
        if message.cmsgs().into_iter().flatten().any(is_unreachable) {
            lost.extend(message.address.as_ref().and_then(ip_of).map(|peer| Lost {
                peer,
                errno: libc::EHOSTUNREACH,
                replies: 1,
                was_sent: true,
            }));
        }
    }
    true
}

fn ip_of(address: &SockaddrStorage) -> Option<IpAddr> {
    let v4 = address.as_sockaddr_in().map(|v4| v4.ip().into());
    v4.or_else(|| Some(address.as_sockaddr_in6()?.ip().to_canonical()))
}
