//! The control socket: one JSON request and one JSON reply on each connection.
//!
//! The reply to `backup` is followed by the state, and that to a list by its rows.

mod hosts;
mod listener;
pub(crate) mod location;
mod protocol;
mod row_text;
mod text;

pub(crate) use hosts::{HostDetail, HostList};
pub(crate) use listener::{ControlSocket, Handler, unusable_socket};
pub(crate) use protocol::{
    BackedUp, BackupHeader, Call, EngineId, Evicted, Invocation, LatencyLog, Line, ListHeader,
    Reloaded, Request, Response, respond,
};
pub(crate) use row_text::{FreedName, Row};
