//! Reading and writing a number with a unit, exactly.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use schemars::{Schema, json_schema};
use serde::de;

/// Text that does not spell the expected quantity.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not {expected}: {advice}")]
pub struct ParseError {
    pub(crate) text: String,
    pub(crate) expected: &'static str,
    pub(crate) advice: String,
}

/// The units of one quantity, as multiples of its smallest.
pub(crate) struct Units {
    pub quantity: &'static str,
    pub example: &'static str,
    /// The units that values are printed in, largest first. The last one's multiple is 1.
    pub written: &'static [(&'static str, u64)],
    /// Further units that are accepted but never printed.
    pub also_read: &'static [(&'static str, u64)],
}

impl Units {
    pub fn parse(&self, text: &str) -> Result<u64, ParseError> {
        let error =
            |advice: String| ParseError { text: text.to_owned(), expected: self.quantity, advice };
        let trimmed = text.trim();
        let unit_at = trimmed.find(char::is_alphabetic).unwrap_or(trimmed.len());
        let (number, unit) = trimmed.split_at(unit_at);
        let Some((digits, divisor)) = decimal(number.trim_end()) else {
            return Err(error(format!("write a number and a unit, such as {}", self.example)));
        };
        if digits == 0 && unit.is_empty() {
            return Ok(0);
        }
        let mut known = self.written.iter().chain(self.also_read);
        let Some(&(_, multiple)) = known.find(|(name, _)| name.eq_ignore_ascii_case(unit)) else {
            let names: Vec<_> = self.written.iter().rev().map(|(name, _)| *name).collect();
            let (example, names) = (self.example, names.join(", "));
            return Err(error(format!("it needs one of the units {names}, as in {example}")));
        };
        let too_large = || error("it is too large".to_owned());
        let scaled = digits.checked_mul(multiple.into()).ok_or_else(too_large)?;
        u64::try_from(scaled.saturating_add(divisor / 2) / divisor).map_err(|_| too_large())
    }

    /// Uses the largest unit that loses nothing, so that the text reads back as the same value.
    pub fn write(&self, value: u64, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let exact = self.written.iter().find(|(_, unit)| value != 0 && value.is_multiple_of(*unit));
        let (name, multiple) = exact.or(self.written.last()).copied().unwrap_or(("", 1));
        formatter.pad(&format!("{}{name}", value / multiple))
    }

    /// The JSON Schema of what [`Self::parse`] accepts. The only bare number is zero.
    pub fn schema(&self) -> Schema {
        const NUMBER: &str = r"(_*[0-9][0-9_]*(\.[0-9_]*)?|_*\._*[0-9][0-9_]*)";
        const ZERO: &str = r"(_*0[0_]*(\.[0_]*)?|_*\._*0[0_]*)";
        // JSON Schema's patterns have no flag that ignores case.
        let either_case = |letter: char| match letter {
            'a'..='z' | 'A'..='Z' => {
                format!("[{}{}]", letter.to_ascii_uppercase(), letter.to_ascii_lowercase())
            }
            _ => letter.to_string(),
        };
        let known = self.written.iter().chain(self.also_read);
        let units: Vec<String> =
            known.map(|(name, _)| name.chars().map(either_case).collect()).collect();
        json_schema!({
            "description": format!("A number and a unit, such as {}.", self.example),
            "type": ["string", "number"],
            "pattern": format!(r"^\s*\+?({NUMBER}\s*({})|{ZERO})\s*$", units.join("|")),
            "minimum": 0,
            "maximum": 0,
        })
    }
}

/// A decimal number as the fraction `digits / divisor`.
fn decimal(text: &str) -> Option<(u128, u128)> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let digits = format!("{whole}{fraction}").replace('_', "").parse().ok()?;
    Some((digits, 10u128.checked_pow(fraction.len().try_into().ok()?)?))
}

/// Reads a string or a bare number through `FromStr`, so that both get the same messages.
pub(crate) fn deserialize<'de, T, D>(source: D, expected: &'static str) -> Result<T, D::Error>
where
    T: FromStr<Err = ParseError>,
    D: de::Deserializer<'de>,
{
    struct Scalar<T>(&'static str, PhantomData<T>);

    impl<T: FromStr<Err = ParseError>> de::Visitor<'_> for Scalar<T> {
        type Value = T;

        fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
            formatter.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }

        fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }

        fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
    }

    source.deserialize_any(Scalar(expected, PhantomData))
}

/// Gives a `u64` newtype its arithmetic. Values come from guests, images and users, so it
/// saturates: an absurd value then fails a range check and cannot wrap round to a valid one.
macro_rules! saturating_arithmetic {
    ($name:ident) => {
        impl std::ops::Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0.saturating_add(other.0))
            }
        }

        impl std::ops::Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl std::ops::Mul<u64> for $name {
            type Output = Self;
            #[inline]
            fn mul(self, factor: u64) -> Self {
                Self(self.0.saturating_mul(factor))
            }
        }

        impl std::ops::AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl std::ops::SubAssign for $name {
            #[inline]
            fn sub_assign(&mut self, other: Self) {
                *self = *self - other;
            }
        }

        impl std::iter::Sum for $name {
            fn sum<I: Iterator<Item = Self>>(values: I) -> Self {
                values.fold(Self(0), |sum, value| sum + value)
            }
        }
    };
}

/// Makes a `u64` newtype read and write itself as a number with one of `$units`.
macro_rules! text_with_units {
    ($name:ident, $units:expr) => {
        impl std::str::FromStr for $name {
            type Err = crate::ParseError;
            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $units.parse(text).map(Self)
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                $units.write(self.0, formatter)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
                sink.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
                crate::quantity::deserialize(source, $units.quantity)
            }
        }

        impl schemars::JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                $units.schema()
            }
        }
    };
}

pub(crate) use {saturating_arithmetic, text_with_units};
