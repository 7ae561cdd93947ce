//! Errors that tell an operator the path, the cause and what to do.

use std::io;
use std::path::PathBuf;

use crate::FORMAT_VERSION;

/// Why a store did not open.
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
        "{path} is damaged: {reason}. The files were left as they are. Restore all hosts.* files from one \
         backup, or move them all away to start empty, which frees every name until its device registers again"
    )]
    Damaged {
        /// The damaged or missing file.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The operating system refused.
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

/// Why a commit, or the housekeeping around one, failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CommitError {
    /// A size limit was passed. Nothing was written.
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
        PermissionDenied => "give the engine's user the state directory and its files",
        ReadOnlyFilesystem => "mount the file system read-write, or use another state directory",
        NotADirectory | AlreadyExists | NotFound => "check the path of the state directory",
        FileTooLarge => "raise the file size limit of the process",
        OutOfMemory => "give the engine more memory",
        _ => "check the disk and the kernel log",
    }
}

/// A failed disk operation, before it is known whether it ends an open or a commit.
#[derive(Debug)]
pub(crate) struct DiskError {
    pub(crate) action: &'static str,
    pub(crate) path: PathBuf,
    pub(crate) cause: io::Error,
}

impl DiskError {
    pub(crate) fn is_full(&self) -> bool {
        is_full(&self.cause)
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
