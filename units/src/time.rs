//! Model time.

use std::time::Duration;

use crate::quantity::{Units, saturating_arithmetic, text_with_units};

/// Nanoseconds: a span, or an instant counted from the start of a clock. Written as `20ms`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

const SECOND: u64 = 1_000_000_000;

const UNITS: Units = Units {
    quantity: "a time",
    example: "20ms",
    written: &[
        ("h", 3600 * SECOND),
        ("min", 60 * SECOND),
        ("s", SECOND),
        ("ms", 1_000_000),
        ("us", 1_000),
        ("ns", 1),
    ],
    // The micro sign and the Greek letter look alike, and keyboards differ in which they give.
    also_read: &[
        ("d", 86_400 * SECOND),
        ("m", 60 * SECOND),
        ("sec", SECOND),
        ("\u{b5}s", 1_000),
        ("\u{3bc}s", 1_000),
    ],
};

saturating_arithmetic!(Time);
text_with_units!(Time, UNITS);

impl Time {
    pub const ZERO: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    pub const fn micros(count: u64) -> Self {
        Self(count.saturating_mul(1_000))
    }

    pub const fn millis(count: u64) -> Self {
        Self(count.saturating_mul(1_000_000))
    }

    pub const fn seconds(count: u64) -> Self {
        Self(count.saturating_mul(SECOND))
    }

    /// To the nearest nanosecond. A negative number gives zero.
    pub fn from_millis_f64(millis: f64) -> Self {
        Self((millis * 1e6).round() as u64)
    }

    pub fn as_millis_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    pub fn as_seconds_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Self::from_nanos(time.0)
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_times_exactly() {
        for (text, nanos) in [("20ms", 20_000_000), ("2h", 7200 * SECOND), ("0.033 µs", 33)] {
            assert_eq!(text.parse(), Ok(Time(nanos)), "{text}");
        }
    }

    #[test]
    fn a_bare_number_is_told_the_units() {
        let error = serde_json::from_str::<Time>("5").unwrap_err().to_string();
        assert!(error.contains("`5` is not a time") && error.contains("ms, s, min"), "{error}");
    }
}
