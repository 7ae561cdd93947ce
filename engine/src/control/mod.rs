//! The control socket: one JSON request and one JSON reply on each connection.
//!
//! The reply to `backup` is followed by the state.

mod client;
mod hosts;
mod invocation;
mod listener;
mod location;
mod render;
mod service;

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

pub(crate) use client::{ask, status_of};
pub(crate) use listener::{ControlSocket, unusable_socket};
pub(crate) use service::Service;

#[derive(Serialize, Deserialize)]
struct Call {
    #[serde(flatten)]
    request: Request,
    /// An earlier release sends none.
    invocation: Option<invocation::Invocation>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
enum Request {
    Status,
    Hosts,
    Show { name: String },
    Evict { name: String },
    Latency,
    Reload,
    Backup,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Response<T> {
    Ok(T),
    Error { message: String, is_settings: bool },
}

/// The reply to `evict`.
#[derive(Serialize, Deserialize)]
struct Evicted {
    /// Every name that is now free.
    evicted: Vec<String>,
    /// An engine of an earlier release sends none.
    engine: Option<Identity>,
}

/// The reply to `reload`.
#[derive(Serialize, Deserialize)]
struct Reloaded {
    /// Keys that differ in the file, and keep their old values until a restart.
    needs_restart: Vec<String>,
    engine: Option<Identity>,
}

/// What comes before the state in the reply to `backup`.
#[derive(Serialize, Deserialize)]
struct BackupHeader {
    engine: Identity,
    /// The self-signed certificate with its key, which clients may have pinned.
    certificate: Option<String>,
}

/// The result of `backup`.
#[derive(Serialize)]
struct BackedUp {
    directory: String,
    bytes: u64,
    engine: Identity,
}

/// Which engine a command reached.
#[derive(Serialize, Deserialize)]
struct Identity {
    pid: u32,
    listen: Vec<SocketAddr>,
    /// `None` when ephemeral.
    state_dir: Option<String>,
    control: String,
}
