//! The units in which files give round-trip times.

use std::str::FromStr;

use crate::Error;

/// The unit of a file's round-trip times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LatencyUnit {
    /// Written `s`.
    Seconds,
    /// Written `ms`.
    Milliseconds,
    /// Written `us` or `µs`.
    Microseconds,
}

impl LatencyUnit {
    pub(crate) fn to_ms(self, time: f32) -> f32 {
        match self {
            Self::Seconds => time * 1000.0,
            Self::Milliseconds => time,
            Self::Microseconds => time / 1000.0,
        }
    }
}

impl FromStr for LatencyUnit {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name {
            "s" => Ok(Self::Seconds),
            "ms" => Ok(Self::Milliseconds),
            "us" | "µs" => Ok(Self::Microseconds),
            _ => Err(Error::Options(format!("{name:?} is no unit of time; use s, ms or us"))),
        }
    }
}
