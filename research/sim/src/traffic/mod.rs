//! Where packets come from. Every source is a stream, so a trace may be larger than memory.

mod capture;
mod erf;
mod fields;
mod flows;
mod frame;
mod outliers;
mod source;
mod synthetic;
mod text;

use std::io::BufRead;
use std::path::Path;

use self::outliers::WithoutOutliers;
pub(crate) use self::source::{Record, Source};
pub use self::synthetic::Profile;
pub(crate) use self::synthetic::Synthetic;
use crate::Error;
use crate::rows::Rows;

/// Opens a trace in any format, and names the format.
pub(crate) fn open(path: &Path) -> Result<(Box<dyn Source>, &'static str), Error> {
    let mut bytes = lisp_tree_input::open(path.to_owned(), u64::MAX)?;
    let head = bytes.fill_buf().map_err(|error| Error::reading(path, error))?;
    if let Some(format) = capture::format(head) {
        let capture = capture::Capture::new(path, bytes)?;
        return Ok((Box::new(WithoutOutliers::new(capture)), format));
    }
    if erf::starts(head) {
        return Ok((Box::new(WithoutOutliers::new(erf::Erf::new(path, bytes))), "ERF"));
    }
    if head.starts_with(b"\x0c\xa5") {
        return Err(Error::in_file(
            path,
            "is in nfdump's own format; convert it with `nfdump -o csv`",
        ));
    }
    let text = lisp_tree_input::decode_lossy(&path.display().to_string(), bytes)?;
    let mut rows = Rows::new(path, text);
    if !rows.skip_title(|row| flows::is_header(row) || text::starts(row))? {
        let forms = "pcap, pcapng, ERF, nfdump's CSV with its header, \
                     or lines of `TIME DESTINATION PROTOCOL SIZE`";
        return Err(Error::in_file(path, format!("is no trace; use {forms}")));
    }
    if flows::is_header(&rows) {
        return Ok((Box::new(flows::Flows::new(rows)?), "nfdump CSV"));
    }
    Ok((Box::new(WithoutOutliers::new(text::Text(rows))), "CoreSim text"))
}

#[cfg(test)]
mod tests;
