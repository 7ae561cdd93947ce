//! The file of key tables, and the secret under which they are sealed.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use srp_verify::{SavedTable, TableSeal, Verifier};

pub(super) const TABLES_NAME: &str = "key-tables";
pub(super) const SECRET_NAME: &str = "key-tables.secret";
/// One read at the start. It fits the CPU's cache, where the records are then checked and copied.
const READ_BYTES: usize = 128 << 10;
/// The file is synced after this many bytes, or a commit could wait for all of them to be written.
const SYNC_BYTES: u64 = 4 << 20;

pub(crate) struct TableFile {
    directory: PathBuf,
    secret: [u8; 32],
    pub(super) seal: Arc<TableSeal>,
    /// `None` until there is something to save.
    file: Option<File>,
    /// Where the last good record ends.
    bytes: u64,
    unsynced_bytes: u64,
}

impl TableFile {
    /// Gives each saved table to the verifier that expects its key. It changes nothing on disk.
    /// The result is `None` only if the system has no randomness.
    pub(crate) fn load(directory: &Path, verifiers: &mut [&mut Verifier]) -> Option<Self> {
        let stored = read_secret(directory);
        let mut secret = stored.unwrap_or_default();
        if stored.is_none() {
            aws_lc_rs::rand::fill(&mut secret).ok()?;
        }
        let seal = Arc::new(TableSeal::new(&secret)?);
        let file = stored.and_then(|_| open(&directory.join(TABLES_NAME)).ok());
        let give =
            |table: &SavedTable<'_>| _ = verifiers.iter_mut().any(|one| one.load_table(table));
        let bytes = file
            .as_ref()
            .map_or(0, |file| read_records(file, &seal, give));
        let stats = || verifiers.iter().map(|verifier| verifier.stats());
        let tables: u64 = stats().map(|stats| stats.tables).sum();
        let to_build = stats().map(|stats| stats.tables_pending).sum::<u64>();
        if tables + to_build > 0 {
            tracing::info!(tables, to_build, "key tables loaded");
        }
        Some(Self {
            directory: directory.into(),
            secret,
            seal,
            // A file with no good record may have another secret, so it is started anew.
            file: file.filter(|_| bytes > 0),
            bytes,
            unsynced_bytes: 0,
        })
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Whether the records so far are still where the next start will look for them.
    pub(super) fn is_intact(&self) -> bool {
        self.file.is_none()
            || self.own_length().is_some_and(|length| length >= self.bytes)
                && read_secret(&self.directory) == Some(self.secret)
    }

    /// The length of the file at our path, if that is the file that we have open.
    fn own_length(&self) -> Option<u64> {
        let own = self.file.as_ref()?.metadata().ok()?;
        let named = fs::metadata(self.directory.join(TABLES_NAME)).ok()?;
        ((own.dev(), own.ino()) == (named.dev(), named.ino())).then_some(own.len())
    }

    pub(super) fn free_bytes(&self) -> u64 {
        let disk = nix::sys::statvfs::statvfs(&self.directory);
        disk.map_or(0, |disk| {
            disk.blocks_available().saturating_mul(disk.fragment_size())
        })
    }

    /// Writes after the last good record, over whatever follows it.
    pub(super) fn append(&mut self, records: &[u8]) -> io::Result<()> {
        let file = match self.file.take() {
            Some(file) => file,
            None => {
                let mut secret = create(&self.directory.join(SECRET_NAME))?;
                secret.write_all(&self.secret)?;
                secret.sync_data()?;
                create(&self.directory.join(TABLES_NAME))?
            }
        };
        let file = self.file.insert(file);
        file.write_all_at(records, self.bytes)?;
        self.bytes += records.len() as u64;
        self.unsynced_bytes += records.len() as u64;
        if self.unsynced_bytes >= SYNC_BYTES {
            self.unsynced_bytes = 0;
            file.sync_data()?;
        }
        Ok(())
    }

    /// Gives the file's space back. The next record starts a new one.
    pub(super) fn discard(&mut self) {
        if self.own_length().is_some() {
            let _ = fs::remove_file(self.directory.join(TABLES_NAME));
        }
        (self.file, self.bytes) = (None, 0);
    }
}

/// After a crash a file may hold zeros in place of what was written, and those are no secret.
fn read_secret(directory: &Path) -> Option<[u8; 32]> {
    let mut secret = [0; 32];
    open(&directory.join(SECRET_NAME))
        .ok()?
        .read_exact(&mut secret)
        .ok()?;
    (secret != [0; 32]).then_some(secret)
}

/// Anything but a plain file is refused, and a pipe does not block the start.
fn open(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options
        .read(true)
        .write(true)
        .custom_flags(libc::O_NONBLOCK | libc::O_NOFOLLOW);
    let file = options.open(path)?;
    match file.metadata()?.is_file() {
        true => Ok(file),
        false => Err(io::ErrorKind::InvalidInput.into()),
    }
}

fn create(path: &Path) -> io::Result<File> {
    let _ = fs::remove_file(path);
    let mut options = OpenOptions::new();
    options.write(true).create_new(true).mode(0o600).open(path)
}

/// Visits the records up to the first that is torn or lacks the seal, and returns where they end.
fn read_records(file: &File, seal: &TableSeal, mut visit: impl FnMut(&SavedTable<'_>)) -> u64 {
    const _: () = assert!(READ_BYTES >= SavedTable::MAX_BYTES);
    let mut buffer = vec![0; READ_BYTES];
    let mut end = 0;
    loop {
        let read = file.read_at(&mut buffer, end).unwrap_or(0);
        let mut rest = &buffer[..read];
        while let Some(table) = seal.open(&mut rest) {
            visit(&table);
        }
        match read - rest.len() {
            0 => return end,
            used => end += used as u64,
        }
    }
}
