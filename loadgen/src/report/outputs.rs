//! Writes a run to the terminal and to the files that were asked for.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::figures::PhaseResult;
use super::{csv, hdr, html, text, verdict};
use crate::error::{Error, Result};
use crate::output::{check_writable, is_same_file, is_stdout, is_stream, save, save_json};
use crate::results::Report;
use crate::terminal;

/// Where the results of a run go.
pub(crate) struct Outputs {
    pub(crate) json: Option<PathBuf>,
    pub(crate) html: Option<PathBuf>,
    pub(crate) hlog: Option<PathBuf>,
    pub(crate) hgrm: Option<PathBuf>,
    pub(crate) csv: Option<PathBuf>,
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

    fn requested(&self) -> impl Iterator<Item = (&Path, Content<'static>)> {
        [
            (&self.json, Content::Json),
            (&self.html, Content::Html),
            (&self.csv, Content::Csv),
            (&self.hlog, Content::IntervalLog),
            (&self.hgrm, Content::Percentiles),
        ]
        .into_iter()
        .filter_map(|(path, content)| Some((path.as_deref()?, content)))
    }

    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.requested().map(|(path, _)| path)
    }

    /// The files that were asked for, and a percentile file for each phase. A stream has no place
    /// beside it, and a file that the user named keeps what it was named for.
    fn files<'a>(&self, phases: &'a [PhaseResult]) -> Vec<(PathBuf, Content<'a>)> {
        let mut files: Vec<_> = self
            .requested()
            .map(|(path, content)| (path.to_owned(), content))
            .collect();
        if let Some(whole) = self.hgrm.as_deref().filter(|path| !is_stream(path)) {
            for (tag, phase) in hdr::tagged_phases(phases) {
                let path = beside(whole, &tag);
                if !self.paths().any(|named| is_same_file(named, &path)) {
                    files.push((path, Content::PercentilesOf(phase)));
                }
            }
        }
        files
    }

    /// Writes each file and prints the summary. If a file fails, so does the run.
    pub(crate) fn write(&self, report: &Report, phases: &[PhaseResult]) -> Result<()> {
        let mut report = report.clone();
        let errors = self.save(&mut report, phases);
        let summary = text::render(&report);
        if !self.quiet {
            // A blank line sets the summary off from the progress.
            terminal::note("");
        }
        if !self.paths().any(is_stdout) {
            terminal::print(&summary);
        } else if !self.quiet {
            terminal::note(&summary);
        }
        if errors.is_empty() {
            Ok(())
        } else {
            Err(Error::Run(errors.join("; ")))
        }
    }

    /// Writes all the files that it can, and returns the errors of the others.
    ///
    /// An error changes the verdict, so the files before it are written again. Streams cannot be,
    /// and come last.
    pub(super) fn save(&self, report: &mut Report, phases: &[PhaseResult]) -> Vec<String> {
        let mut files = self.files(phases);
        files.sort_by_key(|(path, _)| (is_stream(path), is_stdout(path)));
        let mut errors = Vec::new();
        let mut written = Vec::new();
        for (path, content) in &files {
            match content.save(path, report, phases) {
                Ok(()) if is_stream(path) => {}
                Ok(()) => written.push((path, content)),
                Err(error) => {
                    errors.push(error.to_string());
                    report.failures.push(error.to_string());
                    verdict::decide(report);
                }
            }
        }
        if !errors.is_empty() {
            let again = written
                .into_iter()
                .filter_map(|(path, content)| content.save(path, report, phases).err());
            errors.extend(again.map(|error| error.to_string()));
        }
        errors
    }
}

/// What one file holds.
#[derive(Clone, Copy)]
enum Content<'a> {
    Json,
    Html,
    Csv,
    IntervalLog,
    Percentiles,
    PercentilesOf(&'a PhaseResult),
}

impl Content<'_> {
    fn save(self, path: &Path, report: &Report, phases: &[PhaseResult]) -> Result<()> {
        let bytes = match self {
            Self::Json => return save_json(path, report),
            Self::Html => html::render(std::slice::from_ref(report), &[]).into_bytes(),
            Self::Csv => csv::render(std::slice::from_ref(report)).into_bytes(),
            Self::IntervalLog => hdr::interval_log(report, phases)?,
            Self::Percentiles => hdr::percentiles(report, hdr::measured(phases)).into_bytes(),
            Self::PercentilesOf(phase) => hdr::percentiles(report, [phase]).into_bytes(),
        };
        save(path, &bytes)
    }
}

/// Puts `tag` before the extension, so that `run.hgrm` becomes `run.reboot.hgrm`.
fn beside(path: &Path, tag: &str) -> PathBuf {
    let mut extension = OsString::from(tag);
    if let Some(last) = path.extension() {
        extension.push(".");
        extension.push(last);
    }
    path.with_extension(extension)
}
