//! Parses a long plan in pieces, since the TOML parser needs fifteen times the size of its text.

use std::ops::Range;

use lisp_tree_input::{Error, line_of, parse_toml};
use rayon::prelude::*;

use super::file::PlanFile;

const PIECE_BYTES: usize = 128 << 10;
const HEADERS: [&str; 4] = ["[[site]]", "[[map_server]]", "[[lts]]", "[[resolver]]"];

pub(super) fn parse(name: &str, text: &str) -> Result<PlanFile, Error> {
    let parse = |piece: Range<usize>| {
        let parsed = parse_toml::<PlanFile>(name, &text[piece.clone()]);
        (piece.start, parsed.map(|file| file.moved(piece.start)))
    };
    let pieces: Vec<_> = split(text).into_par_iter().map(parse).collect();
    let mut whole = PlanFile::default();
    for (start, piece) in pieces {
        match piece {
            Ok(piece) if start == 0 => whole = piece,
            Ok(piece) => whole.append(piece),
            Err(mut error) => {
                if let Error::Toml { line, .. } = &mut error {
                    *line += line_of(text, start) - 1;
                }
                return Err(error);
            }
        }
    }
    Ok(whole)
}

/// Each piece but the first starts with a node's header.
fn split(text: &str) -> Vec<Range<usize>> {
    // What looks like a header may stand inside a string of several lines.
    if text.contains("'''") || text.contains("\"\"\"") {
        return Vec::from_iter(std::iter::once(0..text.len()));
    }
    let mut pieces = Vec::new();
    let mut start = 0;
    for (newline, _) in text.match_indices("\n[[") {
        let at = newline + 1;
        if at - start >= PIECE_BYTES && HEADERS.iter().any(|header| text[at..].starts_with(header))
        {
            pieces.push(start..at);
            start = at;
        }
    }
    pieces.push(start..text.len());
    pieces
}
