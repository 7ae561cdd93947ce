//! What a device is and what it sends. Only `key_file` and `profile_file` do I/O, and nothing here
//! reads a clock.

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
