//! What all files of latencies share: their limits, and how they write a time.

use crate::rows::Rows;
use crate::{Error, LatencyUnit};

pub(super) const FILE_LIMIT: u64 = 1 << 30;
/// A matrix of this many points takes 100 MB.
pub(super) const MOST_POINTS: usize = 5000;
/// Ten minutes. Measurements between overloaded hosts have outliers of more than one.
const LONGEST_MS: f32 = 600_000.0;

/// A round-trip time in milliseconds, or `None` if the field says that it is missing.
pub(super) fn round_trip(
    row: &Rows,
    column: usize,
    unit: LatencyUnit,
) -> Result<Option<f32>, Error> {
    row.read(column, "a round-trip time of at most 10 minutes (see --latency-unit)", |text| {
        if is_missing(text) {
            return Some(None);
        }
        let ms = unit.to_ms(text.parse().ok()?);
        if ms > LONGEST_MS {
            return None;
        }
        // Data sets also write 0, -1 or NaN for a pair that was not measured.
        Some((ms > 0.0).then_some(ms))
    })
}

/// Whether a field is a number or a mark for a missing one, as opposed to a name.
pub(super) fn is_time(row: &Rows, column: usize) -> bool {
    is_missing(row.text(column)) || row.parse::<f32>(column, "a number").is_ok()
}

fn is_missing(text: &str) -> bool {
    ["", "-", "NA", "N/A"].iter().any(|mark| mark.eq_ignore_ascii_case(text))
}
