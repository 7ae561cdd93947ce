//! The plot: a bar for each rate, with its spread.

use std::path::Path;

use anyhow::{Context, Result};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Bar, Report, Unit, grouped};

pub(super) const TITLE: &str = "Updates per CPU-second: median, least and most";
const ENGINE: RGBColor = RGBColor(0, 114, 178);
const OTHER: RGBColor = RGBColor(150, 150, 150);
const LABEL_WIDTH: u32 = 340;

/// Writes the plot to `path`. Returns whether there was anything to draw.
pub(crate) fn draw(report: &Report, path: &Path) -> Result<bool> {
    let outcomes = report.measures.values();
    let mut bars: Vec<&Bar> = outcomes.flat_map(|outcome| &outcome.bars).collect();
    if bars.is_empty() {
        return Ok(false);
    }
    bars.sort_by(|a, b| a.per_cpu_second.median.total_cmp(&b.per_cpu_second.median));
    std::fs::write(path, svg(&bars)?)
        .with_context(|| format!("cannot write {}", path.display()))?;
    Ok(true)
}

fn svg(bars: &[&Bar]) -> Result<String> {
    let mut svg = String::new();
    let height = 90 + 32 * bars.len() as u32;
    let area = SVGBackend::with_string(&mut svg, (900, height)).into_drawing_area();
    area.fill(&WHITE)?;
    let most = bars.iter().map(|bar| bar.per_cpu_second.most);
    let end = 1.15 * most.fold(1.0, f64::max);
    let mut chart = ChartBuilder::on(&area)
        .caption(TITLE, ("sans-serif", 20))
        .margin(12)
        .x_label_area_size(28)
        .y_label_area_size(LABEL_WIDTH)
        .build_cartesian_2d(0.0..end, -0.5..bars.len() as f64 - 0.5)?;
    let font = |side| TextStyle::from(("sans-serif", 16)).pos(Pos::new(side, VPos::Center));
    chart
        .configure_mesh()
        .disable_y_mesh()
        .disable_y_axis()
        .max_light_lines(0)
        .x_labels(6)
        .x_label_style(("sans-serif", 15))
        .x_label_formatter(&|rate| grouped(*rate))
        .draw()?;
    for (place, bar) in bars.iter().enumerate() {
        let y = place as f64;
        let rate = &bar.per_cpu_second;
        let colour = if bar.is_engine { ENGINE } else { OTHER };
        let corners = [(0.0, y - 0.35), (rate.median, y + 0.35)];
        chart.draw_series([Rectangle::new(corners, colour.filled())])?;
        chart.draw_series([PathElement::new([(rate.least, y), (rate.most, y)], BLACK)])?;
        let (left, middle) = chart.backend_coord(&(0.0, y));
        area.draw_text(&bar.label, &font(HPos::Right), (left - 8, middle))?;
        let (right, _) = chart.backend_coord(&(rate.most, y));
        let value = Unit::PerCpuSecond.bare(rate.median);
        area.draw_text(&value, &font(HPos::Left), (right + 8, middle))?;
    }
    area.present()?;
    drop(chart);
    drop(area);
    Ok(svg)
}
