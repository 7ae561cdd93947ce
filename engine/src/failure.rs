//! Why the program stops, and with which exit status.

use std::io::Write;
use std::process::ExitCode;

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

    pub(crate) fn report(self) -> ExitCode {
        let _ = writeln!(std::io::stderr(), "srp-engine: {self}");
        ExitCode::from(if matches!(self, Self::Settings(_)) {
            2
        } else {
            1
        })
    }
}
