//! Times and protocols, as traces write them.

use crate::time::Nanos;

/// Whether a protocol is TCP, by name or by number. A number may be padded, as in `006` or `6.0`.
pub(super) fn is_tcp(protocol: &str) -> bool {
    let protocol = protocol.trim();
    protocol.parse() == Ok(6.0) || protocol.eq_ignore_ascii_case("tcp")
}

/// Seconds with a decimal fraction, without the rounding of a float.
pub(super) fn decimal_seconds(text: &str) -> Option<Nanos> {
    // Spreadsheets and NumPy write an exponent, and have already rounded to a float.
    if text.contains(['e', 'E']) {
        let nanos = text.parse::<f64>().ok()? * 1e9;
        return (0.0..Nanos::MAX as f64).contains(&nanos).then(|| nanos.round() as Nanos);
    }
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = fraction.chars().chain(std::iter::repeat('0')).take(9);
    let fraction =
        digits.into_iter().try_fold(0, |sum, digit| Some(sum * 10 + digit.to_digit(10)?))?;
    whole.parse::<Nanos>().ok()?.checked_mul(1_000_000_000)?.checked_add(fraction.into())
}

/// `ticks` of a clock that makes `per_second` of them.
pub(super) fn ticks_to_nanos(ticks: u64, per_second: u64) -> Nanos {
    (u128::from(ticks) * 1_000_000_000 / u128::from(per_second)).try_into().unwrap_or(Nanos::MAX)
}
