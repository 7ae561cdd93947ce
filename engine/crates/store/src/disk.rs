//! The system calls that the store makes, behind traits that the simulation implements too.

use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::error::DiskError;

/// Device and inode. No other file can have those of one that is open.
pub(crate) type Identity = (u64, u64);

/// What a path leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) identity: Identity,
    pub(crate) bytes: u64,
    /// Only ever compared, to tell that the entries of a directory have changed.
    pub(crate) modified: (i64, i64),
}

/// Snapshots share the files of the store.
pub(crate) type SharedFile = Arc<dyn DiskFile>;

/// One open directory. Names are looked up in it wherever it has been moved, except by `status`.
pub(crate) trait Disk: Send {
    fn path(&self) -> &Path;
    fn identity(&self) -> Identity;
    /// What a restart would find under `name`, or with an empty one the directory itself.
    fn status(&self, name: &str) -> io::Result<Status>;
    /// Locks the directory that the path now leads to, which is created if needed. `None` if it is this one.
    fn relock(&self) -> io::Result<Option<Box<dyn Disk>>>;
    fn list(&self) -> io::Result<Vec<String>>;
    /// `list` for checks, which the simulation neither counts nor fails.
    fn peek_list(&self) -> io::Result<Vec<String>> {
        self.list()
    }
    fn open(&self, name: &str) -> io::Result<SharedFile>;
    /// Opens the file empty, whether or not it exists.
    fn create(&self, name: &str) -> io::Result<SharedFile>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the directory's entries durable.
    fn sync(&self) -> io::Result<()>;
    /// `u64::MAX` where the file system does not say.
    fn free_bytes(&self) -> u64;
    /// A number that devices cannot guess.
    fn random(&self) -> u64;
}

pub(crate) trait DiskFile: Send + Sync {
    fn identity(&self) -> Identity;
    /// The length and the first bytes, for checks, which the simulation neither counts nor fails.
    fn peek(&self, head: &mut [u8]) -> io::Result<u64> {
        self.read(0, head)?;
        self.len()
    }
    fn len(&self) -> io::Result<u64>;
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Gives a range back to the file system; it reads as zeros afterwards.
    fn punch(&self, offset: u64, len: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

impl dyn Disk + '_ {
    /// For `map_err`: adds the action and the path of the file `name`.
    pub(crate) fn failed<'a>(
        &'a self,
        action: &'static str,
        name: &'a str,
    ) -> impl Fn(io::Error) -> DiskError + 'a {
        move |cause| DiskError {
            action,
            path: self.path().join(name),
            cause,
        }
    }

    pub(crate) fn sync_entries(&self) -> Result<(), DiskError> {
        self.sync().map_err(self.failed("sync", ""))
    }

    /// Creates a file whose content, though not yet its name, is durable.
    pub(crate) fn create_synced(&self, name: &str, bytes: &[u8]) -> Result<SharedFile, DiskError> {
        let file = self.create(name).map_err(self.failed("create", name))?;
        file.write(0, bytes).map_err(self.failed("write", name))?;
        file.sync().map_err(self.failed("sync", name))?;
        Ok(file)
    }
}
