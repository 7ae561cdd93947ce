//! The engine's end of the control socket.

use std::fs::{self, Permissions};
use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt};

use super::location;
use crate::base::Failure;
use crate::base::config::Config;

/// This many commands are served at once. Further ones wait in the kernel's queue.
const THREADS: usize = 4;
/// A request carries its command line.
const MAX_REQUEST_BYTES: u64 = 1 << 20;
const PEER_TIMEOUT: Duration = Duration::from_secs(10);

/// Answers one request line.
pub(crate) type Handler = Arc<dyn Fn(&[u8], &mut dyn Write) -> io::Result<()> + Send + Sync>;

/// A socket that only the engine's user and root can use. Dropping it removes the file.
pub(crate) struct ControlSocket {
    listener: UnixListener,
    pub path: PathBuf,
}

impl ControlSocket {
    pub(crate) fn bind(config: &Config, port: u16) -> Result<Self, Failure> {
        let path = location::for_engine(config, port)?;
        let listener = open(&path)?;
        Ok(Self { listener, path })
    }

    /// Makes the socket again if it has gone with the state directory. Call this once the directory is back.
    pub(crate) fn bind_again_if_gone(&mut self, handler: &Handler) {
        if self.path.exists() {
            return;
        }
        let served = open(&self.path).and_then(|listener| {
            let old = std::mem::replace(&mut self.listener, listener);
            // This ends the threads that wait on it.
            let _ = socket2::SockRef::from(&old).shutdown(std::net::Shutdown::Both);
            self.serve(handler)
                .map_err(Failure::cannot("serve the control socket"))
        });
        if let Err(failure) = served {
            tracing::error!("{failure}");
        }
    }

    /// Serves in the background for the rest of the process.
    pub(crate) fn serve(&self, handler: &Handler) -> io::Result<()> {
        for _ in 0..THREADS {
            let listener = self.listener.try_clone()?;
            let handler = handler.clone();
            std::thread::Builder::new()
                .name("control".into())
                .spawn(move || {
                    for stream in listener.incoming() {
                        match stream {
                            // A client that hangs up early has nobody to tell.
                            Ok(stream) => _ = answer(&stream, &handler),
                            Err(error) if error.kind() == ErrorKind::InvalidInput => return,
                            Err(_) => std::thread::sleep(Duration::from_millis(100)),
                        }
                    }
                })?;
        }
        Ok(())
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        // The directory may have been replaced by another engine's.
        let peer = location::reach(&self.path, |path| UnixStream::connect(path))
            .and_then(|stream| Ok(getsockopt(&stream, sockopt::PeerCredentials)?.pid()));
        if peer.is_ok_and(|pid| pid as u32 == std::process::id()) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn open(path: &Path) -> Result<UnixListener, Failure> {
    let restrict =
        |listener| fs::set_permissions(path, Permissions::from_mode(0o600)).map(|()| listener);
    let listener = location::reach(path, bind_or_replace).and_then(restrict);
    listener.map_err(|error| unusable_socket(path, &error))
}

pub(crate) fn unusable_socket(path: &Path, error: &io::Error) -> Failure {
    Failure::Run(format!(
        "cannot open the control socket {}: {error}; choose another path with --control",
        path.display()
    ))
}

/// Replaces the socket of an engine that was killed, but never a live one or another kind of file.
fn bind_or_replace(path: &Path) -> io::Result<UnixListener> {
    let is_socket = path
        .symlink_metadata()
        .is_ok_and(|found| found.file_type().is_socket());
    if is_socket
        && UnixStream::connect(path)
            .is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    {
        fs::remove_file(path)?;
    }
    UnixListener::bind(path)
}

fn answer(stream: &UnixStream, handler: &Handler) -> io::Result<()> {
    // The file's mode says the same, but is set a moment after the socket appears.
    let peer = getsockopt(stream, sockopt::PeerCredentials)?.uid();
    if peer != 0 && peer != nix::unistd::geteuid().as_raw() {
        return Ok(());
    }
    stream.set_read_timeout(Some(PEER_TIMEOUT))?;
    stream.set_write_timeout(Some(PEER_TIMEOUT))?;
    let mut request = Vec::new();
    BufReader::new(stream.take(MAX_REQUEST_BYTES)).read_until(b'\n', &mut request)?;
    let mut out = BufWriter::new(stream);
    handler(&request, &mut out)?;
    out.flush()
}
