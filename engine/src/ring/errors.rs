//! Replies that were lost, as a failed send or a socket's error queue tells of them.

use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg};

/// Any that are left fail another call on the socket, and are taken then.
const MAX_QUEUED_ERRORS: usize = 1024;
/// An extended error with its sender's address, and packet info.
const CONTROL_BYTES: usize = 256;

/// Replies to one peer that did not leave, or did not arrive.
pub(crate) struct Lost {
    pub peer: IpAddr,
    pub errno: i32,
    pub replies: usize,
    /// Whether the kernel took them first, and only later found that the peer does not answer.
    pub was_sent: bool,
}

/// Empties the socket's queue of ICMP errors, and returns whether it held any.
///
/// Asking to be told of failed sends brings these too, and each fails the next call on the socket.
pub(super) fn take_queued(socket: &UdpSocket, lost: &mut Vec<Lost>) -> bool {
    let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
    let mut control = [0; CONTROL_BYTES];
    for taken in 0..MAX_QUEUED_ERRORS {
        let message =
            recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut [], Some(&mut control), flags);
        let Ok(message) = message else {
            return taken > 0;
        };
        let is_unreachable = |control| match control {
            ControlMessageOwned::Ipv4RecvErr(error, _)
            | ControlMessageOwned::Ipv6RecvErr(error, _) => {
                error.ee_errno == libc::EHOSTUNREACH as u32
            }
            _ => false,
        };
        // A closed port only means that the client has stopped waiting.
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
