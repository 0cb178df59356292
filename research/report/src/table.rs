use std::fmt;

use unicode_width::UnicodeWidthStr;

use crate::Provenance;
use crate::text::{escape, printable};

/// Rows under headings. `Display` lays it out for a terminal; a [`Page`](crate::Page) takes it too.
///
/// Columns of figures are aligned to the right, and others to the left.
#[derive(Clone, Debug)]
pub struct Table {
    headings: Vec<String>,
    rows: Vec<Vec<String>>,
    caption: Option<String>,
}

impl Table {
    /// A table with no rows yet.
    pub fn new(headings: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { headings: cells(headings), rows: Vec::new(), caption: None }
    }

    /// Gives it a line that names it, and says what was measured, modelled or fitted.
    #[must_use]
    pub fn caption(self, title: &str, basis: &Provenance) -> Self {
        Self { caption: Some(printable(&format!("{title}. {basis}"))), ..self }
    }

    /// Adds a row, padded or cut to the number of headings.
    pub fn row(&mut self, row: impl IntoIterator<Item = impl AsRef<str>>) -> &mut Self {
        let mut row = cells(row);
        row.resize(self.headings.len(), String::new());
        self.rows.push(row);
        self
    }

    fn holds_figures(&self, column: usize) -> bool {
        let figure =
            |cell: &str| cell.chars().next().is_none_or(|c| c.is_ascii_digit() || c == '-');
        column > 0 && self.rows.iter().all(|row| figure(&row[column]))
    }

    pub(crate) fn html(&self) -> String {
        let line = |tag: &str, row: &[String]| {
            let cell = |(column, cell): (usize, &String)| {
                let class = if self.holds_figures(column) { " class=\"figure\"" } else { "" };
                format!("<{tag}{class}>{}</{tag}>", escape(cell))
            };
            format!("<tr>{}</tr>\n", row.iter().enumerate().map(cell).collect::<String>())
        };
        let body: String = self.rows.iter().map(|row| line("td", row)).collect();
        let head = line("th", &self.headings);
        let caption =
            self.caption.as_ref().map(|text| format!("<caption>{}</caption>", escape(text)));
        let caption = caption.unwrap_or_default();
        format!("<table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table>")
    }
}

fn cells(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    texts.into_iter().map(|text| printable(text.as_ref())).collect()
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(caption) = &self.caption {
            writeln!(f, "{caption}")?;
        }
        let lines = || [&self.headings].into_iter().chain(&self.rows);
        let width = |column: usize| lines().map(|row| row[column].width()).max().unwrap_or(0);
        let columns: Vec<_> =
            (0..self.headings.len()).map(|at| (width(at), self.holds_figures(at))).collect();
        let rule = columns.iter().map(|&(width, _)| "-".repeat(width)).collect();
        for row in [&self.headings, &rule].into_iter().chain(&self.rows) {
            let pad = |(cell, &(width, right)): (&String, &(usize, bool))| {
                let space = " ".repeat(width - cell.width());
                if right { space + cell } else { format!("{cell}{space}") }
            };
            let padded: Vec<_> = row.iter().zip(&columns).map(pad).collect();
            writeln!(f, "{}", padded.join("  ").trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_whatever_the_names() {
        let mut table = Table::new(["name", "load"]);
        table.row(["東京", "7"]).row(["a\u{7}", "1,200", "extra"]).row(["short"]);
        let expected = "name     load\n------  -----\n東京        7\na\\u{7}  1,200\nshort\n";
        assert_eq!(table.to_string(), expected);
    }
}
