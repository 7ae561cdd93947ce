//! Asks the kernel for its tables, and hears when links or addresses change.

use std::io;
use std::os::fd::AsFd;
use std::time::Duration;

use netlink_packet_core::{
    NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::poll::{PollFd, PollFlags, ppoll};

/// A table that changes while it is read is read again, up to this often.
const MAX_DUMPS: usize = 4;
/// This many notifications are discarded at a time. Any that are left end the next wait at once.
const MAX_NOTIFICATIONS: usize = 4096;

/// Every entry of the table that `request` names.
pub(super) fn dump(request: RouteNetlinkMessage) -> io::Result<Vec<RouteNetlinkMessage>> {
    let mut request = NetlinkMessage::from(request);
    request.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    request.finalize();
    let mut bytes = vec![0; request.buffer_len()];
    request.serialize(&mut bytes);
    let socket = Socket::new(NETLINK_ROUTE)?;
    for _ in 0..MAX_DUMPS {
        socket.send(&bytes, 0)?;
        if let Some(entries) = read_dump(&socket)? {
            return Ok(entries);
        }
    }
    Err(io::ErrorKind::Interrupted.into())
}

/// `None` if the table changed meanwhile.
fn read_dump(socket: &Socket) -> io::Result<Option<Vec<RouteNetlinkMessage>>> {
    let mut entries = Vec::new();
    let mut is_whole = true;
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = datagram.as_slice();
        while !rest.is_empty() {
            let message = NetlinkMessage::deserialize(rest).map_err(io::Error::other)?;
            let len = (message.header.length as usize).next_multiple_of(4).max(4);
            rest = rest.get(len..).unwrap_or_default();
            is_whole &= message.header.flags & NLM_F_DUMP_INTR == 0;
            match message.payload {
                NetlinkPayload::InnerMessage(entry) => entries.push(entry),
                NetlinkPayload::Done(_) => return Ok(is_whole.then_some(entries)),
                NetlinkPayload::Error(error) => return Err(error.to_io()),
                _ => {}
            }
        }
    }
}

/// Notifications that links or addresses have changed. What has changed is read from the tables.
pub(crate) struct LinkEvents(Socket);

impl LinkEvents {
    pub(crate) fn subscribe() -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        socket.bind(&netlink_sys::SocketAddr::new(0, groups as u32))?;
        socket.set_non_blocking(true)?;
        Ok(Self(socket))
    }

    /// Whether a notification came within `timeout`.
    pub(crate) fn wait(&self, timeout: Duration) -> bool {
        let mut watched = [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        ppoll(&mut watched, Some(timeout.into()), None).is_ok_and(|ready| ready > 0)
    }

    /// Discards the notifications so far. Call it before reading the tables.
    pub(crate) fn clear(&self) {
        for _ in 0..MAX_NOTIFICATIONS {
            let notification = self.0.recv(&mut &mut [0u8; 1][..], 0);
            if notification.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
                return;
            }
        }
    }
}
