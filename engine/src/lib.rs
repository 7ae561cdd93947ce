//! A registrar for the Service Registration Protocol (RFC 9665).
//!
//! The library is the `srp-engine` program and nothing more; see `docs/` for its manual.
//!
//! The modules are layers. Each imports only from the rows below its own, and `tests/layers.rs`
//! holds the code to this table.
//!
//! | Layer | Its job |
//! |---|---|
//! | `cli`, `fuzzing` | The ways in: arguments, commands and exit statuses; entry points for fuzzers |
//! | `server`, `thread_agent` | Builds the parts, hands each what it uses, starts and stops the threads, reloads; the agent on a border router |
//! | `admin` | What the operator sees: the control socket, status, metrics and log lines |
//! | `config` | Reads the configuration file and the flags, and builds the settings from them |
//! | `transport` | The listeners, each shard's UDP event loop, and TCP and TLS |
//! | `publish`, `forward` | Readers of the feed: zone transfers, NOTIFY and mDNS; queries for outside names |
//! | `pipeline` | One request from bytes to reply: route, guard, verify, stage, commit |
//! | `log`, `key_tables` | Where a staged change becomes a fact: in memory, in the journal, or in etcd; the file of key tables |
//! | `feed` | Stored changes, merged by host, for any number of slow readers |
//! | `settings` | The settings in force, which a reload swaps whole |
//! | `site`, `ring` | The operator's zone, key and certificate files; UDP buffers and system calls |
//! | `base` | Plain configuration values, counters and the clock |

mod admin;
mod base;
mod cli;
mod config;
mod feed;
mod forward;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod key_tables;
mod log;
mod pipeline;
mod publish;
mod ring;
mod server;
mod settings;
mod site;
#[cfg(test)]
mod tests;
mod thread_agent;
mod transport;

pub use cli::{command, run};
#[doc(hidden)]
pub use ring::allocator::Allocator;
