//! Draws line charts as SVG.

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::prelude::*;

/// Okabe and Ito's palette, which colour-blind readers can tell apart, with grey in place of its
/// yellow.
pub(crate) const COLOURS: [(u8, u8, u8); 8] = [
    (0, 114, 178),
    (213, 94, 0),
    (0, 158, 115),
    (204, 121, 167),
    (230, 159, 0),
    (86, 180, 233),
    (0, 0, 0),
    (130, 130, 130),
];

/// Steps between the labels of an axis. More would run into each other on a phone.
const MAX_STEPS: f64 = 5.0;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Stroke {
    Solid,
    Dashed,
    /// Solid, with a dot on each point.
    Marked,
    /// Each line is the top edge of a bar.
    Bars,
}

pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) colour: usize,
    pub(crate) stroke: Stroke,
    /// Lines that are not joined to each other.
    pub(crate) lines: Vec<Vec<(f64, f64)>>,
}

impl Series {
    pub(super) fn points(&self) -> impl Iterator<Item = &(f64, f64)> {
        self.lines.iter().flatten()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    /// The axis starts at zero.
    Linear,
    /// The axis starts at zero, and has ticks on whole numbers only.
    Whole,
    Logarithmic,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    /// The page shows this beside the drawing, where it can wrap.
    pub(crate) title: &'static str,
    pub(super) scale: Scale,
    pub(super) label: fn(f64) -> String,
}

/// An axis fitted to its data. Positions on a logarithmic one are exponents.
#[derive(Clone)]
struct Fitted {
    axis: Axis,
    low: f64,
    high: f64,
    step: f64,
}

impl Axis {
    /// Where `value` lies on the axis. It is clamped, so that a damaged saved run cannot ask for an
    /// endless axis.
    fn position(self, value: f64) -> f64 {
        let value = if value.is_nan() {
            0.0
        } else {
            value.clamp(0.0, 1e15)
        };
        if self.scale == Scale::Logarithmic {
            value.max(1e-3).log10()
        } else {
            value
        }
    }

    fn fit(self, values: impl Iterator<Item = f64>) -> Fitted {
        let (min, max) = values
            .map(|value| self.position(value))
            .fold((f64::MAX, f64::MIN), |(min, max), value| {
                (min.min(value), max.max(value))
            });
        if self.scale == Scale::Logarithmic {
            let decades = (max.ceil() - min.floor()).max(1.0);
            let step = (decades / MAX_STEPS).ceil();
            return Fitted {
                axis: self,
                low: min.floor(),
                high: min.floor() + (decades / step).ceil() * step,
                step,
            };
        }
        let rough = if self.scale == Scale::Whole {
            (max / MAX_STEPS).max(1.0)
        } else {
            max.max(1e-3) / MAX_STEPS
        };
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .map(|digit| digit * power)
            .into_iter()
            .find(|&step| step >= rough)
            .unwrap_or(10.0 * power);
        Fitted {
            axis: self,
            low: 0.0,
            high: (max / step).ceil().max(1.0) * step,
            step,
        }
    }
}

impl Ranged for Fitted {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, (start, end): (i32, i32)) -> i32 {
        start
            + ((position - self.low) / (self.high - self.low) * f64::from(end - start)).round()
                as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, _: Hint) -> Vec<f64> {
        (0..=((self.high - self.low) / self.step).round() as u32)
            .map(|tick| self.low + f64::from(tick) * self.step)
            .collect()
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Fitted {
    fn format_ext(&self, position: &f64) -> String {
        (self.axis.label)(if self.axis.scale == Scale::Logarithmic {
            10f64.powf(*position)
        } else {
            *position
        })
    }
}

/// Returns the SVG, or `None` if there is nothing to draw. The x axis also covers `x_span`.
pub(super) fn draw(x: Axis, y: Axis, series: &[Series], x_span: &[f64]) -> Option<String> {
    let points = || series.iter().flat_map(Series::points);
    points().next()?;
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (480, 230)).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin_top(12)
            .margin_right(38)
            .x_label_area_size(32)
            .y_label_area_size(78)
            .build_cartesian_2d(
                x.fit(points().map(|point| point.0).chain(x_span.iter().copied())),
                y.fit(points().map(|point| point.1)),
            )
            .ok()?;
        let grid = RGBColor(228, 231, 235);
        let ink = RGBColor(82, 90, 100);
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(grid)
            .axis_style(grid)
            .label_style(("sans-serif", 15, &ink))
            .draw()
            .ok()?;
        for series in series {
            draw_series(&mut chart, x, y, series)?;
        }
        area.present().ok()?;
    }
    Some(svg)
}

fn draw_series(
    chart: &mut ChartContext<'_, SVGBackend<'_>, Cartesian2d<Fitted, Fitted>>,
    x: Axis,
    y: Axis,
    series: &Series,
) -> Option<()> {
    let (red, green, blue) = COLOURS[series.colour % COLOURS.len()];
    let colour = RGBColor(red, green, blue);
    let is_marked = series.stroke == Stroke::Marked;
    // The style sheet dashes the thin lines; plotters would draw each dash as an element.
    let width = if series.stroke == Stroke::Dashed {
        1
    } else {
        2
    };
    for line in &series.lines {
        let positions: Vec<_> = line
            .iter()
            .map(|point| (x.position(point.0), y.position(point.1)))
            .collect();
        if let (Stroke::Bars, &[(left, top), (right, _)]) = (series.stroke, &positions[..]) {
            let mut bar = Rectangle::new([(left, top), (right, 0.0)], colour.filled());
            bar.set_margin(0, 0, 1, 0);
            chart.draw_series([bar]).ok()?;
            continue;
        }
        if is_marked || line.len() == 1 {
            let radius = if is_marked { 3 } else { 2 };
            let dot = |&position| Circle::new(position, radius, colour.filled());
            chart.draw_series(positions.iter().map(dot)).ok()?;
        }
        chart
            .draw_series(LineSeries::new(positions, colour.stroke_width(width)))
            .ok()?;
    }
    Some(())
}
