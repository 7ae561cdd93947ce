//! Builds the registry at start, spreading the stored hosts over this run's shards.

use std::path::Path;
use std::sync::Arc;

use srp_registry::{Host, Owner, Registry, Timeline, Zone};
use srp_store::Store;
use srp_verify::{Algorithm, Choice, Verifier};

use super::meta::Meta;
use crate::Failure;
use crate::clock::{ClockLog, Reading};
use crate::config::Config;
use crate::config::values::VerifierChoice;
use crate::context::shard_of;

/// The registry, and what each shard starts with.
pub(crate) struct State {
    pub registry: Arc<Registry>,
    pub shards: Vec<(Owner, Verifier)>,
    pub resumed: Resumed,
    pub longest_name_bytes: usize,
}

/// How this run follows the last.
#[derive(Clone)]
pub(crate) struct Resumed {
    /// The stored serial and digest, with the clocks at this start.
    pub meta: Meta,
    /// How far the wall clock is past the last commit, in milliseconds.
    pub jump: i64,
    /// Hosts with records that the downtime has hidden.
    pub hidden_hosts: usize,
    /// Whether the downtime has hidden records or brought them back, so that the serial must move.
    pub alters_zone: bool,
}

/// Checks one record of the store.
pub(crate) fn decode(storage_key: &[u8], record: &[u8]) -> Result<Host, String> {
    let is_under_its_name = |host: &Host| {
        let name = host.view().name;
        name.as_bytes().eq_ignore_ascii_case(storage_key)
    };
    let host = Host::decode(record).filter(is_under_its_name);
    host.ok_or_else(|| "a host record is malformed".into())
}

impl State {
    /// `wall` is the wall clock in Unix milliseconds, and the engine's clock starts there.
    pub(crate) fn empty(config: &Config, shards: usize, wall: u64) -> Self {
        // Starting from the date keeps a secondary from seeing the serial go back after a wipe.
        let serial = (wall / 1000) as u32;
        let registry = Arc::new(Registry::new(serial));
        let choice = match config.server.verifier {
            VerifierChoice::Auto => Choice::Auto,
            VerifierChoice::AwsLc => Choice::AwsLc,
        };
        let cache_bytes = (config.server.key_cache_mib << 20) / shards;
        let shards = (0..shards)
            .map(|_| {
                (
                    Owner::new(registry.clone()),
                    Verifier::new(choice, cache_bytes),
                )
            })
            .collect();
        let start = Reading { engine: wall, wall };
        let meta = Meta {
            serial,
            written_at: start,
            zone_digest: None,
            clock_log: ClockLog::new(start),
        };
        Self {
            registry,
            shards,
            resumed: Resumed {
                meta,
                jump: 0,
                hidden_hosts: 0,
                alters_zone: false,
            },
            longest_name_bytes: 0,
        }
    }

    /// The clocks at the start of this run.
    pub(crate) fn start(&self) -> Reading {
        self.resumed.meta.written_at
    }

    /// Locks `dir` and takes in everything stored there.
    pub(crate) fn load(&mut self, dir: &Path, config: &Config) -> Result<Store, Failure> {
        let mut hosts = Vec::new();
        let store = Store::open(dir, |key, record| {
            decode(key, record).map(|host| hosts.push(host))
        });
        let store = store.map_err(|error| Failure::Run(error.to_string()))?;
        self.resume(hosts, store.meta(), config).map_err(|cause| {
            Failure::Run(format!(
                "{}: {cause}; restore a backup, or run `srp-engine salvage`",
                dir.display()
            ))
        })?;
        Ok(store)
    }

    /// Takes in the stored hosts, and the serial and the clocks of the last commit.
    pub(crate) fn resume(
        &mut self,
        hosts: Vec<Host>,
        meta: &[u8],
        config: &Config,
    ) -> Result<(), String> {
        if meta.is_empty() && hosts.is_empty() {
            return Ok(());
        }
        let mut meta = Meta::read(meta).ok_or("the stored serial and clock are malformed")?;
        let (stopped, wall) = (meta.written_at, self.start().wall);
        let ends = hosts.iter().flat_map(|host| host.view().ends());
        let (start, finding) = meta.clock_log.note_start(stopped, wall, ends);
        meta.written_at = start;
        let timeline = Timeline::new(&meta.clock_log.runs(), config.leases.grace.millis());
        for (owner, _) in &mut self.shards {
            owner.set_timeline(timeline.clone());
        }
        let (mut published_hosts, mut services) = (0, 0);
        for host in hosts {
            published_hosts += usize::from(host.view().lease_end() != 0);
            services += host.view().instances().count();
            self.restore(&host)?;
        }
        let census = self.registry.census();
        let hidden_hosts = published_hosts - census.published_hosts;
        self.registry.set_serial(meta.serial);
        self.resumed = Resumed {
            meta,
            jump: finding.jump,
            hidden_hosts,
            alters_zone: finding.is_revision || hidden_hosts > 0 || services > census.services,
        };
        Ok(())
    }

    fn restore(&mut self, host: &Host) -> Result<(), String> {
        let view = host.view();
        self.longest_name_bytes = self.longest_name_bytes.max(view.longest_name_bytes());
        let shard = shard_of(view.key.route(), self.shards.len());
        let (owner, verifier) = &mut self.shards[shard];
        if let (Some(Algorithm::P256), Ok(key)) = (
            Algorithm::from_number(view.key.algorithm()),
            view.key.public().try_into(),
        ) {
            verifier.expect_key(key);
        }
        if owner.restore(host.clone()) {
            Ok(())
        } else {
            Err(format!(
                "host {} holds a name that another host holds too",
                view.name
            ))
        }
    }
}

/// Names are stored without the zone, so it may be renamed, but not so that one no longer fits.
pub(crate) fn check_fits(longest_name_bytes: usize, zone: &Zone) -> Result<(), Failure> {
    match longest_name_bytes.checked_sub(zone.max_relative_bytes()) {
        Some(excess @ 1..) => Err(Failure::Settings(format!(
            "a stored name would be {excess} bytes too long in the zone {}; choose a shorter zone.name, or evict that name under the old one",
            zone.origin()
        ))),
        _ => Ok(()),
    }
}
