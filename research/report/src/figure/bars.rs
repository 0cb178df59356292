//! Bar charts.

use super::axis::{Axis, BOTTOM, LEFT, RIGHT, Scale};
use super::data::{Data, Position};
use super::legend::Legend;
use super::style::{Pixel, Style, error_bar};
use super::svg::{Figure, INK, WIDTH, label};
use crate::Estimate;
use crate::text::{escape, number, shorten};

/// How far above its bar a marker stands.
const MARKER_LIFT: f64 = 8.0;
/// Bars are pale enough for an error bar to show on the darkest.
const OPACITY: f64 = 0.7;

#[derive(Clone, Debug)]
struct Series {
    name: String,
    values: Vec<Estimate>,
}

/// Groups of bars, such as the levels of a tree, with one bar in each for every series.
///
/// Each bar has the marker of its series above it, which names it in grey and at a height of 0.
#[derive(Clone, Debug)]
#[must_use]
pub struct Bars {
    title: String,
    y: Axis,
    groups: Vec<String>,
    series: Vec<Series>,
}

impl Bars {
    /// A chart with no bars yet.
    pub fn new(title: &str, y: Axis, groups: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let groups = groups.into_iter().map(Into::into).collect();
        Self { title: title.to_owned(), y, groups, series: Vec::new() }
    }

    /// Adds a series, with its value in each group.
    pub fn series(self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.estimates(name, values.into_iter().map(|value| Estimate::of([value])))
    }

    /// As [`series`](Self::series), with an error bar on each value.
    pub fn estimates(mut self, name: &str, values: impl IntoIterator<Item = Estimate>) -> Self {
        let values = values.into_iter().take(self.groups.len()).collect();
        self.series.push(Series { name: name.to_owned(), values });
        self
    }

    /// Draws it.
    pub fn draw(&self) -> Figure {
        let values = self.series.iter().flat_map(|series| &series.values);
        let y = self.y.fit(values.flat_map(|value| [value.mean, value.high()]));
        let mut body = y.draw_upright();
        let room = ((self.group_width() / 7.0) as usize).max(2);
        for (group, name) in self.groups.iter().enumerate() {
            body += &label(self.middle(group), BOTTOM + 20.0, "middle", &shorten(name, room));
        }
        body.extend((0..self.series.len()).map(|series| self.bars(series, &y)));
        Figure::new(&self.title, WIDTH, Legend::bottom(self.series.len()), body, self.data())
    }

    fn group_width(&self) -> f64 {
        (RIGHT - LEFT) / self.groups.len().max(1) as f64
    }

    fn middle(&self, group: usize) -> f64 {
        LEFT + self.group_width() * (group as f64 + 0.5)
    }

    fn bars(&self, index: usize, scale: &Scale) -> String {
        let Series { name, values } = &self.series[index];
        let style = Style(index);
        let colour = style.colour();
        let pitch = (self.group_width() * 0.8 / self.series.len() as f64).min(56.0);
        let offset = pitch * (index as f64 + 0.5 - self.series.len() as f64 / 2.0);
        let width = pitch * 0.9;
        let mut bars = String::new();
        for (group, value) in values.iter().enumerate().filter(|(_, value)| value.runs > 0) {
            let x = self.middle(group) + offset;
            let high = scale.y(value.high());
            bars += &format!(
                "<path d=\"M{:.1} {BOTTOM}V{:.1}h{width:.1}V{BOTTOM}z\" fill=\"{colour}\" \
                 fill-opacity=\"{OPACITY}\"><title>{}: {}</title></path>",
                x - width / 2.0,
                scale.y(value.mean),
                escape(name),
                value.text(number),
            );
            bars += &error_bar(x, scale.y(value.low()), high, INK);
            bars += &style.marker(Pixel { x, y: high - MARKER_LIFT });
        }
        let Pixel { x, y } = Legend::place(index);
        format!(
            "<g class=\"series\">{bars}<path d=\"M{x} {y}h{}\" stroke=\"{colour}\" \
             stroke-opacity=\"{OPACITY}\" stroke-width=\"10\"/>{}</g>\n",
            Legend::SAMPLE - 2.0,
            Legend::entry(index, name),
        )
    }

    fn data(&self) -> Data {
        let mut data = Data::new("series", "group", self.y.label());
        for Series { name, values } in &self.series {
            for (group, &value) in self.groups.iter().zip(values) {
                data.push(name, Position::Name(group.clone()), value);
            }
        }
        data
    }
}
