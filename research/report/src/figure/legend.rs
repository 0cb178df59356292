//! The names of a figure's series.

use super::axis;
use super::svg::label;
use crate::text::shorten;

/// The legend stands under the axes, three names to a row.
pub(super) struct Legend;

impl Legend {
    const COLUMNS: usize = 3;
    const TOP: f64 = 382.0;
    const ROW: f64 = 20.0;

    /// The left end of an entry's sample, and the middle of its line.
    pub(super) fn place(series: usize) -> (f64, f64) {
        let row = series / Self::COLUMNS;
        let column = series % Self::COLUMNS;
        (axis::LEFT + 186.0 * column as f64, Self::TOP + Self::ROW * row as f64)
    }

    pub(super) fn name(series: usize, name: &str) -> String {
        let (x, y) = Self::place(series);
        label(x + 32.0, y + 4.5, "start", &shorten(name, 23))
    }

    /// The height of a figure with this many series.
    pub(super) fn bottom(series: usize) -> f64 {
        Self::TOP + Self::ROW * series.div_ceil(Self::COLUMNS) as f64
    }
}
