//! Lengths of time in words.

/// A length of time, in the largest unit that still gives two of it.
pub fn span(seconds: u64) -> String {
    let mut units = [(86_400, "days"), (3600, "h"), (60, "min")].into_iter();
    let (size, unit) = units.find(|(size, _)| seconds >= 2 * size).unwrap_or((1, "s"));
    format!("{} {unit}", seconds / size)
}

/// How far `time` is from `now`. Both are seconds since 1970.
pub fn moment(time: u64, now: u64) -> String {
    if time > now {
        format!("in {}", span(time - now))
    } else {
        format!("{} ago", span(now - time))
    }
}
