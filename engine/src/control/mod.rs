//! The control socket: one JSON request and one JSON reply on each connection.

mod client;
mod hosts;
mod listener;
mod location;
mod render;
mod service;

use serde::{Deserialize, Serialize};

pub(crate) use client::ask;
pub(crate) use listener::ControlSocket;
pub(crate) use service::Service;

#[derive(Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
enum Request {
    Status,
    Hosts,
    Show { name: String },
    Evict { name: String },
    Latency,
    Reload,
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
}

/// The reply to `reload`.
#[derive(Serialize, Deserialize)]
struct Reloaded {
    /// Keys that differ in the file, and keep their old values until a restart.
    needs_restart: Vec<String>,
}
