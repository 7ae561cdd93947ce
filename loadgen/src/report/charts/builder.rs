//! Names and colours the series of a chart.

use super::plot::{Series, Stroke};

/// Collects the series of one chart. Overlaid runs have a colour each; a lone run has one per series.
pub(super) struct Builder<'a> {
    pub(super) names: &'a [String],
    pub(super) series: Vec<Series>,
}

impl Builder<'_> {
    pub(super) fn add(
        &mut self,
        run: usize,
        what: &str,
        stroke: Stroke,
        lines: Vec<Vec<(f64, f64)>>,
    ) {
        if lines.iter().all(Vec::is_empty) {
            return;
        }
        let (name, colour) = match self.names {
            [_] => (what.to_owned(), self.series.len()),
            names => (format!("{}: {what}", names[run]), run),
        };
        self.series.push(Series {
            name,
            colour,
            stroke,
            lines,
        });
    }

    pub(super) fn is_overlay(&self) -> bool {
        self.names.len() > 1
    }
}
