//! `report`: draws runs that were saved as JSON.

use std::path::Path;

use crate::cli::ReportArgs;
use crate::error::{Error, Result};
use crate::input::read_text;
use crate::limits::{MAX_OVERLAID_RUNS, MAX_RUN_FILE_BYTES};
use crate::output;
use crate::report::{csv, html, text};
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
    check_outputs(args)?;
    if let Some(path) = &args.html {
        output::save(path, html::render(&runs).as_bytes())?;
    }
    if let Some(path) = &args.csv {
        output::save(path, csv::render(&runs).as_bytes())?;
    }
    if args.html.is_none() && args.csv.is_none() {
        let summaries: Vec<_> = runs.iter().map(text::render).collect();
        terminal::print(&summaries.join("\n\n"));
    }
    Ok(true)
}

fn check_outputs(args: &ReportArgs) -> Result<()> {
    let mut taken: Vec<_> = args.runs.iter().map(|run| (run, "a saved run")).collect();
    for (flag, path) in [("--html", &args.html), ("--csv", &args.csv)] {
        let Some(path) = path else { continue };
        if let Some((_, what)) = taken
            .iter()
            .find(|(other, _)| output::is_same_file(other, path))
        {
            let path = path.display();
            return Err(Error::Settings(format!(
                "{flag} {path} would overwrite {what}"
            )));
        }
        output::check_writable(path)?;
        taken.push((path, "another output"));
    }
    Ok(())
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
