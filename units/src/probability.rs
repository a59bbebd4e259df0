//! Probabilities and fractions.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize};

use crate::quantity::{self, ParseError};

/// A number from 0 to 1, written as `0.001`, `1e-3` or `0.1%`.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize)]
pub struct Probability(f64);

const EXPECTED: &str = "a number from 0 to 1";

impl Probability {
    pub const NEVER: Self = Self(0.0);
    pub const ALWAYS: Self = Self(1.0);

    pub const fn new(value: f64) -> Option<Self> {
        if value >= 0.0 && value <= 1.0 { Some(Self(value)) } else { None }
    }

    pub const fn get(self) -> f64 {
        self.0
    }
}

impl FromStr for Probability {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let value = match text.trim().strip_suffix('%') {
            // Dividing by 100 rounds twice, so `0.7%` would differ from `0.007`. An exponent does not.
            Some(percent) => format!("{}e-2", percent.trim_end())
                .parse()
                .or_else(|_| percent.trim_end().parse().map(|percent: f64| percent / 100.0)),
            None => text.trim().parse(),
        };
        value.ok().and_then(Self::new).ok_or_else(|| ParseError {
            text: text.to_owned(),
            expected: EXPECTED,
            advice: "write it as 0.001, 1e-3 or 0.1%".to_owned(),
        })
    }
}

impl fmt::Display for Probability {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl<'de> Deserialize<'de> for Probability {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        quantity::deserialize(source, EXPECTED)
    }
}

impl JsonSchema for Probability {
    fn schema_name() -> Cow<'static, str> {
        "Probability".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "A number from 0 to 1, written as 0.001, 1e-3 or 0.1%.",
            "type": ["number", "string"],
            "minimum": 0,
            "maximum": 1,
            "pattern": r"^\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*%?\s*$",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_number() {
        for text in ["0.007", "7e-3", "0.7%", " 0.7 % "] {
            assert_eq!(text.parse(), Ok(Probability(0.007)), "{text}");
        }
    }

    #[test]
    fn refuses_what_lies_outside_zero_to_one() {
        for text in ["1.1", "-0.1", "NaN", "101%", "often"] {
            assert!(text.parse::<Probability>().is_err(), "{text}");
        }
    }
}
