//! Socket options that need a raw `getsockopt` or `setsockopt`.

use std::io;
use std::net::{TcpListener, UdpSocket};
use std::os::fd::AsRawFd;

/// Counts the datagrams that the kernel dropped for this socket. The usual cause is a full receive
/// buffer.
pub(crate) fn kernel_drops(socket: &UdpSocket) -> u64 {
    let mut info = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let mut len = size_of_val(&info) as libc::socklen_t;
    // SAFETY: the kernel writes at most `len` bytes, and `info` has that many.
    unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            libc::SOL_SOCKET,
            libc::SO_MEMINFO,
            info.as_mut_ptr().cast(),
            &mut len,
        )
    };
    info[libc::SK_MEMINFO_DROPS as usize].into()
}

/// Turns TCP Fast Open off on a listening socket, even if a sysctl turns it on for every listener.
pub(crate) fn refuse_fast_open(listener: &TcpListener) -> io::Result<()> {
    let queue_len: libc::c_int = 0;
    let value = (&raw const queue_len).cast();
    let len = size_of_val(&queue_len) as libc::socklen_t;
    // SAFETY: the kernel reads `len` bytes, which is the size of `queue_len`.
    let result = unsafe {
        libc::setsockopt(
            listener.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_FASTOPEN,
            value,
            len,
        )
    };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
