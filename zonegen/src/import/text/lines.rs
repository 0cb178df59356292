//! Reads a text line by line, and hands the lines to the reader of its format.

use std::io::{self, BufRead, Read};
use std::path::Path;

use lisp_tree_input as input;

use super::bgp::{self, ShowBgp};
use super::columns::Columns;
use super::detect::{self, Listing};
use super::lisp::Configuration;
use super::routes::{self, ShowRoute};
use super::rows::Rows;
use crate::import::cells;
use crate::import::collect::Collector;
use crate::import::error::Error;
use crate::import::hints::Column;

/// The most text in a table, unpacked.
const LIMIT: u64 = 256 << 20;
const LINE_LIMIT: u64 = 64 << 10;
/// How many lines are looked at to tell the format. Routers print a long legend first.
const HEAD_LINES: usize = 100;

/// Unpacking alone is far quicker than parsing, so a file that can be read twice is measured first.
pub(in crate::import) fn check_size(path: &Path) -> Result<(), Error> {
    if !path.is_file() {
        return Ok(());
    }
    let unpacked = io::copy(&mut input::open(path, LIMIT)?, &mut io::sink());
    match unpacked.map_err(io::Error::downcast) {
        Err(Ok(error @ input::Error::TooLarge { .. })) => Err(error.into()),
        _ => Ok(()), // Parsing meets any other fault again, after the rows before it.
    }
}

pub(in crate::import) fn read(
    text: impl BufRead,
    named: &[Column],
    collector: &mut Collector,
) -> Result<(), Error> {
    let mut lines = Lines { text, number: 0, total: 0 };
    let mut head = Vec::new();
    // The rows before a failure count, so it is held back until they have been read.
    let mut head_outcome = Ok(true);
    while head.len() < HEAD_LINES && matches!(head_outcome, Ok(true)) {
        let mut line = String::new();
        head_outcome = lines.read(&mut line, collector);
        if matches!(head_outcome, Ok(true)) {
            head.push(line);
        }
    }
    // Below a spreadsheet's header, any words may stand in a description.
    let starts_columns =
        |line: &str| cells::delimiter(line) != ' ' && Columns::is_header(line, named);
    let mut telling = head.iter().take_while(|line| named.is_empty() && !starts_columns(line));
    let listing = telling.find_map(|line| detect::listing(line));
    let mut reader = Reader::new(listing, named, collector)?;

    let mut read_all = || {
        for (number, line) in (1..).zip(&head) {
            reader.take(line, number, collector)?;
        }
        std::mem::replace(&mut head_outcome, Ok(false))?;
        let mut line = String::new();
        while lines.read(&mut line, collector)? {
            reader.take(&line, lines.number, collector)?;
        }
        Ok::<_, Error>(())
    };
    let outcome = read_all();
    collector.set_format(reader.describe());
    outcome?;
    reader.finish(collector)
}

/// The lines of a text, within the limits.
struct Lines<R> {
    text: R,
    number: u64,
    total: u64,
}

impl<R: BufRead> Lines<R> {
    /// Puts the next line into `line`, and tells whether there was one.
    fn read(&mut self, line: &mut String, collector: &Collector) -> Result<bool, Error> {
        line.clear();
        let length = self.text.by_ref().take(LINE_LIMIT).read_line(line);
        // The limit may fall inside a character of up to four bytes.
        if line.len() as u64 >= LINE_LIMIT - 3 || line.contains('\0') {
            let problem = "is binary or far too long, so this is no routing table";
            return Err(collector.refuse_line(self.number + 1, problem.into()));
        }
        self.total += length.map_err(|error| collector.failure(error))? as u64;
        if self.total > LIMIT {
            return Err(
                input::Error::TooLarge { file: collector.file().into(), limit: LIMIT }.into()
            );
        }
        remove_colours(line);
        self.number += u64::from(!line.is_empty());
        Ok(!line.is_empty())
    }
}

/// Removes the codes by which a terminal's colours are set, as in the output of `ip -color route`.
fn remove_colours(line: &mut String) {
    if !line.contains('\u{1b}') {
        return;
    }
    let mut pieces = line.split("\u{1b}[");
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        match piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';').strip_prefix('m') {
            Some(text) => plain += text,
            None => plain += &format!("\u{1b}[{piece}"),
        }
    }
    *line = plain;
}

enum Reader<'a> {
    Rows(Box<Rows<'a>>),
    ShowBgp(ShowBgp),
    Bgpdump,
    ShowRoute(ShowRoute),
    IpRoute,
    Configuration(Box<Configuration>),
}

impl<'a> Reader<'a> {
    fn new(
        listing: Option<Listing>,
        named: &'a [Column],
        collector: &Collector,
    ) -> Result<Self, Error> {
        Ok(match listing {
            None => Self::Rows(Box::new(Rows::new(named))),
            Some(Listing::ShowBgp) => Self::ShowBgp(ShowBgp::default()),
            Some(Listing::Bgpdump) => Self::Bgpdump,
            Some(Listing::ShowRoute) => Self::ShowRoute(ShowRoute::default()),
            Some(Listing::IpRoute) => Self::IpRoute,
            Some(Listing::Configuration) => Self::Configuration(Box::default()),
            Some(Listing::Unsupported(name)) => {
                return Err(collector.refuse(format!(
                    "looks like {name}, which is not read; give an MRT dump or rows such as \
                     \"192.0.2.0/24 64500\", or name its columns, as with --column prefix=1"
                )));
            }
        })
    }

    fn take(&mut self, line: &str, number: u64, collector: &mut Collector) -> Result<(), Error> {
        match self {
            // Where a file is cut off, its last row may be too: 64500 would read as 645.
            Self::Rows(rows) if !line.ends_with('\n') && rows.lacks_rows() => Ok(()),
            Self::Rows(rows) => rows.take(line, number, collector),
            Self::ShowBgp(table) => table.take(line, number, collector),
            Self::Bgpdump => bgp::take_bgpdump(line, number, collector),
            Self::ShowRoute(table) => table.take(line, number, collector),
            Self::IpRoute => routes::take_linux(line, number, collector),
            Self::Configuration(sites) => sites.take(line, number, collector),
        }
    }

    fn finish(self, collector: &mut Collector) -> Result<(), Error> {
        match self {
            Self::Rows(rows) => rows.finish(collector)?,
            Self::Configuration(sites) => sites.finish(collector)?,
            Self::ShowBgp(mut table) => table.finish(collector),
            Self::Bgpdump | Self::ShowRoute(_) | Self::IpRoute => {}
        }
        Ok(())
    }

    fn describe(&self) -> String {
        match self {
            Self::Rows(rows) => return rows.describe(),
            Self::ShowBgp(_) => "`show ip bgp`, with the last AS of each path as the origin",
            Self::Bgpdump => "`bgpdump -m`, with the last AS of each path as the origin",
            Self::ShowRoute(_) => "`show ip route`, which names no origins",
            Self::IpRoute => "Linux's `ip route`, which names no origins",
            Self::Configuration(_) => "the LISP sites in a Cisco configuration, with their keys",
        }
        .into()
    }
}
