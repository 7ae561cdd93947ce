//! The command line, and the run that it asks for.

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::{Parser, value_parser};

use crate::lab::{Lab, Size};
use crate::measures::Measure;
use crate::report::{self, Outcome, Report};

/// Measures srp-engine on this machine, beside aws-lc-rs, Knot DNS, BIND, Avahi and python-zeroconf.
///
/// The exit status is 0 if every measure could be taken, whether or not its target was met; 1 if
/// one could not; 2 for wrong usage.
#[derive(Parser)]
#[command(name = "srp-bench", version)]
pub(crate) struct Cli {
    /// What to measure [default: everything]
    #[arg(value_name = "MEASURE")]
    measures: Vec<Measure>,
    /// A tenth of the devices, shorter runs and 3 rounds
    #[arg(long)]
    quick: bool,
    /// Interleaved runs of each side of a comparison [default: 5]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=99))]
    rounds: Option<u32>,
    /// Devices in a fleet; the large fleets have 10 and 100 times as many [default: 10000]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(10..=20_000))]
    devices: Option<u32>,
    /// Keep state, logs, results and unpacked peers here; it should be on a real disk [default: target/srp-bench]
    #[arg(long, value_name = "DIR")]
    work_dir: Option<PathBuf>,
    /// Save every sample here [default: results.json in the work directory]
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Draw the plot here [default: results.svg in the work directory]
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Start from saved results, and take again only the measures that are named
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// Have `throughput`, `queries` and `durable` also compare with the engine in this other build of srp-bench
    #[arg(long, value_name = "PROGRAM", conflicts_with = "update_docs")]
    against: Option<PathBuf>,
    /// Print the tables as Markdown
    #[arg(long)]
    markdown: bool,
    /// Rewrite the tables in this page, and the plot beside it
    #[arg(long, value_name = "PAGE", num_args = 0..=1, require_equals = true, default_missing_value = "docs/performance.md")]
    update_docs: Option<PathBuf>,
}

impl Cli {
    pub(crate) fn run(self) -> Result<ExitCode> {
        if let Some(page) = &self.update_docs {
            // Before the run, so that a wrong path costs no time.
            report::page::check(page)?;
        }
        let mut lab = Lab::new(self.size(), self.work_dir.clone())?;
        let mut report = match &self.from {
            Some(path) => Report::load(path)?,
            None => Report::new(&lab),
        };
        let measures = match (self.measures.as_slice(), &self.from) {
            ([], None) => Measure::all_allowed(),
            (named, _) => named.to_vec(),
        };
        if let Some(program) = &self.against {
            let comparable = [Measure::Throughput, Measure::Queries, Measure::Durable];
            ensure!(
                comparable.iter().any(|one| measures.contains(one)),
                "--against needs the measure throughput, queries or durable"
            );
            let whole = program.canonicalize();
            lab.other_build =
                Some(whole.with_context(|| format!("cannot find {}", program.display()))?);
        }
        let json = self.json.unwrap_or(lab.work_dir.join("results.json"));
        for &measure in &measures {
            report.check_continues_in(&lab)?;
            eprint!("{measure} ... ");
            let start = Instant::now();
            let outcome = measure.take(&lab).unwrap_or_else(Outcome::failed);
            let verb = outcome.error.as_ref().map_or("took", |_| "FAILED after");
            eprintln!("{verb} {:.0} s", start.elapsed().as_secs_f64());
            report.measures.insert(measure, outcome);
            // After each measure, so that an interrupted run keeps what it has.
            report.save(&json)?;
            if measures.last() == Some(&measure) {
                eprintln!("saved {}", json.display());
            }
        }

        let tables = match self.markdown {
            true => report::tables::markdown(&report),
            false => report::tables::text(&report),
        };
        std::io::stdout()
            .write_all(tables.as_bytes())
            .context("cannot print the tables")?;
        let svg = self.svg.unwrap_or(lab.work_dir.join("results.svg"));
        report::plot::draw(&report, &svg)?;
        if report.failures().next().is_some() {
            if self.update_docs.is_some() {
                eprintln!("the page was left as it is, because a measure failed");
            }
            return Ok(ExitCode::FAILURE);
        }
        if let Some(page) = &self.update_docs {
            report::page::rewrite(page, &report)?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn size(&self) -> Size {
        let usual = if self.quick { Size::QUICK } else { Size::FULL };
        Size {
            devices: self.devices.unwrap_or(usual.devices),
            rounds: self.rounds.unwrap_or(usual.rounds),
            ..usual
        }
    }
}
