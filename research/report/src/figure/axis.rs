//! Axes, and the ticks that fit their data.

use super::svg::label;
use crate::text::{escape, number};

pub(super) const LEFT: f64 = 68.0;
pub(super) const RIGHT: f64 = 614.0;
pub(super) const TOP: f64 = 68.0;
pub(super) const BOTTOM: f64 = 320.0;
const GRID: &str = "#e6e9ee";
/// Values beyond these are drawn at the edge, which bounds the number of ticks.
const LARGEST: f64 = 1e15;
const SMALLEST: f64 = 1e-6;

/// An axis for values that are not negative. Its range and ticks follow from the data.
#[derive(Clone, Debug)]
#[must_use]
pub struct Axis {
    label: String,
    logarithmic: bool,
    limit: f64,
}

impl Axis {
    /// An even scale from 0.
    pub fn linear(label: &str) -> Self {
        Self { label: label.to_owned(), logarithmic: false, limit: LARGEST }
    }

    /// A logarithmic scale. 0 is drawn at its low end.
    pub fn log(label: &str) -> Self {
        Self { logarithmic: true, ..Self::linear(label) }
    }

    /// Ends the axis at the first tick from `limit`, so that a long tail does not squeeze the rest.
    pub fn up_to(self, limit: f64) -> Self {
        Self { limit: limit.clamp(SMALLEST, LARGEST), ..self }
    }

    pub(super) fn label(&self) -> &str {
        &self.label
    }

    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale<'_> {
        let positive = values.filter(|value| value.is_finite() && *value >= SMALLEST);
        let range = positive.fold(None, |range, value| {
            let (low, high) = range.unwrap_or((value, value));
            Some((value.min(low), value.max(high)))
        });
        let (low, high) = range.unwrap_or((1.0, 1.0));
        let low = low.min(self.limit);
        let high = high.min(self.limit);
        let ticks = if self.logarithmic { log_ticks(low, high) } else { linear_ticks(high) };
        Scale { axis: self, ticks }
    }
}

fn linear_ticks(high: f64) -> Vec<f64> {
    let decade = 10_f64.powf((high / 7.0).log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|step| step * decade);
    let step = steps.into_iter().find(|step| high / step <= 7.0).unwrap_or(10.0 * decade);
    (0..=(high / step - 1e-9).ceil() as u32).map(|tick| f64::from(tick) * step).collect()
}

fn log_ticks(low: f64, high: f64) -> Vec<f64> {
    let steps: &[f64] = if high / low < 400.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
    let decade = |power| steps.iter().map(move |step| step * 10_f64.powi(power));
    let all: Vec<f64> = (-7..=16).flat_map(decade).collect();
    // Start below the least value, so that its bar has a height.
    let first = all.partition_point(|&tick| tick < low) - 1;
    all[first..=all.partition_point(|&tick| tick < high)].to_vec()
}

/// An axis fitted to its data.
pub(super) struct Scale<'a> {
    axis: &'a Axis,
    ticks: Vec<f64>,
}

impl Scale<'_> {
    pub(super) fn end(&self) -> f64 {
        self.ticks[self.ticks.len() - 1]
    }

    /// How far along the axis `value` lies, from 0 to 1.
    fn share(&self, value: f64) -> f64 {
        let low = self.ticks[0];
        let high = self.end();
        let value = value.max(low).min(high);
        if self.axis.logarithmic { (value / low).ln() / (high / low).ln() } else { value / high }
    }

    pub(super) fn x(&self, value: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * self.share(value)
    }

    pub(super) fn y(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * self.share(value)
    }

    pub(super) fn draw_across(&self) -> String {
        let tick = |&tick: &f64| {
            let x = self.x(tick);
            format!("<path d=\"M{x:.1} {TOP}V{BOTTOM}\" stroke=\"{GRID}\"/>")
                + &label(x, BOTTOM + 18.0, "middle", &brief(tick))
        };
        self.ticks.iter().map(tick).collect::<String>()
            + &label((LEFT + RIGHT) / 2.0, BOTTOM + 38.0, "middle", &self.axis.label)
    }

    pub(super) fn draw_upright(&self) -> String {
        let tick = |&tick: &f64| {
            let y = self.y(tick);
            format!("<path d=\"M{LEFT} {y:.1}H{RIGHT}\" stroke=\"{GRID}\"/>")
                + &label(LEFT - 8.0, y + 4.5, "end", &brief(tick))
        };
        let middle = (TOP + BOTTOM) / 2.0;
        let name = escape(&self.axis.label);
        self.ticks.iter().map(tick).collect::<String>()
            + &format!(
                "<text transform=\"translate(22 {middle}) rotate(-90)\" \
                 text-anchor=\"middle\">{name}</text>\n"
            )
    }
}

fn brief(tick: f64) -> String {
    let units = [(1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (size, unit) = units.into_iter().find(|&(size, _)| tick >= size).unwrap_or((1.0, ""));
    number(tick / size) + unit
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(axis: Axis, values: &[f64]) -> String {
        let ticks = axis.fit(values.iter().copied()).ticks;
        ticks.into_iter().map(brief).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_cover_the_data() {
        assert_eq!(ticks(Axis::linear(""), &[1.0]), "0 0.2 0.4 0.6 0.8 1");
        assert_eq!(ticks(Axis::linear("").up_to(17.0), &[900.0]), "0 5 10 15 20");
        assert_eq!(ticks(Axis::log(""), &[0.0, 1.5, 30.0]), "1 2 5 10 20 50");
        assert_eq!(ticks(Axis::log(""), &[158.0, 2e6]), "100 1k 10k 100k 1M 10M");
    }
}
