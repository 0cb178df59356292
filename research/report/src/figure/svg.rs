//! The frame, colours and text that all figures share.

use std::fmt;

use crate::text::{escape, shorten};

pub(super) const WIDTH: f64 = 640.0;
pub(super) const INK: &str = "#1c2430";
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

    pub(super) fn new(title: &str, width: f64, height: f64, body: String) -> Self {
        Self { title: title.to_owned(), note: String::new(), width, height, body }
    }

    pub(crate) fn is_wide(&self) -> bool {
        self.width > WIDTH
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { width, height, body, .. } = self;
        let title = escape(&self.title);
        let note = escape(&shorten(&self.note, 96));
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

pub(super) fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

/// Text whose `anchor` (start, middle or end) is at `x`.
pub(super) fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>\n", escape(text))
}
