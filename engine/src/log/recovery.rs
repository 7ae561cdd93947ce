//! The registry at the start, with its hosts spread over this run's shards.

use std::sync::Arc;

use srp_registry::{Host, Owner, Registry, Zone};
use srp_verify::{Choice, Verifier};

use crate::base::clock::Reading;
use crate::base::config::{Config, VerifierChoice};
use crate::base::{Failure, p256_key, shard_of};

/// What a log fills when it is opened.
pub(crate) struct Recovered {
    pub registry: Arc<Registry>,
    /// What each shard starts with.
    pub shards: Vec<(Owner, Verifier)>,
    /// The clocks at the start of this run.
    pub start: Reading,
    pub longest_name_bytes: usize,
}

impl Recovered {
    /// `wall` is the wall clock in Unix milliseconds, and the engine's clock starts there.
    pub(crate) fn empty(config: &Config, shards: usize, wall: u64) -> Self {
        // Starting from the date keeps a secondary from seeing the serial go back after a wipe.
        let registry = Arc::new(Registry::new((wall / 1000) as u32));
        let choice = match config.server.verifier {
            VerifierChoice::Auto => Choice::Auto,
            VerifierChoice::AwsLc => Choice::AwsLc,
        };
        let cache_bytes = (config.server.key_cache_mib << 20) / shards;
        let shard = |_| {
            let verifier = Verifier::new(choice, cache_bytes);
            (Owner::new(registry.clone()), verifier)
        };
        Self {
            shards: (0..shards).map(shard).collect(),
            registry,
            start: Reading { engine: wall, wall },
            longest_name_bytes: 0,
        }
    }

    /// Takes note of a host's names and key, and returns the shard that owns that key.
    pub(super) fn note(&mut self, host: &Host) -> usize {
        let view = host.view();
        self.longest_name_bytes = self.longest_name_bytes.max(view.longest_name_bytes());
        let shard = shard_of(view.key.route(), self.shards.len());
        if let Some(key) = p256_key(view.key) {
            self.shards[shard].1.expect_key(key);
        }
        shard
    }

    /// Gives each stored host to the shard that owns its key.
    pub(super) fn restore(&mut self, hosts: Vec<Host>) -> Result<(), String> {
        let mut by_shard = vec![Vec::new(); self.shards.len()];
        let mut names = 0;
        for host in hosts {
            names += host.view().name_count();
            by_shard[self.note(&host)].push(host);
        }
        self.registry.reserve_names(names);
        for ((owner, _), hosts) in self.shards.iter_mut().zip(by_shard) {
            owner.restore_all(hosts).map_err(|host| {
                let name = host.view().name;
                format!("host {name} holds a name that another host holds too")
            })?;
        }
        Ok(())
    }
}

/// Names are stored without the zone, so the zone may be renamed as long as every name still fits.
pub(crate) fn check_fits(longest_name_bytes: usize, zone: &Zone) -> Result<(), Failure> {
    match longest_name_bytes.checked_sub(zone.max_relative_bytes()) {
        Some(excess @ 1..) => Err(Failure::Settings(format!(
            "a stored name would be {excess} bytes too long in the zone {}; choose a shorter zone.name, or evict that name under the old one",
            zone.origin()
        ))),
        _ => Ok(()),
    }
}
