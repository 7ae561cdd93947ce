//! `thread-agent`, which runs on a Thread border router and tells the devices where the engine is.
//!
//! Devices read their registrar's address from the Thread network data. The agent keeps an entry
//! there while the engine answers, by the commands that `ot-ctl` would send to OpenThread's daemon.
//!
//! `server`, `health`, `netdata`, `choice` and `doubts` decide, with no I/O and no clock. `daemon`,
//! `probe` and `claim` do the I/O. `keep` and `reregister` are the two ways to run.

mod choice;
mod claim;
mod daemon;
mod doubts;
mod health;
mod keep;
mod netdata;
mod options;
mod probe;
mod reregister;
mod run;
mod server;

pub(crate) use options::Options;
pub(crate) use run::run;
