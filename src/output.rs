//! Results go to standard output, all else to standard error. Unlike `println!`, nothing here
//! panics when the reader has gone.

use std::fmt::Display;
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
