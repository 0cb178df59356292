use std::io::{self, Write};

use crate::text::printable;

/// One value in a row of [`Csv`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Field<'a> {
    /// Text. It gets a leading `'` if a spreadsheet would take it for a formula.
    Text(&'a str),
    /// A whole number.
    Count(u64),
    /// A measurement, written to six decimals. One that is not finite is left empty.
    Number(f64),
}

/// A CSV writer whose text stays text in a spreadsheet.
#[derive(Debug)]
pub struct Csv<W: Write> {
    writer: csv::Writer<W>,
}

impl<W: Write> Csv<W> {
    /// Starts a file with its row of headings.
    pub fn new(output: W, headings: &[&str]) -> io::Result<Self> {
        let mut csv = Self { writer: csv::Writer::from_writer(output) };
        csv.row(headings.iter().map(|heading| Field::Text(heading)))?;
        Ok(csv)
    }

    /// Writes a row, which must have a field for each heading.
    pub fn row<'a>(&mut self, fields: impl IntoIterator<Item = Field<'a>>) -> io::Result<()> {
        Ok(self.writer.write_record(fields.into_iter().map(Field::written))?)
    }

    /// Writes what is still buffered, and returns the output.
    pub fn finish(self) -> io::Result<W> {
        self.writer.into_inner().map_err(|error| error.into_error())
    }
}

impl Field<'_> {
    fn written(self) -> String {
        match self {
            Self::Text(text) => defuse(&printable(text)),
            Self::Count(count) => count.to_string(),
            Self::Number(number) if number.is_finite() => {
                format!("{number:.6}").trim_end_matches('0').trim_end_matches('.').to_owned()
            }
            Self::Number(_) => String::new(),
        }
    }
}

/// Spreadsheets in many countries split at semicolons, so a formula can start after one too.
fn defuse(text: &str) -> String {
    let starts = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
    let part = |part: &str| {
        let bare = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        if bare.starts_with(starts) { format!("'{part}") } else { part.to_owned() }
    };
    text.split_inclusive(';').map(part).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(field: Field) -> String {
        let mut csv = Csv::new(Vec::new(), &["a", "b"]).unwrap();
        csv.row([field, Field::Count(1)]).unwrap();
        let text = String::from_utf8(csv.finish().unwrap()).unwrap();
        text.strip_prefix("a,b\n").unwrap().strip_suffix(",1\n").unwrap().to_owned()
    }

    #[test]
    fn formulas_stay_text() {
        assert_eq!(written(Field::Text("=1+1")), "'=1+1");
        assert_eq!(written(Field::Text(" @SUM(A1)")), "' @SUM(A1)");
        assert_eq!(written(Field::Text("\t=1")), "\\t=1");
        assert_eq!(written(Field::Text("a;=1")), "a;'=1");
        assert_eq!(written(Field::Text("ms-north, \"2\"")), "\"ms-north, \"\"2\"\"\"");
    }

    #[test]
    fn numbers_stay_numbers() {
        assert_eq!(written(Field::Number(-1.5)), "-1.5");
        assert_eq!(written(Field::Number(100.0)), "100");
        assert_eq!(written(Field::Number(f64::NAN)), "");
    }
}
