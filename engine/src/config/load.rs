//! Reads the file, lays the flags over it, and says where a bad value came from.

use super::check;
use super::fault::Fault;
use super::file::ConfigFile;
use super::flags::{Flags, apply_flags};
use crate::base::Failure;
use crate::base::config::Config;

/// The configuration that `flags` and the file that they name add up to.
pub(crate) fn load(flags: &Flags) -> Result<Config, Failure> {
    load_noting_flags(flags).map(|(config, _)| config)
}

/// Does what [`load`] does, and also names the flags that set a key.
pub(crate) fn load_noting_flags(flags: &Flags) -> Result<(Config, Vec<String>), Failure> {
    let file = flags.config.as_deref().map(ConfigFile::read).transpose()?;
    let parsed = file.as_ref().map(ConfigFile::parse).transpose()?;
    let mut config = parsed.unwrap_or_default();
    let overrides = apply_flags(&mut config, flags);
    check::check(&config).map_err(|Fault { keys, problem }| {
        let by_flag = overrides.iter().find(|set| keys.contains(&set.key));
        let by_file = || keys.iter().find_map(|key| file.as_ref()?.locate(key));
        let source = by_flag
            .map(|set| format!("--{}", set.flag))
            .or_else(by_file);
        let source = source.unwrap_or_else(|| "settings".into());
        Failure::Settings(format!("{source}: {problem}"))
    })?;
    // An engine in a cluster has no directory of its own unless it is given one.
    config.server.ephemeral |= config.cluster.is_on() && config.server.state_dir.is_none();
    Ok((config, overrides.into_iter().map(|set| set.flag).collect()))
}
