//! Line and point charts, as SVG text.

use std::ops::Range;

use plotters::coord::Shift;
use plotters::prelude::*;

const WIDTH: u32 = 720;
/// The width of each of several charts in a row.
const PANEL_WIDTH: u32 = 440;
const HEIGHT: u32 = 440;
/// plotters rounds to whole units, which makes curves wobble. So a pixel is this many units.
const PX: i32 = 8;
const TITLE_FONT: (&str, i32) = ("sans-serif", 20 * PX);
const FONT: (&str, i32) = ("sans-serif", 16 * PX);
/// Okabe and Ito's colours, which readers with colour blindness can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];

/// How a series is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mark {
    /// A line in the next colour.
    Line,
    /// A dot for each point, in the next colour.
    Points,
    /// A dashed black line, for a limit or a planned value.
    Reference,
}

/// Named series on linear axes. The vertical axis includes zero.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    x_label: String,
    y_label: String,
    series: Vec<Series>,
}

#[derive(Clone, Debug)]
struct Series {
    name: String,
    mark: Mark,
    points: Vec<(f64, f64)>,
    /// Lines from one end of an interval to the other.
    intervals: Vec<[(f64, f64); 2]>,
}

impl Chart {
    /// A chart with no series yet.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let [title, x_label, y_label] = [title, x_label, y_label].map(printable);
        Self { title, x_label, y_label, series: Vec::new() }
    }

    /// Adds a series of (x, y), leaving out any point that is not finite.
    #[must_use]
    pub fn with(
        mut self,
        name: &str,
        mark: Mark,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let points = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect();
        self.series.push(Series { name: printable(name), mark, points, intervals: Vec::new() });
        self
    }

    /// Draws intervals in the colour of the last series, each as a line between its two ends. One
    /// that is not finite is left out.
    #[must_use]
    pub fn with_intervals(mut self, intervals: impl IntoIterator<Item = [(f64, f64); 2]>) -> Self {
        let is_finite = |ends: &[(f64, f64); 2]| ends.iter().all(|(x, y)| (x + y).is_finite());
        if let Some(series) = self.series.last_mut() {
            series.intervals.extend(intervals.into_iter().filter(is_finite));
        }
        self
    }

    /// An `<svg>` element, which can be saved as a file or put into HTML.
    pub fn to_svg(&self) -> String {
        Self::row_to_svg(std::slice::from_ref(self))
    }

    /// Several charts side by side, in one `<svg>` element.
    pub fn row_to_svg(charts: &[Self]) -> String {
        let width = WIDTH.max(PANEL_WIDTH * charts.len() as u32);
        let mut svg = String::new();
        let units = (width * PX as u32, HEIGHT * PX as u32);
        Self::draw_row(charts, SVGBackend::with_string(&mut svg, units).into_drawing_area())
            .expect("drawing into a string does no I/O");
        let size = |width, height| format!(r#"width="{width}" height="{height}""#);
        svg.replacen(&size(units.0, units.1), &size(width, HEIGHT), 1)
    }

    fn draw_row(charts: &[Self], canvas: Canvas) -> Drawn {
        canvas.fill(&WHITE)?;
        let panels = canvas.split_evenly((1, charts.len().max(1)));
        charts.iter().zip(&panels).try_for_each(|(chart, panel)| chart.draw(panel))?;
        canvas.present()
    }

    fn draw(&self, canvas: &Canvas) -> Drawn {
        let points =
            || self.series.iter().flat_map(|s| s.points.iter().chain(s.intervals.as_flattened()));
        let xs = span(points().map(|point| point.0));
        let ys = span(points().map(|point| point.1).chain([0.0]));
        let falls = self.series.iter().all(|series| match series.points[..] {
            [(left, first), .., (right, last)] => (right - left) * (last - first) <= 0.0,
            _ => true,
        });
        let mut chart = ChartBuilder::on(canvas)
            .caption(&self.title, TITLE_FONT)
            .margin(14 * PX)
            .x_label_area_size(44 * PX)
            .y_label_area_size(60 * PX)
            .build_cartesian_2d(xs, ys)?;
        (chart.configure_mesh().x_desc(&self.x_label).y_desc(&self.y_label))
            .label_style(FONT)
            .x_labels(7)
            .max_light_lines(0)
            .bold_line_style(RGBColor(228, 228, 228).stroke_width(PX as u32))
            .axis_style(BLACK.stroke_width(PX as u32))
            .set_all_tick_mark_size(5 * PX)
            .draw()?;

        let mut colours = COLOURS.iter().cycle();
        for Series { name, mark, points, intervals } in &self.series {
            let colour = if *mark == Mark::Reference { None } else { colours.next() };
            let colour = *colour.unwrap_or(&BLACK);
            let points = points.iter().copied();
            let stroke = colour.stroke_width(2 * PX as u32);
            let line = move |(x, y), from: i32, to: i32| {
                PathElement::new([(x + from * PX, y), (x + to * PX, y)], stroke)
            };
            let dot = move |at| Circle::new(at, 4 * PX, colour.filled());
            for &[from, to] in intervals.iter().filter(|[from, to]| from != to) {
                let (x, y) = if from.0 == to.0 { (4 * PX, 0) } else { (0, 4 * PX) };
                let cap = |at| EmptyElement::at(at) + PathElement::new([(-x, -y), (x, y)], stroke);
                chart.draw_series([PathElement::new([from, to], stroke)])?;
                chart.draw_series([from, to].map(cap))?;
            }
            match mark {
                Mark::Line => chart
                    .draw_series(LineSeries::new(points, stroke))?
                    .legend(move |at| line(at, 0, 20)),
                Mark::Reference => chart
                    .draw_series(DashedLineSeries::new(points, 7 * PX, 5 * PX, stroke))?
                    .legend(move |at| {
                        EmptyElement::at(at) + line((0, 0), 0, 7) + line((0, 0), 13, 20)
                    }),
                Mark::Points => chart
                    .draw_series(points.map(|at| Circle::new(at, 4 * PX, colour.filled())))?
                    .legend(move |(x, y)| dot((x + 10 * PX, y))),
            }
            .label(name);
        }
        let corner =
            if falls { SeriesLabelPosition::UpperRight } else { SeriesLabelPosition::UpperLeft };
        (chart.configure_series_labels().position(corner))
            .label_font(FONT)
            .margin(10 * PX)
            .legend_area_size(28 * PX)
            .background_style(WHITE.mix(0.85))
            .draw()
    }
}

type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// The range of some values, with a margin above, and never empty.
fn span(values: impl Iterator<Item = f64>) -> Range<f64> {
    let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    match ends.unwrap_or_default() {
        (low, high) if high - low > 1e-9 * high.abs() => low..high + (high - low) / 40.0,
        (0.0, _) => 0.0..1.0,
        (only, _) => only - only.abs() / 2.0..only + only.abs() / 2.0,
    }
}

/// XML has no way to write a control character.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn points_are_drawn_and_names_are_escaped() {
        let points = [(0.0, 1.0), (0.5, f64::NAN), (0.25, 0.5), (1.0, 0.0)];
        let svg = Chart::new("title", "x", "y").with("<a&b>\0", Mark::Points, points).to_svg();
        assert!(svg.starts_with(r#"<svg width="720""#));
        assert!(svg.trim_end().ends_with("</svg>"));
        assert!(svg.contains("&lt;a&amp;b&gt;"));
        assert!(!svg.contains('\0'));
        assert_eq!(svg.matches("<circle").count(), 3 + 1, "three points and the legend's");
    }

    #[test]
    fn an_interval_is_a_line_with_two_caps() {
        let chart = Chart::new("title", "x", "y").with("a", Mark::Points, [(0.0, 0.0), (1.0, 1.0)]);
        let intervals = [[(1.0, 0.9), (1.0, 1.0)], [(0.0, f64::NAN), (0.0, 0.1)]];
        let lines = |chart: Chart| chart.to_svg().matches("<polyline").count();
        assert_eq!(lines(chart.clone().with_intervals(intervals)), lines(chart) + 3);
    }

    #[test]
    fn charts_without_extent_are_drawn() {
        for points in [&[][..], &[(0.0, 0.0)], &[(-3.0, 2.0), (-3.0, 2.0)]] {
            for mark in [Mark::Line, Mark::Points, Mark::Reference] {
                let chart = Chart::new("title", "x", "y").with("series", mark, points.to_vec());
                assert_eq!(Chart::row_to_svg(&[chart.clone(), chart]).matches("series").count(), 2);
            }
        }
    }
}
