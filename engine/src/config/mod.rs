//! Reads the configuration file, lays the flags over it, and builds the settings from the result.

mod build;
mod check;
mod check_cluster;
mod fault;
mod file;
mod flags;
mod load;
mod own_records;
mod restart_keys;
#[cfg(test)]
mod sample;

pub(crate) use build::{build_settings, check_settings, with_addresses};
pub(crate) use flags::{Flags, first_flag_that_changes};
pub(crate) use load::{load, load_noting_flags};
pub(crate) use restart_keys::{keep_restart_keys, keep_transfers_off};
