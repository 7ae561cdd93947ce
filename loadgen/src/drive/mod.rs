//! Drives a fleet through one phase of a scenario, and measures it.
//!
//! Each thread owns a slice of the devices and its own sockets. Times are nanoseconds since the
//! phase began, unless a name says otherwise.

mod arrivals;
mod event_loop;
mod gauge;
mod impair;
mod machine;
mod partition;
mod pending;
mod phase;
mod plan;
mod queries;
mod settings;
mod state;
mod tally;
mod timeline;
mod timers;
mod worker;

pub(crate) use self::impair::Impairment;
pub(crate) use self::phase::run;
pub(crate) use self::plan::{Pace, Plan, Work};
pub(crate) use self::settings::{Mix, Settings};
pub(crate) use self::state::Device;
pub(crate) use self::tally::Tally;
pub(crate) use self::timeline::Durations;
pub(crate) use self::worker::Context;
