//! Why a start, a reload or a command failed.

/// A message for the operator that names the cause and, where there is one, the remedy.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// Wrong flags or configuration: exit status 2.
    #[error("{0}")]
    Settings(String),
    /// Anything else: exit status 1.
    #[error("{0}")]
    Run(String),
}

impl Failure {
    /// For `map_err`: "cannot `what`: the error".
    pub(crate) fn cannot<E: std::fmt::Display>(
        what: impl std::fmt::Display,
    ) -> impl FnOnce(E) -> Self {
        move |error| Self::Run(format!("cannot {what}: {error}"))
    }
}
