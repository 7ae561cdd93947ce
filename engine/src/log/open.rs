//! Chooses the kind of log, and fills the registry from it.

use std::path::{Path, PathBuf};

use srp_store::Store;

use super::cluster::Joined;
use super::journal::{self, Resumed};
use super::{Parts, Recovered, Started, memory};
use crate::base::Failure;
use crate::base::clock::Clock;
use crate::base::config::Config;

/// A log that has filled the registry, and takes no changes yet.
pub(crate) struct Opened(Kind);

enum Kind {
    Memory,
    Cluster(Box<Joined>),
    Journal {
        directory: PathBuf,
        store: Box<Store>,
        resumed: Resumed,
    },
}

impl Opened {
    /// Locks `state_dir` and loads its journal into `state`. With no directory, the log is in memory.
    /// In a cluster the state comes from etcd.
    pub(crate) fn new(
        state_dir: Option<&Path>,
        config: &Config,
        state: &mut Recovered,
    ) -> Result<Self, Failure> {
        if config.cluster.is_on() {
            let joined = Joined::new(state_dir, config, state)?;
            return Ok(Self(Kind::Cluster(Box::new(joined))));
        }
        let Some(directory) = state_dir else {
            return Ok(Self(Kind::Memory));
        };
        let (store, resumed) = journal::load(directory, config, state)?;
        Ok(Self(Kind::Journal {
            directory: directory.into(),
            store: Box::new(store),
            resumed,
        }))
    }

    /// Turns a clock that shows the running time into the one that leases run on.
    pub(crate) fn lease_clock(&self, clock: Clock, state: &Recovered) -> Clock {
        match &self.0 {
            Kind::Cluster(joined) => joined.lease_clock(clock),
            Kind::Memory | Kind::Journal { .. } => clock.counting_from(state.start.engine),
        }
    }

    /// Gives the zone its first serial of this run, and publishes that on the feed.
    pub(crate) fn start(self, parts: Parts) -> Started {
        match self.0 {
            Kind::Memory => memory::start(parts),
            Kind::Cluster(joined) => joined.start(parts),
            Kind::Journal {
                directory,
                store,
                resumed,
            } => journal::start(directory, *store, resumed, parts),
        }
    }
}
