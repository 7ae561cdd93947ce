//! `report`: draws runs that were saved as JSON.

use std::path::Path;

use crate::cli::ReportArgs;
use crate::error::{Error, Result};
use crate::input::read_text;
use crate::limits::{MAX_OVERLAID_RUNS, MAX_RUN_FILE_BYTES};
use crate::output;
use crate::report::{html, text};
use crate::results::{FORMAT, Report};
use crate::terminal;

pub(super) fn run(args: &ReportArgs) -> Result<bool> {
    if args.runs.len() > MAX_OVERLAID_RUNS {
        return Err(Error::Settings(format!(
            "one report shows at most {MAX_OVERLAID_RUNS} runs"
        )));
    }
    let runs = args
        .runs
        .iter()
        .map(|path| load(path))
        .collect::<Result<Vec<_>>>()?;
    match &args.html {
        Some(path) if args.runs.iter().any(|run| output::is_same_file(run, path)) => {
            return Err(Error::Settings(format!(
                "--html {} would overwrite a saved run",
                path.display()
            )));
        }
        Some(path) => {
            output::check_writable(path)?;
            output::save(path, html::render(&runs).as_bytes())?;
        }
        None => terminal::print(
            &runs
                .iter()
                .map(text::render)
                .collect::<Vec<_>>()
                .join("\n\n"),
        ),
    }
    Ok(true)
}

fn load(path: &Path) -> Result<Report> {
    #[derive(serde::Deserialize)]
    struct Version {
        format: u32,
    }

    let text = read_text(path, MAX_RUN_FILE_BYTES)?;
    let not_a_run = |error| {
        Error::Settings(format!(
            "{} is not a run saved with --json: {error}",
            path.display()
        ))
    };
    let Version { format } = serde_json::from_str(&text).map_err(not_a_run)?;
    if format != FORMAT {
        return Err(Error::Settings(format!(
            "{} has format {format}; this version reads format {FORMAT}",
            path.display()
        )));
    }
    let mut report: Report = serde_json::from_str(&text).map_err(not_a_run)?;
    report.label = report
        .label
        .or_else(|| Some(path.file_stem()?.to_string_lossy().into_owned()));
    Ok(report)
}
