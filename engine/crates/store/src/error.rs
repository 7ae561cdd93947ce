//! Errors that tell an operator the path, the cause and what to do.

use std::io;
use std::path::PathBuf;

use rustix::io::Errno;

use crate::FORMAT_VERSION;

/// Why a store was not opened, examined or received.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// Another process, or another `Store` in this one, holds the directory.
    #[error(
        "{path} is in use by another engine; stop that one, or give this one its own state directory"
    )]
    Locked {
        /// The state directory.
        path: PathBuf,
    },
    /// A later release wrote the files.
    #[error(
        "{path} has storage format {found}, which is newer than this release's format {FORMAT_VERSION}; \
         run the newer release, or use another state directory. The files were left as they are"
    )]
    NewerFormat {
        /// The file that names the version.
        path: PathBuf,
        /// The version on disk.
        found: u32,
    },
    /// Acknowledged data is altered or missing.
    #[error(
        "{path} is damaged: {reason}. The files were left as they are. `srp-engine check-state` shows what is \
         readable, and `srp-engine salvage` writes that to a new directory. Or restore all hosts.* files from \
         one backup, or move them all away to start empty, which frees every name until its device registers again"
    )]
    Damaged {
        /// The damaged or missing file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// There is nothing to examine: the directory does not exist, or no store was ever made in it.
    #[error("{path} does not exist or holds no store; check the path of the state directory")]
    NoStore {
        /// The directory.
        path: PathBuf,
    },
    /// A running engine changed the files while they were examined, so there is no result.
    #[error("{path} is in use, and changed while it was read; try again, or stop the engine first")]
    Changing {
        /// The state directory.
        path: PathBuf,
    },
    /// The directory that should receive a snapshot already holds files of a store.
    #[error("{path} already has hosts.* files; name a new or empty directory")]
    Occupied {
        /// The directory.
        path: PathBuf,
    },
    /// The stream of a snapshot broke off or was altered.
    #[error("the copy for {path} did not arrive whole: {cause}. Nothing of it was kept")]
    BadStream {
        /// The directory.
        path: PathBuf,
        /// What was wrong with the stream.
        cause: io::Error,
    },
    /// A system call failed.
    #[error("cannot {action} {path}: {cause}; {}", advice(cause))]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's error.
        cause: io::Error,
    },
}

/// Why a commit, or the compaction that goes with it, failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CommitError {
    /// A size limit was exceeded. Nothing was written.
    #[error(
        "cannot store {what} of {bytes} bytes in {path}: the limit is {limit}; store less at once"
    )]
    TooLarge {
        /// The state directory.
        path: PathBuf,
        /// The part that is too large.
        what: &'static str,
        /// Its size.
        bytes: usize,
        /// The largest size allowed.
        limit: usize,
    },
    /// The path no longer leads to the store's files, so a restart would not find a commit.
    #[error(
        "{path} {reason} while the engine was running, so a restart would lose updates. Put back what \
         was there, or move any other hosts.* files away and reload to have the state written there again"
    )]
    #[non_exhaustive]
    Displaced {
        /// The file or directory.
        path: PathBuf,
        /// What happened to it.
        reason: &'static str,
    },
    /// [`Store::reinstate`](crate::Store::reinstate) found a file that is not the store's.
    #[error(
        "{path} is not a file of the running engine; move the other hosts.* files away and reload \
         again, or restart the engine to use them instead"
    )]
    #[non_exhaustive]
    Occupied {
        /// The first such file.
        path: PathBuf,
    },
    /// The disk is full or failing.
    #[error("cannot {action} {path}: {cause}; {}", advice(cause))]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The system's error.
        cause: io::Error,
    },
}

impl CommitError {
    /// Whether the cause is a full disk or an exhausted quota.
    pub fn is_disk_full(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if is_full(cause))
    }

    /// Whether the cause is that the store's files are no longer at its path.
    pub fn is_displaced(&self) -> bool {
        matches!(self, Self::Displaced { .. } | Self::Occupied { .. })
    }
}

fn is_full(cause: &io::Error) -> bool {
    matches!(
        cause.kind(),
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded
    )
}

fn advice(cause: &io::Error) -> &'static str {
    use io::ErrorKind::*;
    match cause.kind() {
        _ if is_full(cause) => "free some space on that file system",
        _ if Errno::from_io_error(cause) == Some(Errno::MFILE) => "raise the limit on open files",
        WouldBlock => "another engine holds it, so stop that one",
        PermissionDenied => "give the engine's user the state directory and its files",
        ReadOnlyFilesystem => "mount the file system read-write, or use another state directory",
        NotADirectory | AlreadyExists | NotFound => "check the path of the state directory",
        FileTooLarge => "raise the file size limit of the process",
        OutOfMemory => "give the engine more memory",
        _ => "check the disk and the kernel log",
    }
}

/// A failed disk operation. It becomes an [`OpenError`] or a [`CommitError`], depending on the
/// caller.
#[derive(Debug)]
pub(crate) struct DiskError {
    pub(crate) action: &'static str,
    pub(crate) path: PathBuf,
    pub(crate) cause: io::Error,
}

/// The cause of a `DiskError` that becomes [`CommitError::Displaced`].
#[derive(Debug, thiserror::Error)]
#[error("it {0}")]
pub(crate) struct Displacement(pub(crate) &'static str);

impl DiskError {
    pub(crate) fn is_full(&self) -> bool {
        is_full(&self.cause)
    }

    /// What happened to the file, if the cause is a [`Displacement`].
    pub(crate) fn displacement(&self) -> Option<&'static str> {
        let Displacement(reason) = self.cause.get_ref()?.downcast_ref()?;
        Some(reason)
    }
}

impl From<DiskError> for OpenError {
    fn from(
        DiskError {
            action,
            path,
            cause,
        }: DiskError,
    ) -> Self {
        Self::Io {
            action,
            path,
            cause,
        }
    }
}

impl From<DiskError> for CommitError {
    fn from(error: DiskError) -> Self {
        let displacement = error.displacement();
        let DiskError {
            action,
            path,
            cause,
        } = error;
        match displacement {
            Some(reason) => Self::Displaced { path, reason },
            None => Self::Io {
                action,
                path,
                cause,
            },
        }
    }
}
