//! What a device is and what it sends. Nothing here does I/O or reads a clock.

pub(crate) mod description;
pub(crate) mod fleet;
mod fleet_keys;
pub(crate) mod key_file;
pub(crate) mod message;
pub(crate) mod profile;
pub(crate) mod profile_file;
pub(crate) mod strategy;
pub(crate) mod template;
pub(crate) mod timing;
