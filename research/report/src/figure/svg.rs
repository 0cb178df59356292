//! The frame and text that all figures share.

use std::fmt;
use std::io::{self, Write};

use super::data::Data;
use crate::Provenance;
use crate::text::{escape, shorten};

pub(super) const WIDTH: f64 = 640.0;
pub(super) const MARGIN: f64 = 20.0;
pub(super) const INK: &str = "#1c2430";
const FAINT_INK: &str = "#455062";
/// The baseline of the first line under the title, and the distance to each next one.
const FIRST_LINE: f64 = 49.0;
const LINE_HEIGHT: f64 = 15.0;
/// How many characters fit one of those lines.
const LINE_LENGTH: usize = 96;

/// A finished drawing. `Display` writes it as SVG, to stand in a page or in a file of its own.
#[derive(Clone, Debug)]
#[must_use]
pub struct Figure {
    title: String,
    note: String,
    basis: Provenance,
    width: f64,
    height: f64,
    body: String,
    data: Data,
}

impl Figure {
    /// Adds a line under the title, such as where the data came from.
    pub fn note(self, note: &str) -> Self {
        Self { note: note.to_owned(), ..self }
    }

    /// Says under the title, and in the CSV, what was measured, modelled or fitted.
    pub fn basis(self, basis: &Provenance) -> Self {
        Self { basis: basis.clone(), ..self }
    }

    pub(super) fn new(title: &str, width: f64, height: f64, body: String, data: Data) -> Self {
        let title = title.to_owned();
        Self { title, note: String::new(), basis: Provenance::default(), width, height, body, data }
    }

    pub(crate) fn is_wide(&self) -> bool {
        self.width > WIDTH
    }

    /// The title in small letters, digits and hyphens.
    pub(crate) fn file_stem(&self) -> String {
        let title = self.title.to_ascii_lowercase().replace('\'', "");
        let words = title.split(|character: char| !character.is_ascii_alphanumeric());
        words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-")
    }

    pub(crate) fn write_csv(&self, output: impl Write) -> io::Result<()> {
        self.data.write_csv(&self.basis.brief(), output)
    }

    /// The lines under the title.
    fn caption(&self) -> Vec<String> {
        let mut text = self.basis.to_string();
        if self.data.has_intervals() {
            text += " Error bars are 95% confidence intervals.";
        }
        let mut lines = vec![shorten(&self.note, LINE_LENGTH)];
        let mut room = 0;
        for word in text.split_whitespace() {
            let length = word.chars().count();
            match lines.last_mut() {
                Some(line) if length < room => *line += &format!(" {word}"),
                _ => {
                    lines.push(word.to_owned());
                    room = LINE_LENGTH + 1;
                }
            }
            room = room.saturating_sub(length + 1);
        }
        lines
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { width, body, .. } = self;
        let title = escape(&self.title);
        let lines = self.caption();
        let shift = LINE_HEIGHT * (lines.len() - 1) as f64;
        let height = self.height + shift;
        let mut caption = String::new();
        for (index, line) in lines.iter().enumerate() {
            caption += &label(MARGIN, FIRST_LINE + LINE_HEIGHT * index as f64, "start", line);
        }
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" class="plot" role="img" aria-label="{title}" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="system-ui, sans-serif" font-size="13" fill="{FAINT_INK}">
<rect width="{width}" height="{height}" fill="#fff"/>
<text x="{MARGIN}" y="30" font-size="17" font-weight="600" fill="{INK}">{title}</text>
<g font-size="11.5">{caption}</g>
<g transform="translate(0 {shift})">{body}</g></svg>"##
        )
    }
}

/// Text whose `anchor` (start, middle or end) is at `x`.
pub(super) fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>\n", escape(text))
}
