//! Amounts of data.

use crate::quantity::{Units, saturating_arithmetic, text_with_units};

/// An amount of data, written as `256MiB` or `15TB`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bytes(pub u64);

const UNITS: Units = Units {
    quantity: "a size",
    example: "256MiB",
    written: &[
        ("TiB", 1 << 40),
        ("TB", 1_000_000_000_000),
        ("GiB", 1 << 30),
        ("GB", 1_000_000_000),
        ("MiB", 1 << 20),
        ("MB", 1_000_000),
        ("KiB", 1 << 10),
        ("kB", 1_000),
        ("B", 1),
    ],
    also_read: &[("PiB", 1 << 50), ("PB", 1_000_000_000_000_000)],
};

saturating_arithmetic!(Bytes);
text_with_units!(Bytes, UNITS);

impl From<Bytes> for u64 {
    fn from(size: Bytes) -> Self {
        size.0
    }
}

impl Bytes {
    pub const fn kib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 10))
    }

    pub const fn mib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 20))
    }

    pub const fn gib(count: u64) -> Self {
        Self(count.saturating_mul(1 << 30))
    }

    pub fn of(data: &[u8]) -> Self {
        Self(data.len() as u64)
    }

    /// As the length of a buffer.
    pub fn as_usize(self) -> usize {
        usize::try_from(self.0).unwrap_or(usize::MAX)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_sizes_as_people_write_them() {
        for (text, bytes) in [
            ("256MiB", 268_435_456),
            ("15TB", 15_000_000_000_000),
            (" 1.5 gib ", 1_610_612_736),
            ("40_000KiB", 40_960_000),
            ("0", 0),
        ] {
            assert_eq!(text.parse(), Ok(Bytes(bytes)), "{text}");
        }
    }

    #[test]
    fn refuses_what_is_ambiguous_or_too_large() {
        for text in ["128", "1G", "1,5GiB", "-1MiB", "MiB", "", "99999999999PiB", "1.2.3MB"] {
            assert!(text.parse::<Bytes>().is_err(), "{text}");
        }
    }

    #[test]
    fn writes_the_largest_exact_unit() {
        let written = [0, 4097, 8192, 30_000_000_000_000].map(|bytes| Bytes(bytes).to_string());
        assert_eq!(written, ["0B", "4097B", "8KiB", "30TB"]);
    }
}
