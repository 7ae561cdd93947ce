//! The lists that an operator can ask for: hosts, services and refusals.
//!
//! A list holds only a pointer for each entry, and makes a row when that is read.

mod advice;
mod filter;
mod refusals;
mod rows;

pub(crate) use filter::{Filter, Matcher, NamePattern};
pub(crate) use refusals::{RefusalRow, refusals};
pub(crate) use rows::{HostSummary, ServiceRow, full_name, hosts, quoted, seconds_left, services};
