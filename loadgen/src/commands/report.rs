//! `report`: draws runs that were saved as JSON.

use std::path::Path;

use crate::cli::ReportArgs;
use crate::error::{Error, Result};
use crate::input::read_text;
use crate::limits::{MAX_ENGINE_LOG_BYTES, MAX_OVERLAID_RUNS, MAX_RUN_FILE_BYTES};
use crate::output;
use crate::report::engine_log::{self, EngineView};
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
    let engine = match &args.engine_log {
        Some(path) => engine_views(path, &runs)?,
        None => Vec::new(),
    };
    if let Some(path) = &args.html {
        output::save(path, html::render(&runs, &engine).as_bytes())?;
    }
    if let Some(path) = &args.csv {
        output::save(path, csv::render(&runs).as_bytes())?;
    }
    if args.html.is_none() && args.csv.is_none() {
        let mut summaries: Vec<_> = runs.iter().map(text::render).collect();
        for view in &engine {
            summaries[view.run] += &format!("\n\n{}", text::beside_engine(&runs[view.run], view));
        }
        terminal::print(&summaries.join("\n\n"));
    }
    Ok(true)
}

fn engine_views(path: &Path, runs: &[Report]) -> Result<Vec<EngineView>> {
    let log = read_text(path, MAX_ENGINE_LOG_BYTES)?;
    let path = path.display();
    let views = engine_log::views(&log, runs)
        .map_err(|cause| Error::Settings(format!("cannot use {path}: {cause}")))?;
    for (position, run) in runs.iter().enumerate() {
        if views.iter().all(|view| view.run != position) {
            let name = terminal::one_line(run.name());
            terminal::note(&format!(
                "note: {path} has no update from the time of {name}"
            ));
        }
    }
    Ok(views)
}

fn check_outputs(args: &ReportArgs) -> Result<()> {
    let mut taken: Vec<_> = args.runs.iter().map(|run| (run, "a saved run")).collect();
    taken.extend(args.engine_log.iter().map(|log| (log, "the engine's log")));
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
    if text.starts_with('#') && text.contains(",HIST") {
        return Err(Error::Settings(format!(
            "{} is an interval log; give a run saved with --json, and the engine's log after --engine-log",
            path.display()
        )));
    }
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
