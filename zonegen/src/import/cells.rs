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

/// The line's delimiter, or a space if it has none.
pub(super) fn delimiter(line: &str) -> char {
    DELIMITERS.into_iter().find(|&delimiter| line.contains(delimiter)).unwrap_or(' ')
}

/// The cells between delimiters outside quotes. Only spaces may repeat without making empty cells.
pub(super) fn split(line: &str, delimiter: char) -> Vec<&str> {
    let mut quoted = false;
    let cells = line.split(|c| {
        quoted ^= c == '"';
        c == delimiter && !quoted
    });
    let cells = cells.map(|cell| cell.trim_matches(is_padding));
    cells.filter(|cell| delimiter != ' ' || !cell.is_empty()).collect()
}
