//! The type of a scalar, by the core schema of YAML 1.2 (section 10.3).

use serde_yaml::Number;

/// What a scalar means where no particular type is expected.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Meaning {
    Null,
    Bool(bool),
    Unsigned(u64),
    Negative(i64),
    /// Always finite. An infinity counts as text, since JSON cannot hold it.
    Float(f64),
    Text,
}

impl Meaning {
    /// The meaning of a scalar that has neither quotes nor a tag.
    pub(crate) fn of_plain(text: &str) -> Self {
        match text {
            "" | "~" | "null" | "Null" | "NULL" => Self::Null,
            "true" | "True" | "TRUE" => Self::Bool(true),
            "false" | "False" | "FALSE" => Self::Bool(false),
            _ => text.parse().ok().and_then(Self::of_number).unwrap_or(Self::Text),
        }
    }

    /// The meaning of a scalar with a tag such as `!!int`, or `None` if it is not of that type.
    pub(crate) fn of_tagged(text: &str, tag: &str) -> Option<Self> {
        match (tag.strip_prefix("tag:yaml.org,2002:"), Self::of_plain(text)) {
            (Some("null"), plain @ Self::Null)
            | (Some("bool"), plain @ Self::Bool(_))
            | (Some("int"), plain @ (Self::Unsigned(_) | Self::Negative(_))) => Some(plain),
            (Some("float"), _) => {
                text.parse().ok().filter(|number: &f64| number.is_finite()).map(Self::Float)
            }
            (Some("null" | "bool" | "int"), _) => None,
            _ => Some(Self::Text),
        }
    }

    fn of_number(number: Number) -> Option<Self> {
        let float = || number.as_f64().filter(|number| number.is_finite()).map(Self::Float);
        number.as_u64().map(Self::Unsigned).or(number.as_i64().map(Self::Negative)).or_else(float)
    }
}
