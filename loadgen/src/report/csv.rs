//! The intervals of every phase, as one table for a spreadsheet.

use std::fmt::Write;

use super::summary;
use crate::limits::MAX_CSV_CELL_CHARS;
use crate::results::Report;
use crate::terminal::one_line;

const HEADER: &str = "verdict,run,phase,measured,unix_s,start_s,length_s,\
                      sent,accepted,errors,lost,p50_us,p99_us\r\n";

pub(crate) fn render(runs: &[Report]) -> String {
    let mut table = HEADER.to_owned();
    for run in runs {
        let verdict = summary::verdict_word(run);
        let name = text(run.name());
        for phase in &run.phases {
            let same = format!("{verdict},{name},{},{}", text(&phase.name), phase.measured);
            for (position, sample) in phase.timeline.iter().enumerate() {
                let begins_s = position as f64 * phase.interval_s;
                let length_s = phase.interval_s.min(phase.duration_s - begins_s);
                let start_s = phase.start_s + begins_s;
                let unix_s = run.started_unix_ms as f64 / 1e3 + start_s;
                // An interval in which no update ended has no latency, and a 0 would be plotted.
                let latency = match sample.p99_us {
                    0 => ",".to_owned(),
                    p99_us => format!("{},{p99_us}", sample.p50_us),
                };
                let _ = write!(
                    table,
                    "{same},{unix_s:.3},{start_s:.6},{length_s:.6},{},{},{},{},{latency}\r\n",
                    sample.sent, sample.accepted, sample.errors, sample.lost
                );
            }
        }
    }
    table
}

/// A cell that a spreadsheet takes for text. Quotes alone do not keep it from running a formula,
/// so an apostrophe goes before whatever could begin one.
fn text(text: &str) -> String {
    let line: String = one_line(text).chars().take(MAX_CSV_CELL_CHARS).collect();
    let is_formula = line.trim_start().starts_with(['=', '+', '-', '@']);
    let guard = if is_formula { "'" } else { "" };
    format!("\"{guard}{}\"", line.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_stays_text_and_stays_in_its_cell() {
        for (text, cell) in [
            ("=1+1", r#""'=1+1""#),
            ("+1", r#""'+1""#),
            ("-1", r#""'-1""#),
            ("@SUM(A1)", r#""'@SUM(A1)""#),
            ("  =1", r#""'  =1""#),
            ("\t=1", r#""\t=1""#),
            ("a\r\n=1", r#""a\r\n=1""#),
            ("a\",=1", r#""a"",=1""#),
            ("two-step", r#""two-step""#),
        ] {
            assert_eq!(super::text(text), cell);
        }
    }
}
