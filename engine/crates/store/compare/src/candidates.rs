//! The stores under test, each behind the engine's three needs: load, commit, close.

use std::collections::HashMap;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use fjall::config::{BlockSizePolicy, FilterPolicy};
use fjall::{KeyspaceCreateOptions, KvSeparationOptions, PersistMode};
use redb::{ReadableDatabase, ReadableTable, TableDefinition};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
pub type Key = [u8; 17];
/// Gets the bytes of each live value at start.
pub type Visit<'a> = &'a mut dyn FnMut(&[u8]);

pub const NAMES: &[&str] = &[
    "append",
    "srp-store",
    "fjall",
    "fjall-small",
    "fjall-large",
    "fjall-blobs",
    "redb",
    "redb-serial",
];

/// The engine never reads while it runs, so caches only have to serve the write path.
const CACHE_BYTES: usize = 16 << 20;

pub trait Candidate {
    /// Atomic, and on disk on return.
    fn commit(&mut self, group: &[(Key, &[u8])]) -> Result<()>;
}

pub fn open(name: &str, dir: &Path, visit: Visit) -> Result<Box<dyn Candidate>> {
    Ok(match name {
        "append" => Box::new(Append::open(dir)?),
        "srp-store" => Box::new(srp_store::Store::open(dir, |_, value| {
            visit(value);
            Ok(())
        })?),
        "fjall" => Box::new(Fjall::open(dir, 64, false, visit)?),
        "fjall-small" => Box::new(Fjall::open(dir, 16, false, visit)?),
        "fjall-large" => Box::new(Fjall::open(dir, 256, false, visit)?),
        "fjall-blobs" => Box::new(Fjall::open(dir, 64, true, visit)?),
        "redb" => Box::new(Redb::open(dir, visit)?),
        "redb-serial" => Box::new(RedbSerial::open(dir, visit)?),
        _ => return Err(format!("unknown store {name}; choose from {NAMES:?}").into()),
    })
}

/// No store: one write and one sync a group. It shows what the kernel alone costs.
struct Append(File, Vec<u8>);

impl Append {
    fn open(dir: &Path) -> Result<Self> {
        let file = File::options()
            .create(true)
            .append(true)
            .open(dir.join("log"))?;
        Ok(Self(file, Vec::new()))
    }
}

impl Candidate for Append {
    fn commit(&mut self, group: &[(Key, &[u8])]) -> Result<()> {
        self.1.clear();
        for (key, value) in group {
            self.1.extend_from_slice(key);
            self.1.extend_from_slice(value);
        }
        self.0.write_all(&self.1)?;
        Ok(self.0.sync_data()?)
    }
}

impl Candidate for srp_store::Store {
    fn commit(&mut self, group: &[(Key, &[u8])]) -> Result<()> {
        let changes = group.iter().map(|(key, value)| srp_store::Change {
            key,
            value: Some(value),
        });
        Ok(self.commit(&changes.collect::<Vec<_>>(), &[0; 16])?)
    }
}

/// Keyed by name and set up for writing: large blocks, no compression, no filters.
/// `blobs` keeps values out of the tree.
struct Fjall(fjall::Database, fjall::Keyspace);

impl Fjall {
    fn open(dir: &Path, memtable_mib: u64, blobs: bool, visit: Visit) -> Result<Self> {
        let database = fjall::Database::builder(dir)
            .cache_size(CACHE_BYTES as u64)
            .worker_threads(1)
            .open()?;
        let hosts = database.keyspace("hosts", || {
            let separation = KvSeparationOptions::default()
                .separation_threshold(128)
                .staleness_threshold(0.5);
            KeyspaceCreateOptions::default()
                .max_memtable_size(memtable_mib << 20)
                .data_block_size_policy(BlockSizePolicy::all(64 << 10))
                .filter_policy(FilterPolicy::disabled())
                .with_kv_separation(blobs.then_some(separation))
        })?;
        for entry in hosts.iter() {
            visit(&entry.value()?);
        }
        Ok(Self(database, hosts))
    }
}

impl Candidate for Fjall {
    fn commit(&mut self, group: &[(Key, &[u8])]) -> Result<()> {
        let mut batch = self.0.batch().durability(Some(PersistMode::SyncData));
        for (key, value) in group {
            batch.insert(&self.1, &key[..], *value);
        }
        Ok(batch.commit()?)
    }
}

fn open_redb(dir: &Path) -> Result<redb::Database> {
    Ok(redb::Database::builder()
        .set_cache_size(CACHE_BYTES)
        .set_check_integrity_on_open(true)
        .create(dir.join("hosts.redb"))?)
}

/// Keyed by name, with one-phase commits.
struct Redb(redb::Database);
const BY_NAME: TableDefinition<&[u8], &[u8]> = TableDefinition::new("hosts");

impl Redb {
    fn open(dir: &Path, visit: Visit) -> Result<Self> {
        let database = open_redb(dir)?;
        match database.begin_read()?.open_table(BY_NAME) {
            Err(redb::TableError::TableDoesNotExist(_)) => {}
            table => {
                for entry in table?.iter()? {
                    visit(entry?.1.value());
                }
            }
        }
        Ok(Self(database))
    }
}

impl Candidate for Redb {
    fn commit(&mut self, group: &[(Key, &[u8])]) -> Result<()> {
        let transaction = self.0.begin_write()?;
        let mut table = transaction.open_table(BY_NAME)?;
        for (key, value) in group {
            table.insert(&key[..], *value)?;
        }
        drop(table);
        Ok(transaction.commit()?)
    }
}

/// Keyed by a rising number, so that inserts share the last pages. An index in memory finds the
/// row to remove.
struct RedbSerial {
    database: redb::Database,
    rows: HashMap<Key, u64>,
    next: u64,
}
const BY_SERIAL: TableDefinition<u64, (&Key, &[u8])> = TableDefinition::new("hosts");

impl RedbSerial {
    fn open(dir: &Path, visit: Visit) -> Result<Self> {
        let database = open_redb(dir)?;
        let (mut rows, mut next) = (HashMap::new(), 0);
        match database.begin_read()?.open_table(BY_SERIAL) {
            Err(redb::TableError::TableDoesNotExist(_)) => {}
            table => {
                for entry in table?.iter()? {
                    let (row, record) = entry?;
                    let (key, value) = record.value();
                    visit(value);
                    rows.insert(*key, row.value());
                    next = row.value() + 1;
                }
            }
        }
        Ok(Self {
            database,
            rows,
            next,
        })
    }
}

impl Candidate for RedbSerial {
    fn commit(&mut self, group: &[(Key, &[u8])]) -> Result<()> {
        let transaction = self.database.begin_write()?;
        let mut table = transaction.open_table(BY_SERIAL)?;
        for (key, value) in group {
            table.insert(self.next, (key, *value))?;
            if let Some(old) = self.rows.insert(*key, self.next) {
                table.remove(old)?;
            }
            self.next += 1;
        }
        drop(table);
        Ok(transaction.commit()?)
    }
}
