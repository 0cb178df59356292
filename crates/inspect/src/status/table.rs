//! Tables for a terminal, and the forms that their cells take.

use std::fmt::{self, Display};

use lisp_tree_daemon::admin::Page;

/// The most entries of a list that one cell shows.
const CELL_ENTRIES: usize = 4;
/// A longer cell pushes the rest of its row to the right, and leaves the other rows alone.
const WIDEST_COLUMN: usize = 200;

/// Writes one row for each item of `page`, or nothing if it has none.
pub(super) fn write_table<T, const N: usize>(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    headings: [&str; N],
    page: &Page<T>,
    row: impl Fn(&T) -> [String; N],
) -> fmt::Result {
    if page.items.is_empty() {
        return Ok(());
    }
    let mut rows = vec![headings.map(str::to_uppercase)];
    rows.extend(page.items.iter().map(|item| row(item).map(|cell| plain(&cell))));
    let widths: [usize; N] = std::array::from_fn(|column| {
        let widest = rows.iter().map(|row| row[column].chars().count()).max();
        widest.unwrap_or(0).min(WIDEST_COLUMN)
    });
    writeln!(f, "\n{title}:")?;
    for row in &rows {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("  {cell:width$}"));
        writeln!(f, "{}", cells.collect::<String>().trim_end())?;
    }
    if page.more {
        writeln!(f, "  and more; filter them, or use --limit and --offset")?;
    }
    Ok(())
}

/// Text that cannot steer a terminal.
pub(super) fn plain(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// The first entries of a list.
pub(super) fn list(entries: &[impl Display], separator: &str) -> String {
    let mut shown: Vec<_> = entries.iter().take(CELL_ENTRIES).map(ToString::to_string).collect();
    if entries.len() > CELL_ENTRIES {
        shown.push("…".into());
    }
    shown.join(separator)
}

pub(super) fn optional(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub(super) fn yes_or_no(is_set: bool) -> String {
    if is_set { "yes" } else { "no" }.into()
}
