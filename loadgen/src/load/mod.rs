//! Drives a fleet through one phase of a scenario, and measures it.
//!
//! Each thread owns a slice of the devices and its own sockets. A device's *index* is its position
//! in the fleet, and its *slot* is its position in that slice. A *turn* is a registration, reboot
//! or renewal that the phase asks of a device.
//!
//! Times are nanoseconds since the phase began. Those that outlive a phase count from the start of
//! the run, and say so.

mod arrivals;
mod event_loop;
mod failover;
mod gauge;
mod impairment;
mod message_ids;
mod moving;
mod partition;
mod phase;
mod plan;
mod queries;
mod requester;
mod settings;
mod spared;
mod state;
mod stats;
mod timeline;
mod timers;
mod worker;

pub(crate) use self::impairment::Impairment;
pub(crate) use self::phase::run;
pub(crate) use self::plan::{Pace, Plan, Work};
pub(crate) use self::settings::{Settings, TrafficMix};
pub(crate) use self::spared::Spared;
pub(crate) use self::state::Device;
pub(crate) use self::stats::Stats;
pub(crate) use self::timeline::Durations;
pub(crate) use self::worker::PhaseContext;
