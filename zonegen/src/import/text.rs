//! Tables in text: tells each line's kind, and checks the count that a header states.

use std::io::{self, BufRead, Read};
use std::path::Path;

use lisp_tree_input as input;

use super::collect::{Collector, Skip};
use super::rows::Columns;
use super::{Country, Error, Origin, Route, cells, delegated, rows};

/// The most text in a table, unpacked.
const LIMIT: u64 = 256 << 20;
const LINE_LIMIT: u64 = 64 << 10;

/// Unpacking alone is far quicker than parsing, so a file that can be read twice is measured first.
pub(super) fn check_size(path: &Path) -> Result<(), Error> {
    if !path.is_file() {
        return Ok(());
    }
    let unpacked = io::copy(&mut input::open(path, LIMIT)?, &mut io::sink());
    match unpacked.map_err(io::Error::downcast) {
        Err(Ok(error @ input::Error::TooLarge { .. })) => Err(error.into()),
        _ => Ok(()), // Parsing meets any other fault again, after the rows before it.
    }
}

pub(super) fn read(mut text: impl BufRead, collector: &mut Collector) -> Result<(), Error> {
    let mut reader = Reader::default();
    let (mut line, mut total) = (String::new(), 0);
    loop {
        line.clear();
        reader.line += 1;
        let length = text.by_ref().take(LINE_LIMIT).read_line(&mut line);
        if line.len() as u64 >= LINE_LIMIT - 3 || line.contains('\0') {
            let problem = "is binary or far too long, so this is no routing table".to_owned();
            return Err(Error::Line { file: collector.file.into(), line: reader.line, problem });
        }
        total += length.map_err(|error| collector.failure(error))? as u64;
        if total > LIMIT {
            return Err(input::Error::TooLarge { file: collector.file.into(), limit: LIMIT }.into());
        }
        let last = !line.ends_with('\n');
        // Where a file is cut off, its last row may be too: 64500 would read as 645.
        if !last || reader.rows + 1 >= reader.stated_rows {
            reader.take(&line, collector)?;
        }
        if last {
            return reader.finish(collector);
        }
    }
}

#[derive(Default)]
struct Reader {
    line: u64,
    rows: u64,
    stated_rows: u64,
    columns: Option<Columns>,
    /// Whether this is the output of `location dump`, in blocks of `key: value` lines.
    in_blocks: bool,
    /// The `net:` block that is being read, and its line.
    block: Option<(Route, u64)>,
}

impl Reader {
    fn take(&mut self, line: &str, collector: &mut Collector) -> Result<(), Error> {
        let text = line.trim_matches(cells::is_padding);
        if text.chars().all(cells::is_separator) {
            return self.end_block(collector);
        }
        if text.starts_with(['#', ';', '%']) || text.starts_with("//") {
            self.stated_rows = self.stated_rows.saturating_add(pyasn_count(text).unwrap_or(0));
            return Ok(());
        }
        self.in_blocks |= text.starts_with("net:") || text.starts_with("aut-num:");
        if let Some((key, value)) = self.in_blocks.then(|| attribute(text)).flatten() {
            return self.take_attribute(key, value, collector);
        }
        match delegated::parse(line) {
            Some(delegated::Line::Version(records)) => {
                self.stated_rows = self.stated_rows.saturating_add(records);
                Ok(())
            }
            Some(delegated::Line::Summary) => Ok(()),
            Some(delegated::Line::Record(routes)) => self.count(line, routes, collector),
            None => self.take_row(line, collector),
        }
    }

    fn take_row(&mut self, line: &str, collector: &mut Collector) -> Result<(), Error> {
        let by_header = self.columns.as_ref().and_then(|columns| columns.parse(line));
        let route = by_header.unwrap_or_else(|| rows::parse(line));
        if route == Err(Skip::Unreadable) {
            if let Some(columns) = Columns::from_header(line) {
                self.columns = Some(columns);
                return Ok(());
            }
            if self.rows == 0 && !cells::words(line).any(resembles_prefix) {
                return Ok(()); // A title, or a header in words that we do not know.
            }
        }
        self.count(line, route.map(|route| [route]), collector)
    }

    fn count(
        &mut self,
        line: &str,
        routes: Result<impl IntoIterator<Item = Route>, Skip>,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        self.rows += 1;
        let routes = routes.map_err(|why| collector.skip(self.line, why, line));
        routes.into_iter().flatten().try_for_each(|route| collector.add(self.line, route))
    }

    fn take_attribute(
        &mut self,
        key: &str,
        value: &str,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        let outcome = match (key, &mut self.block) {
            ("net", _) => {
                self.end_block(collector)?;
                let route = value.parse().map(|prefix| Route::new(prefix, Origin::Unknown, None));
                route.map(|route| self.block = Some((route, self.line))).map_err(Skip::from)
            }
            ("aut-num", Some((route, _))) => rows::origin(value).map(|asn| route.origin = asn),
            ("country", Some((route, _))) => {
                route.country = Country::new(value);
                Ok(())
            }
            _ => Ok(()),
        };
        if let Err(why) = outcome {
            self.block = None;
            collector.skip(self.line, why, value);
        }
        Ok(())
    }

    fn end_block(&mut self, collector: &mut Collector) -> Result<(), Error> {
        self.block.take().map_or(Ok(()), |(route, line)| collector.add(line, route))
    }

    fn finish(mut self, collector: &mut Collector) -> Result<(), Error> {
        self.end_block(collector)?;
        let Self { rows, stated_rows, .. } = self;
        if rows < stated_rows {
            let evidence =
                format!("it has {rows} of the {stated_rows} rows that its header states");
            return Err(collector.cut_off(evidence));
        }
        Ok(())
    }
}

fn attribute(line: &str) -> Option<(&str, &str)> {
    let (key, value) = line.split_once(':')?;
    let is_key = key.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'-');
    is_key.then(|| (key, value.trim_matches(cells::is_separator)))
}

/// The number in `; CIDRs : 270849` or `; Prefixes-v4 : 512621`.
fn pyasn_count(comment: &str) -> Option<u64> {
    let (key, count) = comment.strip_prefix(';')?.split_once(':')?;
    let key = key.trim_matches(cells::is_separator);
    let counts_rows = matches!(key, "CIDRs" | "Prefixes" | "Prefixes-v4" | "Prefixes-v6");
    count.trim_matches(cells::is_separator).parse().ok().filter(|_| counts_rows)
}

fn resembles_prefix(word: &str) -> bool {
    let dots = word.matches('.').count();
    let in_hex = word.chars().all(|c| c.is_ascii_hexdigit() || matches!(c, '.' | ':' | '/'));
    in_hex && (dots >= 3 || word.contains("::") || word.contains('/') && word.contains(['.', ':']))
}
