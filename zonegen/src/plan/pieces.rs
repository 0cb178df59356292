//! Parses a long plan in pieces, since the TOML parser needs fifteen times the size of its text.

use std::ops::Range;

use lisp_tree_input::{Error, line_of, parse_toml};
use rayon::prelude::*;
use toml::Spanned;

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
    // Inside a string of several lines, a header is not one.
    let splittable = !text.contains("'''") && !text.contains("\"\"\"");
    let (mut pieces, mut start) = (Vec::new(), 0);
    for (newline, _) in text.match_indices("\n[[").take_while(|_| splittable) {
        let at = newline + 1;
        if at - start >= PIECE_BYTES && HEADERS.iter().any(|h| text[at..].starts_with(h)) {
            pieces.push(std::mem::replace(&mut start, at)..at);
        }
    }
    pieces.push(start..text.len());
    pieces
}

impl PlanFile {
    fn append(&mut self, piece: Self) {
        self.lts.extend(piece.lts);
        self.map_server.extend(piece.map_server);
        self.resolver.extend(piece.resolver);
        self.subscriber.extend(piece.subscriber);
        self.site.extend(piece.site);
    }

    /// The same entries, with places that are `by` bytes further on.
    fn moved(mut self, by: usize) -> Self {
        for server in self.lts.iter_mut().chain(&mut self.map_server) {
            shift([&mut server.name], by);
            shift(&mut server.addresses, by);
            shift(&mut server.prefixes, by);
            shift(&mut server.ds, by);
        }
        for resolver in &mut self.resolver {
            shift([&mut resolver.name], by);
            shift(&mut resolver.addresses, by);
        }
        for site in &mut self.site {
            shift([&mut site.name], by);
            shift(&mut site.prefixes, by);
            shift(&mut site.etrs, by);
        }
        self
    }
}

fn shift<'a, T: Clone + 'a>(values: impl IntoIterator<Item = &'a mut Spanned<T>>, by: usize) {
    for value in values {
        let Range { start, end } = value.span();
        *value = Spanned::new(start + by..end + by, value.get_ref().clone());
    }
}
