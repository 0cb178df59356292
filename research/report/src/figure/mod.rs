//! Figures, drawn as SVG.

mod axis;
mod bars;
mod plot;
mod tree;

use std::fmt;

pub use axis::Axis;
pub use bars::Bars;
pub use plot::Plot;
pub use tree::Branch;

use crate::text::{escape, shorten};

const WIDTH: f64 = 640.0;
const INK: &str = "#1c2430";
const FAINT_INK: &str = "#5d6879";
/// After Okabe and Ito, whose colours stay apart for colour-blind readers.
const COLOURS: [&str; 8] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#5d6879", "#000000"];

/// A finished drawing. `Display` writes it as SVG, to stand in a page or in a file of its own.
#[derive(Clone, Debug)]
#[must_use]
pub struct Figure {
    title: String,
    note: String,
    width: f64,
    height: f64,
    body: String,
}

impl Figure {
    /// Adds a line under the title, such as where the data came from.
    pub fn note(self, note: &str) -> Self {
        Self { note: note.to_owned(), ..self }
    }

    fn new(title: &str, width: f64, height: f64, body: String) -> Self {
        Self { title: title.to_owned(), note: String::new(), width, height, body }
    }

    pub(crate) fn is_wide(&self) -> bool {
        self.width > WIDTH
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { width, height, body, .. } = self;
        let (title, note) = (escape(&self.title), escape(&shorten(&self.note, 96)));
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" class="plot" role="img" aria-label="{title}" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="system-ui, sans-serif" font-size="13" fill="{FAINT_INK}">
<rect width="{width}" height="{height}" fill="#fff"/>
<text x="20" y="30" font-size="17" font-weight="600" fill="{INK}">{title}</text>
<text x="20" y="49" font-size="12">{note}</text>
{body}</svg>"##
        )
    }
}

fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

/// Text whose `anchor` (start, middle or end) is at `x`.
fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>\n", escape(text))
}

/// The legend stands under the axes, three names to a row.
struct Legend;

impl Legend {
    const COLUMNS: usize = 3;
    const TOP: f64 = 382.0;
    const ROW: f64 = 20.0;

    /// The left end of an entry's sample, and the middle of its line.
    fn place(series: usize) -> (f64, f64) {
        let (row, column) = (series / Self::COLUMNS, series % Self::COLUMNS);
        (axis::LEFT + 186.0 * column as f64, Self::TOP + Self::ROW * row as f64)
    }

    fn name(series: usize, name: &str) -> String {
        let (x, y) = Self::place(series);
        label(x + 32.0, y + 4.5, "start", &shorten(name, 23))
    }

    /// The height of a figure with this many series.
    fn bottom(series: usize) -> f64 {
        Self::TOP + Self::ROW * series.div_ceil(Self::COLUMNS) as f64
    }
}
