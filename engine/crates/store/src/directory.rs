//! The [`Disk`] that is a real directory.
//!
//! Files are reached through the directory's descriptor, so nothing is ever written into another
//! directory that has taken over the path.

use std::fs::{self, DirBuilder, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{AtFlags, Dir, FallocateFlags, Mode, OFlags, SeekFrom, StatxFlags};

use crate::OpenError;
use crate::disk::{Disk, DiskFile, FileId, SharedFile, Stat};
use crate::error::DiskError;

pub(crate) struct Directory {
    path: PathBuf,
    /// The descriptor that holds the `flock`. Locking the directory itself leaves no lock file that
    /// could be deleted or go stale.
    handle: File,
    file_id: FileId,
    /// Without the lock, files are opened for reading only.
    locked: bool,
    may_use_reserved_blocks: bool,
}

impl Directory {
    pub(crate) fn lock(path: &Path) -> Result<Self, OpenError> {
        Self::try_lock(path).map_err(|error| match error.cause.kind() {
            io::ErrorKind::WouldBlock => OpenError::Locked { path: error.path },
            _ => error.into(),
        })
    }

    fn try_lock(path: &Path) -> Result<Self, DiskError> {
        let path = std::path::absolute(path).map_err(failed("find", path))?;
        create_durably(&path).map_err(failed("create the directory", &path))?;
        let mut directory = Self::read_only(&path)?;
        let locked = directory.handle.try_lock().map_err(io::Error::from);
        locked.map_err(failed("lock", &path))?;
        directory.locked = true;
        Ok(directory)
    }

    pub(crate) fn read_only(path: &Path) -> Result<Self, DiskError> {
        let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::CLOEXEC;
        let opened = rustix::fs::open(path, flags, Mode::empty()).map_err(io::Error::from);
        let handle = File::from(opened.map_err(failed("open", path))?);
        let metadata = handle.metadata().map_err(failed("open", path))?;
        Ok(Self {
            path: path.to_owned(),
            handle,
            file_id: (metadata.dev(), metadata.ino()),
            locked: false,
            may_use_reserved_blocks: rustix::process::geteuid().is_root(),
        })
    }

    fn open_with(&self, name: &str, flags: OFlags) -> io::Result<SharedFile> {
        // Without `O_NONBLOCK`, a named pipe in the place of a file would block the open forever.
        let flags = flags | OFlags::CLOEXEC | OFlags::NONBLOCK;
        let file = File::from(rustix::fs::openat(
            &self.handle,
            name,
            flags,
            Mode::RUSR | Mode::WUSR,
        )?);
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        let file_id = (metadata.dev(), metadata.ino());
        Ok(Arc::new(OpenFile { file, file_id }))
    }
}

fn failed<'a>(action: &'static str, path: &'a Path) -> impl Fn(io::Error) -> DiskError + 'a {
    move |cause| DiskError {
        action,
        path: path.to_owned(),
        cause,
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // A child between fork and exec shares the descriptor, and would keep the lock past the close.
        if self.locked {
            let _ = self.handle.unlock();
        }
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

    fn file_id(&self) -> FileId {
        self.file_id
    }

    fn stat(&self, name: &str) -> io::Result<Stat> {
        let path = self.path.join(name);
        // Times are not requested for files: once they have been, Linux journals a new time at the
        // very next write.
        let without_times = StatxFlags::INO | StatxFlags::SIZE;
        if !name.is_empty()
            && let Ok(found) =
                rustix::fs::statx(rustix::fs::CWD, &path, AtFlags::empty(), without_times)
        {
            let device = rustix::fs::makedev(found.stx_dev_major, found.stx_dev_minor);
            return Ok(Stat {
                file_id: (device, found.stx_ino),
                bytes: found.stx_size,
                modified: (0, 0),
            });
        }
        let metadata = fs::metadata(path)?;
        Ok(Stat {
            file_id: (metadata.dev(), metadata.ino()),
            bytes: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
        })
    }

    fn relock(&self) -> io::Result<Option<Box<dyn Disk>>> {
        if self
            .stat("")
            .is_ok_and(|found| found.file_id == self.file_id)
        {
            return Ok(None);
        }
        let directory = Self::try_lock(&self.path).map_err(|error| error.cause)?;
        Ok(Some(Box::new(directory)))
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Dir::read_from(&self.handle)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .filter(|name| !matches!(name.as_deref(), Ok("." | "..")))
            .collect()
    }

    fn open(&self, name: &str) -> io::Result<SharedFile> {
        self.open_with(
            name,
            if self.locked {
                OFlags::RDWR
            } else {
                OFlags::RDONLY
            },
        )
    }

    fn create(&self, name: &str) -> io::Result<SharedFile> {
        self.open_with(name, OFlags::RDWR | OFlags::CREATE | OFlags::TRUNC)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(rustix::fs::renameat(&self.handle, from, &self.handle, to)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        Ok(rustix::fs::unlinkat(&self.handle, name, AtFlags::empty())?)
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

struct OpenFile {
    file: File,
    file_id: FileId,
}

impl DiskFile for OpenFile {
    fn file_id(&self) -> FileId {
        self.file_id
    }

    fn len(&self) -> io::Result<u64> {
        // This is cheaper than `stat`, and every read and write gives its own offset.
        Ok(rustix::fs::seek(&self.file, SeekFrom::End(0))?)
    }

    fn read(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn punch(&self, offset: u64, len: u64) -> io::Result<()> {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        Ok(rustix::fs::fallocate(&self.file, flags, offset, len)?)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }
}
