//! How much `age` keeps in the filesystem: a size, or a share of its space.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smrlab_units::{Bytes, Probability};

const FORMS: &str = "a size such as 1GiB, or a share of the space such as 90%";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fill {
    Size(Bytes),
    Share(Probability),
}

impl JsonSchema for Fill {
    fn schema_name() -> Cow<'static, str> {
        "Fill".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "anyOf": [
                {"description": "This much.", "allOf": [generator.subschema_for::<Bytes>()]},
                {
                    "description": "This share of the filesystem's space, such as `90%`.",
                    "type": "string",
                    "pattern": r"^\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*$",
                },
            ],
        })
    }
}

impl Serialize for Fill {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Size(size) => size.serialize(sink),
            // Rounding hides the error of the product, so that the share reads back as it was.
            Self::Share(share) => {
                sink.collect_str(&format_args!("{}%", (share.get() * 1e14).round() / 1e12))
            }
        }
    }
}

impl<'de> Deserialize<'de> for Fill {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(FillVisitor)
    }
}

struct FillVisitor;

impl de::Visitor<'_> for FillVisitor {
    type Value = Fill;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(FORMS)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<Fill, E> {
        Bytes::deserialize(number.into_deserializer()).map(Fill::Size)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Fill, E> {
        if !text.trim_end().ends_with('%') {
            return text.parse().map(Fill::Size).map_err(E::custom);
        }
        let share = text.parse().ok().filter(|&share| share > Probability::NEVER);
        share.map(Fill::Share).ok_or_else(|| E::custom("a share is above 0%, and at most 100%"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_share_reaches_a_guest_unchanged() {
        for tenths in 1..=1000 {
            let text = json!(format!("{}%", f64::from(tenths) / 10.0));
            let fill: Fill = serde_json::from_value(text.clone()).unwrap();
            assert_eq!(serde_json::to_value(fill).unwrap(), text);
        }
    }
}
