//! Line plots.

use super::axis::{Axis, Scale};
use super::data::{Data, Position};
use super::legend::Legend;
use super::markers::{Curve, Markers};
use super::style::{Pixel, Style, error_bar};
use super::svg::{Figure, WIDTH};
use crate::Estimate;

/// A series this short is a set of measurements, and each gets a marker.
const FEW_POINTS: usize = 16;
/// How many markers any other curve gets.
const SPACED_MARKERS: u32 = 5;
/// Each line is thinner than the one below it, so that coinciding lines all show.
const WIDEST_LINE: f64 = 3.0;
const THINNEST_LINE: f64 = 1.4;

#[derive(Clone, Copy, Debug)]
struct Point {
    x: f64,
    y: Estimate,
}

#[derive(Clone, Debug)]
struct Series {
    name: String,
    points: Vec<Point>,
}

/// Lines over two axes. A series takes its colour, dash and marker from its place, so keep one
/// order across figures.
#[derive(Clone, Debug)]
#[must_use]
pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    is_cdf: bool,
    series: Vec<Series>,
}

impl Plot {
    /// A plot with no lines yet.
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.to_owned(), x, y, is_cdf: false, series: Vec::new() }
    }

    /// A plot for the points of [`Distribution::cdf`](crate::Distribution::cdf).
    pub fn cdf(title: &str, x: Axis) -> Self {
        Self { is_cdf: true, ..Self::new(title, x, Axis::linear("cumulative share")) }
    }

    /// Adds a line through `points`, which are `(x, y)` in ascending order of `x`.
    pub fn series(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.estimates(name, points.into_iter().map(|(x, y)| (x, Estimate::of([y]))))
    }

    /// As [`series`](Self::series), with an error bar at each point.
    pub fn estimates(
        mut self,
        name: &str,
        points: impl IntoIterator<Item = (f64, Estimate)>,
    ) -> Self {
        let points = points.into_iter().map(|(x, y)| Point { x, y });
        let finite = points.filter(|point| point.x.is_finite() && point.y.mean.is_finite());
        self.series.push(Series { name: name.to_owned(), points: finite.collect() });
        self
    }

    /// Draws it.
    pub fn draw(&self) -> Figure {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = self.x.fit(points().map(|point| point.x));
        let y = self.y.fit(points().flat_map(|point| [point.y.mean, point.y.high()]));
        let mut body = x.draw_across() + &y.draw_upright();
        // All markers lie above all lines.
        let mut top = String::new();
        let mut markers = Markers::default();
        for (index, series) in self.series.iter().enumerate() {
            let shown = series.points.iter().filter(|point| point.x <= x.end());
            let pixels = shown.map(|point| Pixel { x: x.x(point.x), y: y.y(point.y.mean) });
            let curve = Curve::new(pixels.collect());
            body += &self.line(index, &curve, &self.error_bars(index, &x, &y));
            for offset in self.marker_offsets(index, &curve) {
                top.extend(markers.place(&curve, offset).map(|place| Style(index).marker(place)));
            }
        }
        Figure::new(&self.title, WIDTH, Legend::bottom(self.series.len()), body + &top, self.data())
    }

    fn marker_offsets(&self, index: usize, curve: &Curve) -> Vec<f64> {
        if !self.is_cdf && curve.corners().len() <= FEW_POINTS {
            return curve.corner_offsets();
        }
        curve.even_offsets(SPACED_MARKERS, (index as f64 + 0.5) / self.series.len() as f64)
    }

    fn error_bars(&self, index: usize, x: &Scale, y: &Scale) -> String {
        let colour = Style(index).colour();
        let bar = |point: &Point| {
            error_bar(x.x(point.x), y.y(point.y.low()), y.y(point.y.high()), colour)
        };
        self.series[index].points.iter().filter(|point| point.x <= x.end()).map(bar).collect()
    }

    fn line(&self, index: usize, curve: &Curve, error_bars: &str) -> String {
        let style = Style(index);
        let depth = index as f64 / (self.series.len() - 1).max(1) as f64;
        let width = WIDEST_LINE - (WIDEST_LINE - THINNEST_LINE) * depth;
        let corners = curve.corners().iter();
        let through: String = corners.map(|Pixel { x, y }| format!("{x:.1},{y:.1} ")).collect();
        let Pixel { x, y } = Legend::place(index);
        format!(
            "<g class=\"series\"><g fill=\"none\" stroke=\"{}\" stroke-width=\"{width:.1}\" \
             stroke-linejoin=\"round\" stroke-dasharray=\"{}\"><polyline points=\"{through}\"/>\
             <path d=\"M{x} {y}h{}\"/></g>{error_bars}{}</g>\n",
            style.colour(),
            style.dashes(),
            Legend::SAMPLE,
            Legend::entry(index, &self.series[index].name),
        )
    }

    fn data(&self) -> Data {
        let mut data = Data::new("series", self.x.label(), self.y.label());
        for Series { name, points } in &self.series {
            for point in points {
                data.push(name, Position::Number(point.x), point.y);
            }
        }
        data
    }
}
