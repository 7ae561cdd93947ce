//! Writes what is intact in a damaged state directory into a new one.

use std::path::Path;

use srp_registry::{Host, Millis};
use srp_store::{Change, Store};

use super::Inspection;
use super::clock_log::ClockLog;
use super::meta::Meta;
use crate::base::clock::{self, Reading};

/// Secondaries may have seen the serials of lost commits. The new serial must be ahead of those.
const SERIAL_LEAP: u32 = 1_000_000;
/// With no stored clock, the lease that ends first is given this long.
const GUESSED_MILLIS_LEFT: Millis = 3_600_000;
/// A commit takes no further host once it is this large.
const COMMIT_BYTES: usize = 8 << 20;

impl Inspection {
    /// Writes the intact hosts into `dir`, which must hold no state yet.
    pub(crate) fn salvage_into(&self, dir: &Path) -> Result<(), String> {
        let mut meta = self.meta.clone().unwrap_or_else(|| self.guess_meta());
        meta.serial = meta.serial.wrapping_add(SERIAL_LEAP);
        write_state(dir, &self.hosts, &meta).map(drop)
    }

    /// Guesses a clock by which no lease has ended, because a lease that is too long does the least harm.
    fn guess_meta(&self) -> Meta {
        let wall = clock::wall();
        let first_end = self.hosts.iter().flat_map(|host| host.view().ends()).min();
        let engine = first_end.map_or(wall, |end| end.saturating_sub(GUESSED_MILLIS_LEFT));
        let written_at = Reading { engine, wall };
        Meta {
            serial: (wall / 1000) as u32,
            written_at,
            zone_digest: None,
            clock_log: ClockLog::new(written_at),
        }
    }
}

/// Writes a whole state into `dir`, which must hold none yet.
pub(super) fn write_state(dir: &Path, hosts: &[Host], meta: &Meta) -> Result<Store, String> {
    if holds_state(dir) {
        return Err(format!(
            "{} holds state already; name a new or empty directory",
            dir.display()
        ));
    }
    let mut store = Store::open(dir, |_, _| Ok(())).map_err(|error| error.to_string())?;
    let mut rest = hosts;
    while !rest.is_empty() {
        let mut bytes = 0;
        let has_room = |host: &&Host| {
            let before = bytes;
            bytes += host.as_bytes().len();
            before < COMMIT_BYTES
        };
        let (hosts, later) = rest.split_at(rest.iter().take_while(has_room).count());
        // The metadata comes last. No engine starts without it, so an interruption is noticed.
        commit(&mut store, hosts, &[])?;
        rest = later;
    }
    commit(&mut store, &[], &meta.encode())?;
    Ok(store)
}

pub(crate) fn holds_state(dir: &Path) -> bool {
    let mut entries = std::fs::read_dir(dir).into_iter().flatten().flatten();
    entries.any(|entry| entry.file_name().as_encoded_bytes().starts_with(b"hosts."))
}

fn commit(store: &mut Store, hosts: &[Host], meta: &[u8]) -> Result<(), String> {
    let key = |host: &Host| host.view().name.as_bytes().to_ascii_lowercase();
    let keys: Vec<Vec<u8>> = hosts.iter().map(key).collect();
    let changes = keys.iter().zip(hosts).map(|(key, host)| Change {
        key,
        value: Some(host.as_bytes()),
    });
    (store.commit(&changes.collect::<Vec<_>>(), meta)).map_err(|error| error.to_string())
}
