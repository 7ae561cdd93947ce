//! The system calls that the store makes, behind traits that the simulation implements too.

use std::io;
use std::path::Path;
use std::sync::Arc;

use crate::error::DiskError;

/// A file's device and inode numbers. They cannot be reused while the file is open.
pub(crate) type FileId = (u64, u64);

/// The part of `stat` that the store uses.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stat {
    pub(crate) file_id: FileId,
    pub(crate) bytes: u64,
    /// The modification time. It is only compared for equality, to tell that a directory's entries
    /// have changed.
    pub(crate) modified: (i64, i64),
}

/// An open file. It is shared because a snapshot reads the store's own descriptors.
pub(crate) type SharedFile = Arc<dyn DiskFile>;

/// An open directory. Names are resolved through its descriptor, and so follow it when it is moved.
/// Only `stat` goes through the path.
pub(crate) trait Disk: Send {
    fn path(&self) -> &Path;
    fn file_id(&self) -> FileId;
    /// Looks `name` up through the directory's path, as a restart would. An empty name is the
    /// directory itself.
    fn stat(&self, name: &str) -> io::Result<Stat>;
    /// Locks the directory that is now at the path, creating it if needed. Returns `None` if that
    /// is still this directory.
    fn relock(&self) -> io::Result<Option<Box<dyn Disk>>>;
    fn list(&self) -> io::Result<Vec<String>>;
    /// The same as `list`, except that the simulation neither counts it as an operation nor fails
    /// it.
    fn peek_list(&self) -> io::Result<Vec<String>> {
        self.list()
    }
    fn open(&self, name: &str) -> io::Result<SharedFile>;
    /// Creates the file, or truncates it if it exists.
    fn create(&self, name: &str) -> io::Result<SharedFile>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the directory's entries durable.
    fn sync(&self) -> io::Result<()>;
    /// The free space, or `u64::MAX` if the file system does not report it.
    fn free_bytes(&self) -> u64;
    /// A number that devices cannot guess.
    fn random(&self) -> u64;
}

pub(crate) trait DiskFile: Send + Sync {
    fn file_id(&self) -> FileId;
    /// Reads the first bytes into `head`, and returns the file's length. The simulation neither
    /// counts this as an operation nor fails it.
    fn peek(&self, head: &mut [u8]) -> io::Result<u64> {
        self.read(0, head)?;
        self.len()
    }
    fn len(&self) -> io::Result<u64>;
    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, len: u64) -> io::Result<()>;
    /// Punches a hole: the file system frees the range, which then reads as zeros.
    fn punch(&self, offset: u64, len: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;
}

impl dyn Disk + '_ {
    /// Returns a function for `map_err` that adds the action and the path of the file `name`.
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

    pub(crate) fn sync_directory(&self) -> Result<(), DiskError> {
        self.sync().map_err(self.failed("sync", ""))
    }

    /// Creates a file and syncs its content. Its name is durable only once the directory is synced.
    pub(crate) fn create_synced(&self, name: &str, bytes: &[u8]) -> Result<SharedFile, DiskError> {
        let file = self.create(name).map_err(self.failed("create", name))?;
        file.write(0, bytes).map_err(self.failed("write", name))?;
        file.sync().map_err(self.failed("sync", name))?;
        Ok(file)
    }
}
