//! The system calls that the store makes, behind traits that the simulation implements too.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use rustix::fs::FallocateFlags;

use crate::OpenError;
use crate::error::DiskError;

/// One locked directory.
pub(crate) trait Disk: Send {
    fn path(&self) -> &Path;
    fn list(&self) -> io::Result<Vec<String>>;
    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;
    /// Opens the file empty, whether or not it exists.
    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>>;
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;
    fn remove(&self, name: &str) -> io::Result<()>;
    /// Makes the directory's entries durable.
    fn sync(&self) -> io::Result<()>;
    /// `u64::MAX` where the file system does not say.
    fn free_bytes(&self) -> u64;
    /// A number that devices cannot guess.
    fn random(&self) -> u64;
}

pub(crate) trait DiskFile: Send {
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
    pub(crate) fn create_synced(
        &self,
        name: &str,
        bytes: &[u8],
    ) -> Result<Box<dyn DiskFile>, DiskError> {
        let file = self.create(name).map_err(self.failed("create", name))?;
        file.write(0, bytes).map_err(self.failed("write", name))?;
        file.sync().map_err(self.failed("sync", name))?;
        Ok(file)
    }
}

pub(crate) struct Directory {
    path: PathBuf,
    /// Holds the lock. Locking the directory itself leaves no lock file that could be deleted or go stale.
    handle: File,
    may_use_reserved_blocks: bool,
}

impl Directory {
    pub(crate) fn lock(path: &Path) -> Result<Self, OpenError> {
        let failed = |action| {
            move |cause| OpenError::Io {
                action,
                path: path.to_owned(),
                cause,
            }
        };
        let path = std::path::absolute(path).map_err(failed("find"))?;
        create_durably(&path).map_err(failed("create the directory"))?;
        let handle = File::open(&path).map_err(failed("open"))?;
        match handle.try_lock() {
            Ok(()) => Ok(Self {
                path,
                handle,
                may_use_reserved_blocks: rustix::process::geteuid().is_root(),
            }),
            Err(TryLockError::WouldBlock) => Err(OpenError::Locked { path }),
            Err(TryLockError::Error(cause)) => Err(failed("lock")(cause)),
        }
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // A child between fork and exec shares the descriptor, and would keep the lock past the close.
        let _ = self.handle.unlock();
    }
}

/// A new directory only survives a power loss once its parent is synced.
fn create_durably(path: &Path) -> io::Result<()> {
    let missing = path.ancestors().take_while(|dir| !dir.exists()).count();
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    path.ancestors()
        .skip(1)
        .take(missing)
        .try_for_each(|parent| File::open(parent)?.sync_all())
}

impl Disk for Directory {
    fn path(&self) -> &Path {
        &self.path
    }

    fn list(&self) -> io::Result<Vec<String>> {
        fs::read_dir(&self.path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect()
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        Ok(Box::new(
            File::options()
                .read(true)
                .write(true)
                .open(self.path.join(name))?,
        ))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn DiskFile>> {
        let mut options = File::options();
        options
            .read(true)
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600);
        Ok(Box::new(options.open(self.path.join(name))?))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.path.join(from), self.path.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.path.join(name))
    }

    fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }

    fn free_bytes(&self) -> u64 {
        match rustix::fs::fstatvfs(&self.handle) {
            Ok(space) if space.f_blocks > 0 => {
                let blocks = if self.may_use_reserved_blocks {
                    space.f_bfree
                } else {
                    space.f_bavail
                };
                blocks.saturating_mul(space.f_frsize)
            }
            _ => u64::MAX,
        }
    }

    fn random(&self) -> u64 {
        RandomState::new().hash_one(())
    }
}

impl DiskFile for File {
    fn len(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    fn punch(&self, offset: u64, len: u64) -> io::Result<()> {
        Ok(rustix::fs::fallocate(
            self,
            FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE,
            offset,
            len,
        )?)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
