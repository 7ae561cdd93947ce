//! Builds the registry at start, spreading the stored hosts over this run's shards.

use std::path::Path;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use srp_registry::{Host, Owner, Registry, Zone};
use srp_store::Store;
use srp_verify::{Algorithm, Choice, Verifier};

use super::meta::Meta;
use crate::Failure;
use crate::clock::Reading;
use crate::config::Config;
use crate::config::values::VerifierChoice;
use crate::context::shard_of;

/// The registry, and what each shard starts with.
pub(crate) struct State {
    pub registry: Arc<Registry>,
    pub shards: Vec<(Owner, Verifier)>,
    /// The clocks at the last commit of an earlier run.
    pub last_written: Option<Reading>,
    longest_name_bytes: usize,
}

impl State {
    pub(crate) fn empty(config: &Config, shards: usize) -> Self {
        // Starting from the date keeps a secondary from seeing the serial go back after a wipe.
        let serial = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .map_or(1, |since| since.as_secs() as u32);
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
        Self {
            registry,
            shards,
            last_written: None,
            longest_name_bytes: 0,
        }
    }

    /// Locks `dir` and takes in everything stored there.
    pub(crate) fn load(&mut self, dir: &Path) -> Result<Store, Failure> {
        let store = Store::open(dir, |key, record| self.restore(key, record))
            .map_err(|error| Failure::Run(error.to_string()))?;
        self.resume(&store).map_err(|cause| {
            Failure::Run(format!(
                "{}: {cause}; restore the directory from a backup",
                dir.display()
            ))
        })?;
        Ok(store)
    }

    /// Takes in one stored host.
    pub(crate) fn restore(&mut self, storage_key: &[u8], record: &[u8]) -> Result<(), String> {
        let host = Host::decode(record).filter(|host| {
            host.view()
                .name
                .as_bytes()
                .eq_ignore_ascii_case(storage_key)
        });
        let host = host.ok_or("a host record is malformed")?;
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

    /// Takes the serial and the clocks from the last commit.
    pub(crate) fn resume(&mut self, store: &Store) -> Result<(), &'static str> {
        if !store.meta().is_empty() {
            let meta =
                Meta::read(store.meta()).ok_or("the stored serial and clock are malformed")?;
            self.registry.set_serial(meta.serial.get());
            self.last_written = Some(meta.written_at());
        }
        Ok(())
    }

    /// Names are stored without the zone, so it may be renamed, but not so that one no longer fits.
    pub(crate) fn check_fits(&self, zone: &Zone) -> Result<(), Failure> {
        match self
            .longest_name_bytes
            .checked_sub(zone.max_relative_bytes())
        {
            Some(excess @ 1..) => Err(Failure::Settings(format!(
                "a stored name would be {excess} bytes too long in the zone {}; choose a shorter zone.name, or evict that name under the old one",
                zone.origin()
            ))),
            _ => Ok(()),
        }
    }
}
