//! Line plots.

use super::axis::{Axis, Scale};
use super::legend::Legend;
use super::svg::{Figure, WIDTH, colour};

/// Lines often coincide; dashes let the one below show.
const DASHES: [&str; 4] = ["none", "none", "8 4", "3 3"];
/// A series this short is a set of measurements, and each gets a dot.
const FEW_POINTS: usize = 16;

/// Lines over two axes. A series takes its colour from its place, so keep one order across figures.
#[derive(Clone, Debug)]
#[must_use]
pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    dots: bool,
    series: Vec<(String, Vec<(f64, f64)>)>,
}

impl Plot {
    /// A plot with no lines yet.
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self { title: title.to_owned(), x, y, dots: true, series: Vec::new() }
    }

    /// A plot for the points of [`Distribution::cdf`](crate::Distribution::cdf).
    pub fn cdf(title: &str, x: Axis) -> Self {
        Self { dots: false, ..Self::new(title, x, Axis::linear("cumulative share")) }
    }

    /// Adds a line through `points`, which are `(x, y)` in ascending order of `x`.
    pub fn series(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let finite = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite());
        self.series.push((name.to_owned(), finite.collect()));
        self
    }

    /// Draws it.
    pub fn draw(&self) -> Figure {
        let points = || self.series.iter().flat_map(|(_, points)| points);
        let x = self.x.fit(points().map(|point| point.0));
        let y = self.y.fit(points().map(|point| point.1));
        let mut body = x.draw_across() + &y.draw_upright();
        // Last to first, so that the first series lies on top.
        body.extend((0..self.series.len()).rev().map(|series| self.line(series, &x, &y)));
        Figure::new(&self.title, WIDTH, Legend::bottom(self.series.len()), body)
    }

    fn line(&self, series: usize, x: &Scale, y: &Scale) -> String {
        let (name, points) = &self.series[series];
        let colour = colour(series);
        let dashes = DASHES[series % DASHES.len()];
        let shown = points.iter().filter(|point| point.0 <= x.end());
        let shown: Vec<_> = shown.map(|point| (x.x(point.0), y.y(point.1))).collect();
        let through: String = shown.iter().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        let dot = |(x, y): &(f64, f64)| {
            format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"3.5\" fill=\"{colour}\"/>")
        };
        let dotted = shown.iter().filter(|_| self.dots && shown.len() <= FEW_POINTS);
        let (left, middle) = Legend::place(series);
        format!(
            "<g class=\"series\"><g fill=\"none\" stroke=\"{colour}\" stroke-width=\"2.2\" \
             stroke-linejoin=\"round\" stroke-dasharray=\"{dashes}\">\
             <polyline points=\"{through}\"/><path d=\"M{left} {middle}h26\"/></g>{}{}</g>\n",
            dotted.map(dot).collect::<String>(),
            Legend::name(series, name),
        )
    }
}
