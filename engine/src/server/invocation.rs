//! Compares the flags of a control command with the settings of the engine that it reached.
//!
//! Such a flag sets nothing. If it does not describe this engine, then the operator meant another
//! engine, or expects an effect that there will not be.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::admin::control::{EngineId, Invocation};
use crate::base::Failure;
use crate::base::config::{Address, Config};
use crate::config::{self, Flags};

/// Reads the flags out of a whole command line. `None` if it is not one that this release knows.
pub(crate) type FlagParser = fn(&[OsString]) -> Option<Flags>;

/// The engine that was reached.
pub(super) struct Running<'r> {
    pub id: EngineId,
    pub config: &'r Config,
    pub config_file: Option<&'r Path>,
}

pub(super) fn check(
    invocation: &Invocation,
    flags: Flags,
    is_reload: bool,
    running: &Running<'_>,
) -> Result<(), Failure> {
    let Some(flag) = first_mismatch(invocation, flags, is_reload, running) else {
        return Ok(());
    };
    let engine = &running.id;
    Err(Failure::Settings(if is_reload {
        format!(
            "--{flag} is not what the engine ({engine}) runs with; `reload` reads the running engine's own configuration, so change that file, or restart the engine with this flag"
        )
    } else {
        format!(
            "--{flag} is not what the engine that was reached ({engine}) runs with; to reach another, give its --state-dir or --control"
        )
    }))
}

fn first_mismatch(
    invocation: &Invocation,
    mut flags: Flags,
    is_reload: bool,
    running: &Running<'_>,
) -> Option<String> {
    let config = running.config;
    let listens_on = |asked: SocketAddr| {
        let configured = config.server.listen_addresses();
        let configured = configured.iter().map(|own| own.socket);
        let mut own = configured.chain(running.id.listen.iter().copied());
        own.any(|own| (own.ip(), own.port()) == (asked.ip(), asked.port()))
    };
    let is_other = |given: &Option<PathBuf>, own: Option<&Path>| {
        let given = given
            .as_ref()
            .map(|path| Path::new(&invocation.working_dir).join(path));
        given.is_some_and(|given| own.is_none_or(|own| !is_same_file(&given, own)))
    };
    let is_other_engine = || !invocation.listen_in_file.iter().copied().all(listens_on);
    if is_other(&flags.config, running.config_file) && (is_reload || is_other_engine()) {
        return Some("config".into());
    }
    let is_on_own_link = |asked: &Address| match asked.resolve() {
        Some(SocketAddr::V6(v6)) if v6.scope_id() != 0 => {
            running.id.listen.contains(&v6.into()) || v6.port() == 0
        }
        _ => true,
    };
    if !(flags.listen.drain(..)).all(|asked| listens_on(asked.socket) && is_on_own_link(&asked)) {
        return Some("listen".into());
    }
    let state_dir = config.server.state_directory().ok().flatten();
    if is_other(&flags.state_dir.take(), state_dir.as_deref()) {
        return Some("state-dir".into());
    }
    if is_other(&flags.zone_file.take(), config.zone.file.as_deref()) {
        return Some("zone-file".into());
    }
    // The command came through that socket.
    flags.control = None;
    config::first_flag_that_changes(config, &flags)
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let resolve = |path: &Path| {
        path.canonicalize()
            .or_else(|_| std::path::absolute(path))
            .ok()
    };
    resolve(a) == resolve(b)
}
