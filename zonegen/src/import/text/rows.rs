//! Lists and spreadsheets: finds the header, reads each row, and checks a stated count of rows.

use super::columns::{Columns, Unclear};
use super::location::Location;
use super::position::{self, Form};
use super::{delegated, values};
use crate::import::cells;
use crate::import::collect::{Collector, Skip};
use crate::import::error::{Error, excerpt};
use crate::import::hints::Column;
use crate::import::route::Route;

/// A quoted cell that is still open after this many bytes has lost its closing quote.
const ROW_LIMIT: usize = 64 << 10;

pub(super) struct Rows<'a> {
    named: &'a [Column],
    layout: Layout,
    /// The lines since the last row that may turn out to be a header, the latest last.
    titles: Vec<String>,
    /// The start of a row that goes on in the next line, and the line on which it began.
    unfinished: Option<(String, u64)>,
    rows: u64,
    /// How many rows the file's header says that it has.
    stated_rows: u64,
    location: Location,
    is_delegated: bool,
}

enum Layout {
    /// No row has come yet.
    Unknown,
    Columns(Columns),
    Position(Forms),
}

/// What the rows of a file without a header have looked like.
#[derive(Default)]
struct Forms {
    origin_first: bool,
    origin_after: bool,
    paths: bool,
    /// The first AS of the first path.
    first_hop: Option<u32>,
    first_hops_differ: bool,
    /// Some row has had fewer or more than two numbers after its prefix.
    lengths_differ: bool,
}

impl Forms {
    fn note(&mut self, form: Form) {
        self.lengths_differ |= !matches!(form, Form::Path { hops: 2, .. });
        match form {
            Form::OriginFirst => self.origin_first = true,
            Form::OriginAfter => self.origin_after = true,
            Form::Path { first, .. } => {
                self.paths = true;
                self.first_hops_differ |= *self.first_hop.get_or_insert(first) != first;
            }
            Form::PrefixOnly | Form::Unclear => {}
        }
    }

    /// Real paths differ in length, or all start at the same neighbour.
    fn may_be_two_columns(&self) -> bool {
        self.first_hops_differ && !self.lengths_differ
    }

    fn describe(&self) -> &'static str {
        match self {
            Self { paths: true, .. } => {
                "rows of a prefix and an AS path, whose last AS is the origin"
            }
            Self { origin_after: true, .. } => "rows of a prefix and its origin AS",
            Self { origin_first: true, .. } => "rows of an origin AS and a prefix",
            _ => "a list of prefixes",
        }
    }
}

impl<'a> Rows<'a> {
    pub(super) fn new(named: &'a [Column]) -> Self {
        Self {
            named,
            layout: Layout::Unknown,
            titles: Vec::new(),
            unfinished: None,
            rows: 0,
            stated_rows: 0,
            location: Location::default(),
            is_delegated: false,
        }
    }

    /// Whether one more row would still leave the file short of its stated count.
    pub(super) fn lacks_rows(&self) -> bool {
        self.rows + 1 < self.stated_rows
    }

    pub(super) fn take(
        &mut self,
        line: &str,
        number: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        if let Some((start, number)) = self.unfinished.take() {
            return self.take_row(&(start + line), number, collector);
        }
        let text = line.trim_matches(cells::is_padding);
        if text.chars().all(cells::is_separator) {
            return self.location.end_block(collector);
        }
        if let Some(comment) = self.comment(text) {
            self.stated_rows = self.stated_rows.saturating_add(pyasn_count(text).unwrap_or(0));
            if self.rows == 0 && Columns::is_header(comment, self.named) {
                self.note_title(comment);
            }
            return Ok(());
        }
        if let Some(attribute) = self.location.attribute(text) {
            return self.location.take(attribute, number, collector);
        }
        let has_columns = matches!(self.layout, Layout::Columns(_)) || !self.named.is_empty();
        let Some(delegated) = delegated::parse(line).filter(|_| !has_columns) else {
            return self.take_row(line, number, collector);
        };
        self.is_delegated = true;
        match delegated {
            delegated::Line::Version(records) => {
                self.stated_rows = self.stated_rows.saturating_add(records);
            }
            delegated::Line::Summary => {}
            delegated::Line::Record(Err(why)) => self.skip(line, number, why, collector),
            delegated::Line::Record(Ok(routes)) => {
                self.rows += 1;
                for route in routes {
                    collector.add(number, route)?;
                }
            }
        }
        Ok(())
    }

    /// The text of a comment. Between semicolons, a row whose first cell is empty is none.
    fn comment<'t>(&self, text: &'t str) -> Option<&'t str> {
        let is_row =
            matches!(self.layout, Layout::Columns(_)) && text.starts_with(';') && has_prefix(text);
        let comment = text.strip_prefix(['#', ';', '%']).or_else(|| text.strip_prefix("//"));
        comment.filter(|_| !is_row)
    }

    fn note_title(&mut self, line: &str) {
        const KEPT: usize = 4;
        if self.titles.len() == KEPT {
            self.titles.remove(0);
        }
        self.titles.push(line.to_owned());
    }

    fn take_row(
        &mut self,
        line: &str,
        number: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        if self.is_unfinished(line) {
            if line.len() > ROW_LIMIT {
                return Err(collector.refuse_line(number, UNCLOSED.into()));
            }
            self.unfinished = Some((line.to_owned(), number));
            return Ok(());
        }
        if !has_prefix(line) {
            // Files that were joined have a header in the middle.
            if self.rows == 0 || Columns::is_header(line, self.named) {
                self.note_title(line);
            } else {
                self.skip(line, number, Skip::Unreadable, collector);
            }
            return Ok(());
        }
        let unclear = |why: Unclear| collector.refuse_line(number, why.to_string());
        if !self.titles.is_empty() || matches!(self.layout, Layout::Unknown) {
            self.choose_layout(line).map_err(unclear)?;
            return self.take_row(line, number, collector);
        }
        let read = match &mut self.layout {
            Layout::Columns(columns) => {
                columns.check(line).map_err(unclear)?;
                columns.parse(line).map(|row| {
                    collector.enter_vrf(row.vrf);
                    (row.route, row.is_path)
                })
            }
            Layout::Position(forms) => match position::parse(line, self.rows) {
                Ok(row) if row.form == Form::Unclear => {
                    let problem = format!(
                        "{} has several numbers that could be the origin; {CURE}",
                        excerpt(line)
                    );
                    return Err(collector.refuse_line(number, problem));
                }
                Ok(row) => {
                    forms.note(row.form);
                    Ok((row.route, forms.paths))
                }
                Err(why) => Err(why),
            },
            Layout::Unknown => Err(Skip::Unreadable),
        };
        match read {
            Ok((route, is_path)) => self.add(route, is_path, number, collector)?,
            Err(why) => self.skip(line, number, why, collector),
        }
        Ok(())
    }

    /// Whether `line` ends inside a quoted cell, so that its row goes on in the next line.
    fn is_unfinished(&self, line: &str) -> bool {
        let header = self.titles.last().filter(|title| Columns::is_header(title, self.named));
        let delimiter = match (header, &self.layout) {
            (Some(header), _) => cells::delimiter(header),
            (None, Layout::Columns(columns)) => columns.delimiter(),
            (None, _) => return false,
        };
        cells::ends_inside_quotes(line, delimiter)
    }

    /// Decides, at the first row after some titles, whether one of them was a header.
    fn choose_layout(&mut self, row: &str) -> Result<(), Unclear> {
        let titles = std::mem::take(&mut self.titles);
        let fitting = || titles.iter().rev().filter(|title| Columns::fits(title, row));
        let header =
            fitting().find(|title| Columns::is_header(title, self.named)).or(fitting().next());
        let is_first = matches!(self.layout, Layout::Unknown);
        if header.is_some() || is_first && !self.named.is_empty() {
            self.layout =
                Layout::Columns(Columns::new(header.map(String::as_str), row, self.named)?);
        } else if is_first {
            self.layout = Layout::Position(Forms::default());
        }
        Ok(())
    }

    fn add(
        &mut self,
        route: Route,
        is_path: bool,
        number: u64,
        collector: &mut Collector,
    ) -> Result<(), Error> {
        self.rows += 1;
        if is_path { collector.add_path(number, route) } else { collector.add(number, route) }
    }

    fn skip(&mut self, line: &str, number: u64, why: Skip, collector: &mut Collector) {
        self.rows += 1;
        collector.skip(number, why, line);
    }

    pub(super) fn finish(mut self, collector: &mut Collector) -> Result<(), Error> {
        self.location.end_block(collector)?;
        if let Some((_, number)) = self.unfinished {
            return Err(collector.refuse_line(number, UNCLOSED.into()));
        }
        if matches!(&self.layout, Layout::Position(forms) if forms.may_be_two_columns()) {
            let problem =
                "has two numbers after each prefix, which may be two columns or an AS path";
            return Err(collector.refuse(format!("{problem}; {CURE}")));
        }
        let Self { rows, stated_rows, .. } = self;
        if rows < stated_rows {
            let evidence =
                format!("it has {rows} of the {stated_rows} rows that its header states");
            return Err(collector.cut_off(evidence));
        }
        Ok(())
    }

    pub(super) fn describe(&self) -> String {
        match &self.layout {
            _ if self.is_delegated => {
                "an RIR's delegated file, with each holder as an origin".into()
            }
            _ if self.location.is_recognised() => "the output of `location dump`".into(),
            Layout::Columns(columns) => columns.describe(),
            Layout::Position(forms) => forms.describe().into(),
            Layout::Unknown => "a list of prefixes".into(),
        }
    }
}

const CURE: &str =
    "name its column with --column origin=NUMBER, or --column path=NUMBER for an AS path";
const UNCLOSED: &str = "opens a quoted cell that is never closed; is the file cut off?";

fn has_prefix(line: &str) -> bool {
    cells::words(line).any(|word| values::resembles_prefix(word) || values::is_address(word))
}

/// The number in `; CIDRs : 270849` or `; Prefixes-v4 : 512621`.
fn pyasn_count(comment: &str) -> Option<u64> {
    let (key, count) = comment.strip_prefix(';')?.split_once(':')?;
    let key = key.trim_matches(cells::is_separator);
    let counts_rows = matches!(key, "CIDRs" | "Prefixes" | "Prefixes-v4" | "Prefixes-v6");
    count.trim_matches(cells::is_separator).parse().ok().filter(|_| counts_rows)
}
