//! Text files of numbers and names, whether split by commas, semicolons, tabs or spaces.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::Error;

/// Room for a row of the largest latency matrix.
const LINE_LIMIT: u64 = 1 << 20;
const MOST_TITLE_ROWS: usize = 10;

/// A file's rows, one at a time, without empty ones and `#` comments.
pub(crate) struct Rows {
    path: PathBuf,
    text: Box<dyn BufRead + Send>,
    line: usize,
    buffer: String,
    fields: csv::StringRecord,
    /// What splits this row, if not spaces.
    delimiter: Option<u8>,
    /// The header's delimiter and width, once there is a header.
    header: Option<(Option<u8>, usize)>,
}

impl Rows {
    pub(crate) fn open(path: &Path, limit: u64) -> Result<Self, Error> {
        Ok(Self::new(path, lisp_tree_input::open_text(path.to_owned(), limit)?))
    }

    pub(crate) fn new(path: &Path, text: impl BufRead + Send + 'static) -> Self {
        Self {
            path: path.to_owned(),
            text: Box::new(text),
            line: 0,
            buffer: String::new(),
            fields: csv::StringRecord::new(),
            delimiter: None,
            header: None,
        }
    }

    /// Moves to the next row, and tells whether there was one.
    pub(crate) fn advance(&mut self) -> Result<bool, Error> {
        loop {
            self.buffer.clear();
            self.fields.clear();
            self.line += 1;
            let read = self.text.by_ref().take(LINE_LIMIT).read_line(&mut self.buffer);
            match read.map_err(|error| Error::reading(&self.path, error))? as u64 {
                0 => return Ok(false),
                LINE_LIMIT => return Err(self.error("this line is longer than 1 MiB")),
                _ if self.buffer.starts_with('#') => {}
                _ if self.buffer.chars().all(|c| c.is_whitespace() || ",;".contains(c)) => {}
                _ => {
                    self.split()?;
                    return Ok(true);
                }
            }
        }
    }

    /// Moves past any title to the first row that `starts` the data, and tells whether there is one.
    pub(crate) fn skip_title(&mut self, starts: impl Fn(&Self) -> bool) -> Result<bool, Error> {
        for row in 0..MOST_TITLE_ROWS {
            match self.advance()? {
                false if row == 0 => return Err(Error::in_file(&self.path, "is empty")),
                false => break,
                true if starts(self) => return Ok(true),
                true => {}
            }
        }
        Ok(false)
    }

    /// Makes this row the header: those after it are split as it is, and may be no wider.
    pub(crate) fn take_as_header(&mut self) -> Result<(), Error> {
        let delimiter = self.delimiter.or(self.buffer.contains('\t').then_some(b'\t'));
        self.header = Some((delimiter, usize::MAX));
        self.split()?;
        self.header = Some((delimiter, self.width()));
        Ok(())
    }

    fn split(&mut self) -> Result<(), Error> {
        let line = self.buffer.trim_end();
        let found =
            || (b";,".iter().copied().find(|byte| line.as_bytes().contains(byte)), usize::MAX);
        let (delimiter, width) = self.header.unwrap_or_else(found);
        self.delimiter = delimiter;
        self.fields.clear();
        match delimiter {
            None => self.fields.extend(line.split_whitespace()),
            Some(byte) if !line.contains('"') => {
                self.fields.extend(line.split(char::from(byte)).map(str::trim));
            }
            Some(byte) => {
                let mut format = csv::ReaderBuilder::new();
                format.has_headers(false).delimiter(byte).trim(csv::Trim::All);
                let read = format.from_reader(line.as_bytes()).read_record(&mut self.fields);
                read.map_err(|error| self.error(error))?;
            }
        }
        if self.fields.iter().skip(width).any(|field| !field.is_empty()) {
            return Err(self.error("this row has more fields than the header; quote any comma"));
        }
        Ok(())
    }

    pub(crate) fn width(&self) -> usize {
        self.fields.len()
    }

    /// A field of this row, or nothing past its end.
    pub(crate) fn text(&self, column: usize) -> &str {
        self.fields.get(column).unwrap_or("")
    }

    /// Taking this row as the header, the column that has one of `names`.
    pub(crate) fn column(&self, names: &[&str]) -> Option<usize> {
        let named =
            |name: &&str| self.fields.iter().position(|field| field.eq_ignore_ascii_case(name));
        names.iter().find_map(named)
    }

    /// Like [`column`](Self::column), for one that must be there.
    pub(crate) fn required(&self, names: &[&str]) -> Result<usize, Error> {
        let missing = || self.error(format!("the header needs a column {}", names.join(" or ")));
        self.column(names).ok_or_else(missing)
    }

    pub(crate) fn parse<T: FromStr>(&self, column: usize, what: &str) -> Result<T, Error> {
        self.read(column, what, |text| text.parse().ok())
    }

    /// Converts a field. If that fails, the error says that the field "should be `what`".
    pub(crate) fn read<T>(
        &self,
        column: usize,
        what: &str,
        convert: impl FnOnce(&str) -> Option<T>,
    ) -> Result<T, Error> {
        // Spreadsheets split at semicolons where the decimal mark is a comma.
        let pointed = (self.delimiter == Some(b';')).then(|| self.text(column).replace(',', "."));
        convert(pointed.as_deref().unwrap_or(self.text(column))).ok_or_else(|| {
            let found: String = self.text(column).chars().take(40).collect();
            self.error(format!("field {} should be {what}, not {found:?}", column + 1))
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> Error {
        Error::at_line(&self.path, self.line, problem)
    }
}
