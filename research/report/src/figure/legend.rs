//! The names of a figure's series.

use super::style::{Pixel, Style};
use super::svg::{MARGIN, label};
use crate::text::shorten;

/// The legend stands under the axes, three names to a row.
pub(super) struct Legend;

impl Legend {
    /// The length of the line or bar that stands for a series.
    pub(super) const SAMPLE: f64 = 36.0;
    const COLUMNS: usize = 3;
    const COLUMN: f64 = 204.0;
    const TOP: f64 = 382.0;
    const ROW: f64 = 20.0;

    /// The left end of an entry's sample.
    pub(super) fn place(series: usize) -> Pixel {
        let row = series / Self::COLUMNS;
        let column = series % Self::COLUMNS;
        Pixel { x: MARGIN + Self::COLUMN * column as f64, y: Self::TOP + Self::ROW * row as f64 }
    }

    /// The marker and the name that follow an entry's sample.
    pub(super) fn entry(series: usize, name: &str) -> String {
        let Pixel { x, y } = Self::place(series);
        let marker = Style(series).marker(Pixel { x: x + Self::SAMPLE + 6.0, y });
        marker + &label(x + Self::SAMPLE + 16.0, y + 4.5, "start", &shorten(name, 22))
    }

    /// The height of a figure with this many series.
    pub(super) fn bottom(series: usize) -> f64 {
        Self::TOP + Self::ROW * series.div_ceil(Self::COLUMNS) as f64
    }
}
