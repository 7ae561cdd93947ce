//! Writes a run to the terminal and to the files that were asked for.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use serde::Serialize;

use super::figures::Measured;
use super::model::Report;
use super::{hdr, html, text};
use crate::cli::shared::OutputArgs;
use crate::error::{Error, Result};
use crate::terminal;

pub(crate) struct Outputs<'a>(&'a OutputArgs);

fn is_stdout(path: &Path) -> bool {
    path == Path::new("-")
}

pub(crate) fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path: &Path| {
        fs::metadata(path)
            .ok()
            .map(|metadata| (metadata.dev(), metadata.ino()))
    };
    std::path::absolute(a).ok() == std::path::absolute(b).ok()
        || identity(a).is_some_and(|a| Some(a) == identity(b))
}

/// Leaves the file as it is.
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let probe = match fs::metadata(path) {
        _ if is_stdout(path) => Ok(()),
        // Opening a pipe would wait for its reader, and closing it would end that reader's input.
        Ok(metadata) if !metadata.is_file() && !metadata.is_dir() => Ok(()),
        Err(_) if path.is_symlink() => Ok(()),
        Ok(_) => OpenOptions::new().append(true).open(path).map(drop),
        Err(_) => fs::File::create_new(path).and_then(|_| fs::remove_file(path)),
    };
    probe.map_err(|error| Error::Settings(format!("cannot write {}: {error}", path.display())))
}

pub(crate) fn save(path: &Path, bytes: &[u8]) -> Result<()> {
    let written = if is_stdout(path) {
        std::io::stdout().write_all(bytes)
    } else {
        fs::write(path, bytes)
    };
    written.map_err(Error::during(&format!("write {}", path.display())))
}

fn save_json(path: &Path, value: &impl Serialize) -> Result<()> {
    let text = serde_json::to_string_pretty(value).map_err(Error::during("encode the run"))?;
    save(path, (text + "\n").as_bytes())
}

/// Prints `lines`, unless the JSON takes their place on standard output.
pub(crate) fn show(findings: &impl Serialize, lines: &[String], json: Option<&Path>) -> Result<()> {
    if !json.is_some_and(is_stdout) {
        let lines: Vec<_> = lines.iter().map(|line| terminal::one_line(line)).collect();
        terminal::print(&lines.join("\n"));
    }
    json.map_or(Ok(()), |path| save_json(path, findings))
}

impl<'a> Outputs<'a> {
    /// Finds out before the run whether its results can be kept.
    pub(crate) fn check(args: &'a OutputArgs) -> Result<Self> {
        let outputs = Self(args);
        for (position, path) in outputs.paths().enumerate() {
            if outputs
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
        Ok(outputs)
    }

    fn paths(&self) -> impl Iterator<Item = &'a Path> {
        [&self.0.json, &self.0.html, &self.0.hlog, &self.0.hgrm]
            .into_iter()
            .filter_map(Option::as_deref)
    }

    /// An output that fails does not keep the others from being written.
    pub(crate) fn write(&self, report: &Report, phases: &[Measured]) -> Result<()> {
        let args = self.0;
        let summary = format!(
            "{}{}",
            if args.quiet { "" } else { "\n" },
            text::render(report)
        );
        if !self.paths().any(is_stdout) {
            terminal::print(&summary);
        } else if !args.quiet {
            terminal::note(&summary);
        }
        let outcomes = [
            args.json.as_deref().map(|path| save_json(path, report)),
            args.hlog
                .as_deref()
                .map(|path| save(path, &hdr::interval_log(report, phases)?)),
            args.hgrm
                .as_deref()
                .map(|path| save(path, hdr::percentiles(phases).as_bytes())),
            args.html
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
