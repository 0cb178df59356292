//! Lengths of time in words.

/// A length of time, in the largest unit that still gives two of it.
pub(crate) fn span(seconds: u64) -> String {
    let mut units = [(86_400, "days"), (3600, "h"), (60, "min")].into_iter();
    let (size, unit) = units.find(|(size, _)| seconds >= 2 * size).unwrap_or((1, "s"));
    format!("{} {unit}", seconds / size)
}
