//! Files of addresses to look up: a plain list, or one column of a table.

use std::io::BufRead;
use std::path::Path;

use lisp_wire::Prefix;

use crate::Error;

const MAX_FILE_BYTES: u64 = 64 << 20;
/// The headings of destinations in flow exports and packet listings, in the form of [`heading`].
const DESTINATION_HEADINGS: &[&str] =
    &["dst", "dest", "destination", "da", "d", "to", "target", "deid"];
const SOURCE_HEADINGS: &[&str] = &["src", "source", "sa", "from"];
/// What other tables call the addresses to look up, as in `eid,rloc`.
const EID_HEADINGS: &[&str] = &["eid", "eidprefix", "prefix"];

pub(super) struct EidFile {
    pub(super) eids: Vec<Prefix>,
    /// The column that was read, in words, if the file has several.
    pub(super) column: Option<String>,
}

/// Reads the column that is `wanted`, or else the only or the destinations' column of addresses.
pub(super) fn read(path: &Path, wanted: Option<&str>) -> Result<EidFile, Error> {
    let name = path.display().to_string();
    let mut file = EidFile { eids: Vec::new(), column: None };
    let mut header: Vec<String> = Vec::new();
    let mut chosen = None;
    for (number, line) in (1..).zip(lisp_tree_input::open_text(path, MAX_FILE_BYTES)?.lines()) {
        let line = line.map_err(|error| lisp_tree_input::Error::from_io(&name, error))?;
        let at_line = |problem| Error::Workload(format!("{name}:{number}: {problem}"));
        let comment = line.trim_start_matches([' ', '\t', '"']).strip_prefix('#');
        let mut cells = split(comment.unwrap_or(&line));
        if cells.iter().all(|cell| cell.is_empty()) {
            continue;
        }
        if chosen.is_none() && (comment.is_some() || !cells.iter().any(|cell| is_dotted(cell))) {
            // The last row before the data is its header. A comment is one only if it says so.
            if comment.is_none() || cells.iter().any(|cell| names(DESTINATION_HEADINGS, cell)) {
                header = cells.into_iter().map(str::to_owned).collect();
            }
            continue;
        }
        // Files that were joined end to end repeat their header.
        if comment.is_some() || cells == header {
            continue;
        }
        // Without headings to line up with, a run of tabs is only alignment.
        if header.len() < 2 && line.contains('\t') {
            cells.retain(|cell| !cell.is_empty());
        }
        let column = match chosen {
            Some(column) => column,
            None => {
                let column = choose_column(&header, &cells, wanted).map_err(at_line)?;
                file.column = (cells.len() > 1).then(|| describe(&header, column));
                *chosen.insert(column)
            }
        };
        let eid = address(cells.get(column).unwrap_or(&"")).parse::<Prefix>();
        file.eids.push(eid.map_err(|error| at_line(error.to_string()))?.first());
    }
    Ok(file)
}

/// Chooses the column to read from the header, which may be empty, and the first row of data.
fn choose_column(header: &[String], row: &[&str], wanted: Option<&str>) -> Result<usize, String> {
    let columns = 0..row.len();
    if let Some(wanted) = wanted {
        let by_heading = header.iter().position(|name| name.eq_ignore_ascii_case(wanted));
        let by_number = || wanted.parse::<usize>().ok()?.checked_sub(1);
        let column = by_heading.or_else(by_number).filter(|column| columns.contains(column));
        let cure = format!("give a heading, or a number from 1 to {}", row.len());
        return column.ok_or_else(|| format!("there is no column {wanted:?}; {cure}"));
    }
    let dotted: Vec<_> = columns.filter(|&column| is_dotted(row[column])).collect();
    for headings in [DESTINATION_HEADINGS, EID_HEADINGS] {
        let is_named =
            |&column: &usize| header.get(column).is_some_and(|name| names(headings, name));
        let named: Vec<_> = dotted.iter().copied().filter(is_named).collect();
        if let [column] = named[..]
            && header.len() >= row.len()
        {
            return Ok(column);
        }
    }
    // A destination that is missing or mistyped must not leave the source as the only address.
    let position = |headings| header.iter().position(|name| names(headings, name));
    if let (Some(_), Some(column)) = (position(SOURCE_HEADINGS), position(DESTINATION_HEADINGS))
        && header.len() >= row.len()
    {
        return Ok(column);
    }
    let is_address = |&column: &usize| address(row[column]).parse::<Prefix>().is_ok();
    let addresses: Vec<_> = dotted.iter().copied().filter(is_address).collect();
    match addresses[..] {
        // Reading the first dotted cell reports what is wrong with it.
        [] => Ok(dotted[0]),
        [column] => Ok(column),
        [first, second, ..] => Err(format!(
            "both {} and {} hold addresses; name the one to look up with --eids-column",
            describe(header, first),
            describe(header, second),
        )),
    }
}

/// Splits a row at commas, semicolons or tabs outside quotes, or else at spaces.
fn split(line: &str) -> Vec<&str> {
    let unquoted = || line.split('"').step_by(2);
    let delimiter =
        ['\t', ';', ','].into_iter().find(|&mark| unquoted().any(|part| part.contains(mark)));
    let mut is_quoted = false;
    let cells = line.split(|character: char| {
        is_quoted ^= character == '"';
        !is_quoted && delimiter.map_or(character.is_whitespace(), |mark| character == mark)
    });
    let cells = cells.filter(|cell| delimiter.is_some() || !cell.is_empty());
    cells.map(|cell| cell.trim().trim_matches('"').trim()).collect()
}

/// Whether text is meant as an address, even a mistyped one. A time of day passes too.
fn is_dotted(text: &str) -> bool {
    text.matches(['.', ':']).count() > 1
        && text.contains(|character: char| character.is_ascii_digit())
}

/// The address in a cell, without any remark beside it.
fn address(cell: &str) -> &str {
    cell.split_whitespace().find(|word| is_dotted(word)).unwrap_or(cell)
}

/// A heading without case, punctuation and words for "address": `IPV4_DST_ADDR` becomes `dst`.
fn heading(text: &str) -> String {
    let letters: String =
        text.to_ascii_lowercase().replace(|character: char| !character.is_ascii_alphanumeric(), "");

    let fillers = ["address", "addr", "ipv4", "ipv6", "ip", "host"];
    fillers.iter().fold(letters, |letters, filler| letters.replace(filler, ""))
}

fn names(headings: &[&str], text: &str) -> bool {
    headings.contains(&heading(text).as_str())
}

fn describe(header: &[String], column: usize) -> String {
    match header.get(column) {
        Some(name) if header.len() > 1 => format!("column {} ({name:?})", column + 1),
        _ => format!("column {}", column + 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn eids(text: &str, column: Option<&str>) -> Result<String, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let found = read(file.path(), column).map_err(|error| error.to_string())?;
        Ok(found.eids.iter().map(|eid| format!("{eid:#}")).collect::<Vec<_>>().join(" "))
    }

    #[test]
    fn the_destinations_are_looked_up() {
        for text in [
            "src,dst\n10.0.0.1,192.0.2.1\nsrc,dst\n10.0.0.2,2001:db8::1\n",
            "dst src\n192.0.2.1 10.0.0.1\n2001:db8::1 10.0.0.2\n",
            "# src dst\n# a remark\n10.0.0.1 192.0.2.1\n10.0.0.2 2001:db8::1\n",
            "Flows\n\nSource IP\tNote\tDestination IP\n10.0.0.1\t\t192.0.2.1\n\tx\t2001:db8::1\n",
            "ts,sa,da\n2020-01-01 08:00:00,10.0.0.1,192.0.2.1\n08:00:01,10.0.0.1,2001:db8::1\n",
            "name;ip.src;ip.dst\n\"a;b\";10.0.0.1;\"192.0.2.1\"\nc,d;10.0.0.1;2001:db8::1\n",
            "rloc,eid\n10.0.0.1,192.0.2.1\n10.0.0.2,2001:db8::1\n",
            "08:00:00\t\t192.0.2.1\n08:00:01\t2001:db8::1\n",
            "192.0.2.1 # first, of two\n2001:db8::1\n",
        ] {
            assert_eq!(eids(text, None).as_deref(), Ok("192.0.2.1 2001:db8::1"), "{text}");
        }
    }

    #[test]
    fn an_unclear_column_must_be_named() {
        let text = "a,b\n10.0.0.1,192.0.2.1\n";
        let error = eids(text, None).unwrap_err();
        assert!(error.contains(":2: both column 1 (\"a\") and column 2 (\"b\") hold addresses"));
        assert!(eids("10.0.0.1 192.0.2.1\n", None).unwrap_err().ends_with("--eids-column"));
        assert_eq!(eids(text, Some("B")).unwrap(), "192.0.2.1");
        assert_eq!(eids(text, Some("1")).unwrap(), "10.0.0.1");
        assert!(eids(text, Some("3")).unwrap_err().contains("there is no column \"3\""));
    }

    #[test]
    fn a_source_never_stands_in_for_a_bad_destination() {
        for destination in ["", "192.0.2.300", "example"] {
            let error = eids(&format!("src,dst\n10.0.0.1,{destination}\n"), None).unwrap_err();
            assert!(error.contains(":2: "), "{error}");
        }
    }
}
