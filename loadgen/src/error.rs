//! Why a command could not do its work.

/// An error that ends a command. Its text is complete: callers only print it.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    /// A flag or an input file is wrong.
    #[error("{0}")]
    Settings(String),
    /// The server or the operating system made the run fail.
    #[error("{0}")]
    Run(String),
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub(crate) fn exit_status(&self) -> u8 {
        match self {
            Self::Settings(_) => 2,
            Self::Run(_) => 1,
        }
    }

    /// Makes a function for `map_err` that says "cannot `doing`: cause".
    pub(crate) fn during<E: std::fmt::Display>(doing: &str) -> impl Fn(E) -> Self {
        move |cause| Self::Run(format!("cannot {doing}: {cause}"))
    }
}
