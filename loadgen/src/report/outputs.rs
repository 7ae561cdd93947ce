//! Writes a run to the terminal and to the files that were asked for.

use std::path::{Path, PathBuf};

use super::figures::PhaseResult;
use super::{hdr, html, text};
use crate::error::{Error, Result};
use crate::output::{check_writable, is_same_file, is_stdout, save, save_json};
use crate::results::Report;
use crate::terminal;

/// Where the results of a run go.
pub(crate) struct Outputs {
    pub(crate) json: Option<PathBuf>,
    pub(crate) html: Option<PathBuf>,
    pub(crate) hlog: Option<PathBuf>,
    pub(crate) hgrm: Option<PathBuf>,
    pub(crate) quiet: bool,
}

impl Outputs {
    /// Finds out before the run whether its results can be kept.
    pub(crate) fn check(&self) -> Result<()> {
        for (position, path) in self.paths().enumerate() {
            if self
                .paths()
                .take(position)
                .any(|earlier| is_same_file(earlier, path))
            {
                return Err(Error::Settings(format!(
                    "two outputs would both go to {}",
                    path.display()
                )));
            }
            check_writable(path)?;
        }
        Ok(())
    }

    fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.json, &self.html, &self.hlog, &self.hgrm]
            .into_iter()
            .filter_map(Option::as_deref)
    }

    /// Prints the summary and writes each file. A file that fails does not keep the others from
    /// being written.
    pub(crate) fn write(&self, report: &Report, phases: &[PhaseResult]) -> Result<()> {
        let summary = format!(
            "{}{}",
            if self.quiet { "" } else { "\n" },
            text::render(report)
        );
        if !self.paths().any(is_stdout) {
            terminal::print(&summary);
        } else if !self.quiet {
            terminal::note(&summary);
        }
        let outcomes = [
            self.json.as_deref().map(|path| save_json(path, report)),
            self.hlog
                .as_deref()
                .map(|path| save(path, &hdr::interval_log(report, phases)?)),
            self.hgrm
                .as_deref()
                .map(|path| save(path, hdr::percentiles(phases).as_bytes())),
            self.html
                .as_deref()
                .map(|path| save(path, html::render(std::slice::from_ref(report)).as_bytes())),
        ];
        let errors: Vec<String> = outcomes
            .into_iter()
            .filter_map(|outcome| Some(outcome?.err()?.to_string()))
            .collect();
        if errors.is_empty() {
            Ok(())
        } else {
            Err(Error::Run(errors.join("; ")))
        }
    }
}
