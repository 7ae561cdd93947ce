//! Where an engine's control socket is, for the engine and for the commands that look for it.

use std::fs::{DirBuilder, File};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use crate::base::Failure;
use crate::base::config::Config;
use crate::config::{self, Flags};

const IN_STATE_DIR: &str = "control.sock";
/// Where the Debian package puts its configuration.
const SYSTEM_CONFIG: &str = "/etc/srp-engine/srp-engine.toml";
/// This is tried while that file cannot be read, as happens halfway through an edit.
const SYSTEM_SOCKET: &str = "/var/lib/srp-engine/control.sock";
/// `sun_path` holds 108 bytes with the final zero.
const MAX_SOCKET_PATH_BYTES: usize = 107;

/// The socket of an engine with these settings whose first address has got `port`.
pub(super) fn for_engine(config: &Config, port: u16) -> Result<PathBuf, Failure> {
    if let Some(path) = from_settings(config)? {
        return Ok(path);
    }
    let dir = runtime_dir();
    DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(&dir)
        .map_err(Failure::cannot(format_args!("create {}", dir.display())))?;
    by_first_address(config, Some(port)).ok_or_else(|| {
        Failure::Run(format!(
            "{} is not private to this user; remove it, or pass --control",
            dir.display()
        ))
    })
}

/// Where an engine with exactly these settings has its socket, if it is running.
pub(crate) fn of_running(config: &Config) -> Option<PathBuf> {
    from_settings(config)
        .ok()?
        .or_else(|| by_first_address(config, None))
}

/// Whether the settings themselves say where the socket is, and not a default.
pub(crate) fn is_given(config: &Config) -> bool {
    config.server.control.is_some() || config.server.state_dir.is_some()
}

/// The package's configuration file, for a command whose flags name no engine and whose user has none.
pub(crate) fn packaged_config(flags: &Flags) -> Option<PathBuf> {
    let defaults = Config::default();
    let has_own = defaults
        .server
        .state_directory()
        .is_ok_and(|dir| dir.is_some_and(|dir| dir.exists()));
    let names_one = flags.config.is_some()
        || flags.state_dir.is_some()
        || flags.control.is_some()
        || flags.ephemeral
        || !flags.cluster.is_empty()
        || !flags.listen.is_empty();
    Some(PathBuf::from(SYSTEM_CONFIG)).filter(|path| !has_own && !names_one && path.exists())
}

/// The places to try, the likeliest first.
pub(crate) fn candidates(flags: &Flags, config: &Config) -> Result<Vec<PathBuf>, Failure> {
    let ephemeral = by_first_address(config, None);
    let own = from_settings(config)?;
    if is_given(config) {
        return Ok(own.into_iter().collect());
    }
    let named_nothing = flags.config.is_none() && flags.listen.is_empty() && !flags.ephemeral;
    let packaged = || {
        let flags = Flags {
            config: Some(SYSTEM_CONFIG.into()),
            ..Flags::default()
        };
        match config::load(&flags) {
            Ok(config) => from_settings(&config).ok()?,
            Err(_) => Path::new(SYSTEM_CONFIG)
                .exists()
                .then(|| SYSTEM_SOCKET.into()),
        }
    };
    let order = if flags.listen.is_empty() {
        [own, ephemeral]
    } else {
        [ephemeral, own]
    };
    Ok(order
        .into_iter()
        .chain([named_nothing.then(packaged).flatten()])
        .flatten()
        .collect())
}

/// Binds or connects, also where the path is too long for a socket address.
pub(crate) fn reach<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(dir), Some(name)) if path.as_os_str().len() > MAX_SOCKET_PATH_BYTES => {
            let dir = File::open(dir)?;
            act(&Path::new("/proc/self/fd")
                .join(dir.as_raw_fd().to_string())
                .join(name))
        }
        _ => act(path),
    }
}

/// The path that the settings alone decide; `None` for an ephemeral engine without one.
fn from_settings(config: &Config) -> Result<Option<PathBuf>, Failure> {
    match &config.server.control {
        Some(path) => Ok(Some(path.clone())),
        None => Ok(config
            .server
            .state_directory()?
            .map(|dir| dir.join(IN_STATE_DIR))),
    }
}

fn runtime_dir() -> PathBuf {
    match std::env::var_os("XDG_RUNTIME_DIR")
        .map(PathBuf::from)
        .filter(|dir| dir.is_dir())
    {
        Some(dir) => dir.join("srp-engine"),
        None => std::env::temp_dir().join(format!("srp-engine-{}", nix::unistd::geteuid())),
    }
}

/// `None` if the directory is missing, or if another user could have put a socket there.
fn by_first_address(config: &Config, port: Option<u16>) -> Option<PathBuf> {
    // An interface's index may change while the engine runs, so its name stands for it.
    let mut listen = config
        .server
        .listen_addresses()
        .into_iter()
        .next()?
        .by_name();
    listen.socket.set_port(port.unwrap_or(listen.socket.port()));
    let dir = runtime_dir();
    let found = dir.symlink_metadata().ok()?;
    let is_private = found.is_dir()
        && found.uid() == nix::unistd::geteuid().as_raw()
        && found.mode() & 0o077 == 0;
    is_private.then(|| dir.join(format!("{listen}.sock")))
}
