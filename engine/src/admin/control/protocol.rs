//! The messages of the control socket. Their field names are those of the JSON.

use std::ffi::OsString;
use std::io::{self, Write};
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::admin::listing::Filter;
use crate::base::Failure;

#[derive(Serialize, Deserialize)]
pub(crate) struct Call {
    #[serde(flatten)]
    pub request: Request,
    /// A command of an earlier release sends none.
    pub invocation: Option<Invocation>,
}

/// The command line of a control command, which the engine compares with its own settings.
#[derive(Serialize, Deserialize)]
pub(crate) struct Invocation {
    pub args: Vec<OsString>,
    pub working_dir: OsString,
    /// The addresses in the command's `--config`, if nothing else in that file says which engine it means.
    pub listen_in_file: Vec<SocketAddr>,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
pub(crate) enum Request {
    Status,
    Hosts,
    Show { name: String },
    Evict { name: String },
    Latency,
    Reload,
    Backup,
    // An earlier engine would ignore a field that it does not know, so each of these is a new command.
    ListHosts { filter: Filter },
    ListServices { filter: Filter },
    ListRefusals { name: Option<String> },
    EvictMatching { filter: Filter, is_confirmed: bool },
    RecentLatency { seconds: u32 },
    LatencyLog { seconds: Option<u32> },
}

/// What comes before the rows of a list.
#[derive(Serialize, Deserialize)]
pub(crate) struct ListHeader {
    /// How many entries are missing, because there was no room to keep them.
    pub forgotten: u64,
    pub engine: EngineId,
}

/// Each line after a [`ListHeader`].
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Line<T> {
    Row(T),
    /// The list is whole, unless this gives a cause.
    End(Option<String>),
}

/// An HdrHistogram interval log.
#[derive(Serialize, Deserialize)]
pub(crate) struct LatencyLog {
    pub text: String,
    pub intervals: usize,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Response<T> {
    Ok(T),
    Error { message: String, is_settings: bool },
}

pub(crate) fn respond<T: Serialize>(
    out: &mut dyn Write,
    result: Result<T, Failure>,
) -> io::Result<()> {
    let response = result.map_or_else(
        |failure| Response::Error {
            message: failure.to_string(),
            is_settings: matches!(failure, Failure::Settings(_)),
        },
        Response::Ok,
    );
    Ok(serde_json::to_writer(out, &response)?)
}

/// The reply to `evict`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Evicted {
    /// Every name that is now free.
    pub evicted: Vec<String>,
    /// An engine of an earlier release sends none.
    pub engine: Option<EngineId>,
}

/// The reply to `reload`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Reloaded {
    /// Keys that differ in the file, and keep their old values until a restart.
    pub needs_restart: Vec<String>,
    pub engine: Option<EngineId>,
}

/// What comes before the state in the reply to `backup`.
#[derive(Serialize, Deserialize)]
pub(crate) struct BackupHeader {
    pub engine: EngineId,
    /// The self-signed certificate with its key, which clients may have pinned.
    pub certificate: Option<String>,
}

/// The result of `backup`.
#[derive(Serialize)]
pub(crate) struct BackedUp {
    pub directory: String,
    pub bytes: u64,
    pub engine: EngineId,
}

/// Which engine a command reached.
#[derive(Serialize, Deserialize)]
pub(crate) struct EngineId {
    pub pid: u32,
    pub listen: Vec<SocketAddr>,
    #[serde(
        default,
        rename = "cluster",
        skip_serializing_if = "std::ops::Not::not"
    )]
    pub is_in_cluster: bool,
    /// `None` when ephemeral or in a cluster.
    pub state_dir: Option<String>,
    pub control: String,
}
