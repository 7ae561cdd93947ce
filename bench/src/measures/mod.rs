//! The measures, in the order of the tables.

mod advertising;
mod builds;
mod capacity;
pub(crate) mod capacity_stand_in;
mod cluster;
mod generator;
mod growth;
mod pressure;
mod rivals;
mod site;
mod trial;
mod updates;

use anyhow::Result;
use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use crate::lab::Lab;
use crate::report::Outcome;

const MIB: f64 = (1 << 20) as f64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Measure {
    /// A whole site, stored: warm, aged, after a restart, new, and renewing
    Site,
    /// The memory that is left when a site's leases have ended
    Expiry,
    /// Reboots and first registrations against a bare aws-lc-rs verify loop
    Throughput,
    /// The same records to Knot and BIND as TSIG updates
    Peers,
    /// SRV queries against Knot
    Queries,
    /// Cost per update and memory per host, up to 100 times the fleet
    Scale,
    /// Memory per host beside Knot and BIND
    Memory,
    /// Two shards fed from one socket
    Shards,
    /// p99 at half of capacity against a bare UDP echo
    Latency,
    /// Durable against in-memory
    Durable,
    /// Twice the capacity offered
    Overload,
    /// Honest updates beside a stream of bad signatures
    Forgeries,
    /// Start-up time and disk use at 10 and 100 times the fleet
    Startup,
    /// The load generator's speed and memory
    Generator,
    /// `srp-loadgen capacity` against servers of known capacity
    Capacity,
    /// What io_uring, batches, the vector verifier and the key cache earn
    Parts,
    /// SRP-RAS against two-step
    Strategies,
    /// The site on three engines and etcd, against one engine
    Cluster,
    /// The advertising proxy beside Avahi and python-zeroconf; it needs root
    Mdns,
}

impl Measure {
    /// Every measure that this user can take.
    pub(crate) fn all_allowed() -> Vec<Self> {
        let mut all = Self::value_variants().to_vec();
        if !nix::unistd::geteuid().is_root() {
            eprintln!("{} is left out, because it needs root", Self::Mdns);
            all.retain(|&measure| measure != Self::Mdns);
        }
        all
    }

    pub(crate) fn take(self, lab: &Lab) -> Result<Outcome> {
        match self {
            Self::Site => site::rates(lab),
            Self::Expiry => growth::expiry(lab),
            Self::Throughput => updates::throughput(lab),
            Self::Peers => rivals::updates(lab),
            Self::Queries => rivals::queries(lab),
            Self::Scale => growth::scale(lab),
            Self::Memory => rivals::memory(lab),
            Self::Shards => updates::shards(lab),
            Self::Latency => pressure::latency(lab),
            Self::Durable => updates::durable(lab),
            Self::Overload => pressure::overload(lab),
            Self::Forgeries => pressure::forgeries(lab),
            Self::Startup => growth::startup(lab),
            Self::Generator => generator::speed_and_memory(lab),
            Self::Capacity => capacity::accuracy(lab),
            Self::Parts => updates::parts(lab),
            Self::Strategies => generator::strategies(lab),
            Self::Cluster => cluster::cluster(lab),
            Self::Mdns => advertising::mdns(lab),
        }
    }
}

impl std::fmt::Display for Measure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let value = self.to_possible_value().ok_or(std::fmt::Error)?;
        f.write_str(value.get_name())
    }
}
