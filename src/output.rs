//! Results go to standard output, all else to standard error. Unlike `println!`, nothing here
//! panics when the reader has gone.

use std::fmt::{self, Display};
use std::io::{self, BufWriter, Write};

use serde::Serialize;

/// The reader of standard output has gone, as `head` does. The command then ends quietly.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub(crate) struct ClosedPipe;

/// Writes a result as it is.
pub(crate) fn print(result: impl Display) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    write!(out, "{result}").and_then(|()| out.flush()).map_err(|error| match error.kind() {
        io::ErrorKind::BrokenPipe => ClosedPipe.into(),
        _ => anyhow::Error::new(error).context("cannot write to standard output"),
    })
}

/// Writes a result as JSON or as text.
pub(crate) fn report(json: bool, result: &(impl Serialize + Display)) -> anyhow::Result<()> {
    if json { print(serde_json::to_string_pretty(result)? + "\n") } else { print(result) }
}

/// Writes a line for the user that is not a result.
pub(crate) fn note(line: impl Display) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub(crate) fn warn(warnings: impl IntoIterator<Item = impl Display>) {
    warnings.into_iter().for_each(|warning| note(format_args!("warning: {warning}")));
}

/// Writes `rows` in aligned columns under `headings`.
pub(crate) fn table<const COLUMNS: usize>(
    f: &mut fmt::Formatter<'_>,
    headings: [&str; COLUMNS],
    rows: &[[String; COLUMNS]],
) -> fmt::Result {
    let mut widths = headings.map(str::len);
    for row in rows {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let header = [headings.map(String::from), widths.map(|width| "-".repeat(width))];
    for row in header.iter().chain(rows) {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
    }
    Ok(())
}
