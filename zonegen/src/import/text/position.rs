//! Rows without a header: pyasn, iPlane, pfx2as, libloc, AS paths and plain lists.
//!
//! Such a row is `[origin] prefix [origin or path] [country]`, where the prefix may be an address
//! and a length in two cells. A row with more numbers than that is not guessed at.

use super::values::{self, as_number};
use crate::import::cells;
use crate::import::collect::Skip;
use crate::import::route::{Country, Origin, Route};

/// A row, and where its origin stood.
pub(super) struct Row {
    pub(super) route: Route,
    pub(super) form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    PrefixOnly,
    OriginFirst,
    OriginAfter,
    /// The prefix is followed by two or more AS numbers.
    Path {
        first: u32,
        hops: usize,
    },
    /// Several numbers could be the origin.
    Unclear,
}

/// Reads a row that has `rows_before` rows before it.
pub(super) fn parse(line: &str, rows_before: u64) -> Result<Row, Skip> {
    let mut rest = without_comment(line);
    let first = take_word(&mut rest).ok_or(Skip::Unreadable)?;
    let leading = Some(first).filter(|word| !word.contains(['/', ':', '.']));
    let address =
        if leading.is_some() { take_word(&mut rest).ok_or(Skip::Unreadable)? } else { first };
    let length = if address.contains('/') { None } else { take_word(&mut rest) };
    let prefix = values::prefix(address, length)?;

    // What sets the prefix apart from the next cell also sets the later cells apart.
    let gap = &rest[..rest.len() - rest.trim_start_matches(cells::is_separator).len()];
    let delimiter = cells::delimiter(gap);
    let tail = if delimiter == ' ' {
        vec![rest.trim_matches(cells::is_separator)]
    } else {
        cells::split(rest, delimiter)
    };
    let mut tail = tail.into_iter().filter(|cell| !cell.is_empty());
    let cell = tail.next().unwrap_or_default();
    let later: Vec<_> = tail.collect();

    let words = cells::words(cell).chain(later.iter().copied());
    let mut texts = words.filter(|word| !word.ends_with(|c: char| c.is_ascii_digit() || c == '}'));
    let country = texts.next().and_then(Country::new);
    let row = |origin, form| Ok(Row { route: Route::new(prefix, origin, country), form });

    let Some(word) = cells::words(cell).next().filter(|word| !is_country(word)) else {
        return match leading {
            Some(origin) => row(values::origin(origin)?, Form::OriginFirst),
            None => row(Origin::Unknown, Form::PrefixOnly),
        };
    };
    let is_one_cell = delimiter != ' ' || cell.split_whitespace().count() == 1;
    if is_one_cell && values::is_grouped(cell, length.is_some()) {
        return Err(Skip::GroupedOrigin);
    }
    let origin = values::origin(word)?;

    // pfx2as lists several origins with commas, which a CSV file then has in several cells.
    let lists_origins = delimiter == ',' && (length.is_some() || cell.starts_with('{'));
    let number_follows = !lists_origins && later.iter().any(|cell| is_number(cell));
    let is_row_number = |number: u32| u64::from(number).wrapping_sub(rows_before) <= 1;
    let number_leads = leading.and_then(as_number).is_some_and(|number| !is_row_number(number));
    if number_follows || number_leads {
        return row(origin, Form::Unclear);
    }
    let hops: Vec<_> = cell.split_whitespace().take_while(|hop| as_number(hop).is_some()).collect();
    match origin {
        Origin::As(first)
            if hops.len() > 1 && !cell.starts_with('{') && !hops[0].ends_with(',') =>
        {
            let origin = values::path_origin(&hops.join(" "))?.map_or(Origin::Unknown, Origin::As);
            row(origin, Form::Path { first, hops: hops.len() })
        }
        _ => row(origin, Form::OriginAfter),
    }
}

/// Takes the next word off `rest`.
fn take_word<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let text = rest.trim_start_matches(cells::is_separator);
    let (word, after) = text.split_at(text.find(cells::is_separator).unwrap_or(text.len()));
    *rest = after;
    Some(word).filter(|word| !word.is_empty())
}

fn without_comment(line: &str) -> &str {
    let starts_comment = |&at: &usize| {
        let word = cells::words(&line[at..]).next().unwrap_or_default();
        // A spreadsheet's errors, such as `#N/A` and `#REF!`, are cells.
        line[..at].ends_with(cells::is_separator) && word != "#N/A" && !word.ends_with(['!', '?'])
    };
    let comment = line.match_indices('#').map(|(at, _)| at).find(starts_comment);
    &line[..comment.unwrap_or(line.len())]
}

fn is_number(cell: &str) -> bool {
    as_number(cell).is_some()
}

fn is_country(word: &str) -> bool {
    word.len() == 2 && word.bytes().all(|byte| byte.is_ascii_alphabetic())
}
