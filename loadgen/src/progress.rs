//! Live progress on standard error: a bar on a terminal, a line each second in a pipe.

use std::io::IsTerminal;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use crate::terminal;

#[derive(Clone, Copy)]
pub(crate) enum Progress {
    Bar,
    Lines,
    Quiet,
}

pub(crate) struct Meter {
    style: Progress,
    name: String,
    total: u64,
    bar: ProgressBar,
    start: Instant,
    last_line: Instant,
}

impl Progress {
    pub(crate) fn new(quiet: bool) -> Self {
        let draws = std::io::stderr().is_terminal()
            && std::env::var_os("TERM").is_some_and(|term| term != "dumb");
        match (quiet, draws) {
            (true, _) => Self::Quiet,
            (false, true) => Self::Bar,
            (false, false) => Self::Lines,
        }
    }

    pub(crate) fn note(self, text: &str) {
        if !matches!(self, Self::Quiet) {
            terminal::note(text);
        }
    }

    pub(crate) fn meter(self, name: &str, total: u64) -> Meter {
        let bar = match (
            self,
            ProgressStyle::with_template("{prefix} [{bar:10}] {msg}"),
        ) {
            (Self::Bar, Ok(style)) => ProgressBar::new(total)
                .with_style(style.progress_chars("=> "))
                .with_prefix(name.to_owned()),
            _ => ProgressBar::hidden(),
        };
        let now = Instant::now();
        Meter {
            style: self,
            name: name.to_owned(),
            total,
            bar,
            start: now,
            last_line: now,
        }
    }
}

impl Meter {
    pub(crate) fn is_quiet(&self) -> bool {
        matches!(self.style, Progress::Quiet)
    }

    pub(crate) fn show(&mut self, done: u64, detail: &str) {
        let text = format!(
            "{:.0}s {done}/{}, {detail}",
            self.start.elapsed().as_secs_f64(),
            self.total
        );
        match self.style {
            Progress::Bar => {
                self.bar.set_position(done);
                self.bar.set_message(text);
            }
            Progress::Lines if self.last_line.elapsed() >= Duration::from_secs(1) => {
                self.last_line += Duration::from_secs(self.last_line.elapsed().as_secs());
                terminal::note(&format!("{}: {text}", self.name));
            }
            Progress::Lines | Progress::Quiet => {}
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
