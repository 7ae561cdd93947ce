//! What a device is and what it sends. Nothing here does I/O or reads a clock.

pub(crate) mod description;
pub(crate) mod fleet;
pub(crate) mod keys;
pub(crate) mod message;
pub(crate) mod profile;
pub(crate) mod strategy;
mod template;
pub(crate) mod timing;
