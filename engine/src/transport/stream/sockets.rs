//! One interface over tokio-uring's sockets and plain tokio's.
//!
//! Buffers are passed by value, because io_uring owns them during an operation.

use std::io::{self, ErrorKind};
use std::net::{Shutdown, SocketAddr};

pub(super) trait Listener: Sized + 'static {
    type Stream: Stream;

    fn adopt(listener: std::net::TcpListener) -> io::Result<Self>;
    async fn accept(&self) -> io::Result<(Self::Stream, SocketAddr)>;
}

pub(super) trait Stream: 'static {
    /// Fills the capacity of an empty buffer. It comes back empty at the end of the stream.
    async fn read(&self, buffer: Vec<u8>) -> io::Result<Vec<u8>>;
    async fn write_all(&self, bytes: Vec<u8>) -> io::Result<Vec<u8>>;
    /// Also ends a read or write that is still with the kernel.
    fn close(&self);
}

impl Listener for tokio_uring::net::TcpListener {
    type Stream = tokio_uring::net::TcpStream;

    fn adopt(listener: std::net::TcpListener) -> io::Result<Self> {
        Ok(Self::from_std(listener))
    }

    async fn accept(&self) -> io::Result<(Self::Stream, SocketAddr)> {
        self.accept()
            .await
            .inspect(|(stream, _)| _ = stream.set_nodelay(true))
    }
}

impl Stream for tokio_uring::net::TcpStream {
    async fn read(&self, buffer: Vec<u8>) -> io::Result<Vec<u8>> {
        let (result, buffer) = self.read(buffer).await;
        result.map(|_| buffer)
    }

    async fn write_all(&self, bytes: Vec<u8>) -> io::Result<Vec<u8>> {
        let (result, bytes) = self.write_all(bytes).await;
        result.map(|()| bytes)
    }

    fn close(&self) {
        let _ = self.shutdown(Shutdown::Both);
    }
}

impl Listener for tokio::net::TcpListener {
    type Stream = tokio::net::TcpStream;

    fn adopt(listener: std::net::TcpListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        Self::from_std(listener)
    }

    async fn accept(&self) -> io::Result<(Self::Stream, SocketAddr)> {
        self.accept()
            .await
            .inspect(|(stream, _)| _ = stream.set_nodelay(true))
    }
}

impl Stream for tokio::net::TcpStream {
    async fn read(&self, mut buffer: Vec<u8>) -> io::Result<Vec<u8>> {
        // A socket that always has data would otherwise never let other connections run.
        tokio::task::coop::consume_budget().await;
        loop {
            self.readable().await?;
            match self.try_read_buf(&mut buffer) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => return result.map(|_| buffer),
            }
        }
    }

    async fn write_all(&self, bytes: Vec<u8>) -> io::Result<Vec<u8>> {
        let mut written = 0;
        while written < bytes.len() {
            self.writable().await?;
            match self.try_write(&bytes[written..]) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => written += result?,
            }
        }
        Ok(bytes)
    }

    fn close(&self) {
        let _ = socket2::SockRef::from(self).shutdown(Shutdown::Both);
    }
}
