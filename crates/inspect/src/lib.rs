//! Looking into a tree: [`check`] finds what is wrong between its zones, and [`status`]
//! asks one node how it stands.

pub mod check;
pub mod status;

/// Why an inspection cannot start, or has no result.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn new(reason: impl ToString) -> Self {
        Self(reason.to_string())
    }
}

/// A length of time, in the largest unit that still gives two of it.
fn span(seconds: u64) -> String {
    let mut units = [(86_400, "days"), (3600, "h"), (60, "min")].into_iter();
    let (size, unit) = units.find(|(size, _)| seconds >= 2 * size).unwrap_or((1, "s"));
    format!("{} {unit}", seconds / size)
}
