//! Why a call to etcd has failed.

#[derive(Clone, Debug, thiserror::Error)]
pub(in crate::log::cluster) enum Error {
    #[error("the revision has been compacted")]
    Compacted,
    #[error("etcd's quota is full; compact, defragment and disarm its alarm")]
    Full,
    /// etcd will say the same if it is asked again.
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Other(String),
}

impl Error {
    pub(in crate::log::cluster) fn other(cause: impl ToString) -> Self {
        Self::Other(cause.to_string())
    }

    /// etcd gives one code to several errors, so its own clients tell them by their text too.
    pub(super) fn of_status(code: &str, message: &str) -> Self {
        const INVALID_ARGUMENT: &str = "3";
        const PERMISSION_DENIED: &str = "7";
        const UNAUTHENTICATED: &str = "16";
        match code {
            _ if message.ends_with("has been compacted") => Self::Compacted,
            _ if message.ends_with("database space exceeded") => Self::Full,
            INVALID_ARGUMENT | PERMISSION_DENIED | UNAUTHENTICATED => Self::Refused(message.into()),
            _ => Self::other(message),
        }
    }
}

impl From<h2::Error> for Error {
    fn from(error: h2::Error) -> Self {
        Self::other(error)
    }
}
