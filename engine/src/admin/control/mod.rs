//! The control socket: one JSON request and one JSON reply on each connection.
//!
//! The reply to `backup` is followed by the state.

mod hosts;
mod listener;
pub(crate) mod location;
mod protocol;
mod text;

pub(crate) use hosts::{HostDetail, HostList, full_name};
pub(crate) use listener::{ControlSocket, Handler, unusable_socket};
pub(crate) use protocol::{
    BackedUp, BackupHeader, Call, EngineId, Evicted, Invocation, Reloaded, Request, Response,
};
