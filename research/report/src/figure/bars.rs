//! Bar charts.

use super::axis::{Axis, BOTTOM, LEFT, RIGHT, Scale};
use super::legend::Legend;
use super::svg::{Figure, WIDTH, colour, label};
use crate::text::{escape, number, shorten};

/// Groups of bars, such as the levels of a tree, with one bar in each for every series.
#[derive(Clone, Debug)]
#[must_use]
pub struct Bars {
    title: String,
    y: Axis,
    groups: Vec<String>,
    series: Vec<(String, Vec<f64>)>,
}

impl Bars {
    /// A chart with no bars yet.
    pub fn new(title: &str, y: Axis, groups: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let groups = groups.into_iter().map(Into::into).collect();
        Self { title: title.to_owned(), y, groups, series: Vec::new() }
    }

    /// Adds a series, with its value in each group.
    pub fn series(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.series.push((name.to_owned(), values.into_iter().take(self.groups.len()).collect()));
        self
    }

    /// Draws it.
    pub fn draw(&self) -> Figure {
        let y = self.y.fit(self.series.iter().flat_map(|(_, values)| values).copied());
        let mut body = y.draw_upright();
        let room = ((self.group_width() / 7.0) as usize).max(2);
        for (group, name) in self.groups.iter().enumerate() {
            let middle = LEFT + self.group_width() * (group as f64 + 0.5);
            body += &label(middle, BOTTOM + 20.0, "middle", &shorten(name, room));
        }
        body.extend((0..self.series.len()).map(|series| self.bars(series, &y)));
        Figure::new(&self.title, WIDTH, Legend::bottom(self.series.len()), body)
    }

    fn group_width(&self) -> f64 {
        (RIGHT - LEFT) / self.groups.len().max(1) as f64
    }

    fn bars(&self, series: usize, y: &Scale) -> String {
        let (name, values) = &self.series[series];
        let colour = colour(series);
        let pitch = (self.group_width() * 0.8 / self.series.len() as f64).min(56.0);
        let offset = pitch * (series as f64 - self.series.len() as f64 / 2.0);
        let bar = |(group, &value): (usize, &f64)| {
            let x = LEFT + self.group_width() * (group as f64 + 0.5) + offset + pitch * 0.05;
            let top = y.y(value);
            let width = pitch * 0.9;
            format!(
                "<path d=\"M{x:.1} {BOTTOM}V{top:.1}h{width:.1}V{BOTTOM}z\" fill=\"{colour}\">\
                 <title>{}: {}</title></path>",
                escape(name),
                number(value),
            )
        };
        let (left, middle) = Legend::place(series);
        format!(
            "<g class=\"series\">{}<path d=\"M{left} {middle}h26\" stroke=\"{colour}\" \
             stroke-width=\"10\"/>{}</g>\n",
            values.iter().enumerate().map(bar).collect::<String>(),
            Legend::name(series, name),
        )
    }
}
