//! Keeps two processes from undoing each other's changes on one daemon.
//!
//! A claim is an abstract Unix socket. It needs no writable directory, and ends with its process.

use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use aws_lc_rs::digest::{SHA256, digest};
use nix::unistd::geteuid;
use tokio::net::{UnixListener, UnixStream};

use crate::base::Failure;

#[derive(Clone, Copy, Debug)]
pub(super) enum Job {
    Keep,
    Reregister,
}

pub(super) struct Claim {
    name: String,
}

impl Claim {
    /// Names the claim to do `job` on the daemon at `socket`, which need not exist yet.
    pub(super) fn on(socket: &Path, job: Job) -> Self {
        let socket = std::path::absolute(socket).unwrap_or_else(|_| socket.into());
        // `/var/run` and `/run` are one directory.
        let resolved = || {
            Some(
                socket
                    .parent()?
                    .canonicalize()
                    .ok()?
                    .join(socket.file_name()?),
            )
        };
        let path = resolved().unwrap_or_else(|| socket.clone());
        let hash = hex::encode(digest(&SHA256, path.as_os_str().as_bytes()));
        Self {
            name: format!("\0srp-engine/{job:?}/{hash}"),
        }
    }

    /// Holds the claim until the runtime ends. Returns `false` if another process has it.
    pub(super) async fn take(&self) -> Result<bool, Failure> {
        match UnixListener::bind(&self.name) {
            Ok(listener) => {
                tokio::spawn(async move { while listener.accept().await.is_ok() {} });
                Ok(true)
            }
            Err(error) if error.kind() == ErrorKind::AddrInUse => Ok(!self.is_held().await),
            Err(error) => Err(Failure::cannot("look for another agent")(error)),
        }
    }

    /// Any user can bind the name, so a holder counts only if it is root or this user.
    pub(super) async fn is_held(&self) -> bool {
        let holder = UnixStream::connect(&self.name).await;
        let holder = holder.and_then(|stream| stream.peer_cred());
        holder.is_ok_and(|holder| [0, geteuid().as_raw()].contains(&holder.uid()))
    }
}
