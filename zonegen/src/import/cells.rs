//! Cells of a row, whichever way they are set apart.

/// What may stand between cells, from the least likely to be part of one.
pub(super) const DELIMITERS: [char; 4] = ['\t', '|', ';', ','];

pub(super) fn is_padding(c: char) -> bool {
    // A byte-order mark is left in the middle when files are joined.
    c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}' | '\u{200b}' | '\u{1a}')
}

pub(super) fn is_separator(c: char) -> bool {
    is_padding(c) || DELIMITERS.contains(&c)
}

/// The runs of text between separators of any kind.
pub(super) fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(is_separator).filter(|word| !word.is_empty())
}

/// The line's delimiter, or a space if it has none outside quotes.
pub(super) fn delimiter(line: &str) -> char {
    let is_used =
        |&delimiter: &char| line.split('"').step_by(2).any(|part| part.contains(delimiter));
    DELIMITERS.into_iter().find(is_used).unwrap_or(' ')
}

/// The cells between delimiters outside quotes. Only spaces may repeat without making empty cells.
pub(super) fn split(line: &str, delimiter: char) -> Vec<&str> {
    let mut scanner = Scanner::CellStart;
    let cells = line.split(|c| scanner.ends_cell(c, delimiter));
    let cells = cells.map(|cell| cell.trim_matches(is_padding));
    cells.filter(|cell| delimiter != ' ' || !cell.is_empty()).collect()
}

pub(super) fn ends_inside_quotes(line: &str, delimiter: char) -> bool {
    let mut scanner = Scanner::CellStart;
    for c in line.chars() {
        scanner.ends_cell(c, delimiter);
    }
    scanner == Scanner::Quoted
}

/// Where in a row a character stands. As in RFC 4180, only a quote that starts a cell opens one.
#[derive(Clone, Copy, PartialEq)]
enum Scanner {
    CellStart,
    Plain,
    Quoted,
    /// After a quote inside a quoted cell, which either ends it or is the first of a pair.
    AfterQuote,
}

impl Scanner {
    fn ends_cell(&mut self, c: char, delimiter: char) -> bool {
        let ends = c == delimiter && *self != Self::Quoted;
        *self = match (*self, c) {
            _ if ends => Self::CellStart,
            (Self::Quoted, '"') => Self::AfterQuote,
            (Self::Quoted, _) | (Self::CellStart | Self::AfterQuote, '"') => Self::Quoted,
            (Self::CellStart, _) if is_padding(c) => Self::CellStart,
            _ => Self::Plain,
        };
        ends
    }
}
