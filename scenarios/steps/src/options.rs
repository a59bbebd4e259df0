//! Options that several workloads share.

use std::borrow::Cow;
use std::fmt;
use std::path::{Component, Path};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Unexpected};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};
use smrlab_units::Probability;

use crate::OptionError;
use crate::rng::Rng;

/// When a workload makes its writes durable. After a power cut, `verify` expects only what was
/// synced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SyncPolicy {
    Never,
    End,
    /// After this many operations that change something, and at the end.
    Every(u64),
}

impl SyncPolicy {
    pub(crate) fn is_due_after(self, changes: u64) -> bool {
        matches!(self, Self::Every(interval) if changes >= interval)
    }
}

impl JsonSchema for SyncPolicy {
    fn schema_name() -> Cow<'static, str> {
        "SyncPolicy".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "When a workload makes its writes durable.",
            "oneOf": [
                {"type": "string", "const": "never", "description": "Not in this step."},
                {"type": "string", "const": "end", "description": "Once, at the end of the step."},
                {"type": "string", "const": "each", "description": "After each change."},
                {
                    "type": ["integer", "string"],
                    "minimum": 1,
                    "pattern": "^[0-9][0-9_]*$",
                    "description": "After this many changes, and at the end of the step.",
                },
            ],
        })
    }
}

impl Serialize for SyncPolicy {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Never => sink.serialize_str("never"),
            Self::End => sink.serialize_str("end"),
            Self::Every(interval) => sink.serialize_u64(interval),
        }
    }
}

impl<'de> Deserialize<'de> for SyncPolicy {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(SyncPolicyVisitor)
    }
}

struct SyncPolicyVisitor;

impl de::Visitor<'_> for SyncPolicyVisitor {
    type Value = SyncPolicy;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("`never`, `end`, `each` or a number of operations above 0")
    }

    fn visit_u64<E: de::Error>(self, interval: u64) -> Result<SyncPolicy, E> {
        match interval {
            0 => Err(E::invalid_value(Unexpected::Unsigned(0), &self)),
            _ => Ok(SyncPolicy::Every(interval)),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<SyncPolicy, E> {
        match (text, text.replace('_', "").parse()) {
            ("never", _) => Ok(SyncPolicy::Never),
            ("end", _) => Ok(SyncPolicy::End),
            ("each", _) => Ok(SyncPolicy::Every(1)),
            (_, Ok(interval)) => self.visit_u64(interval),
            _ => Err(E::unknown_variant(text, &["never", "end", "each"])),
        }
    }
}

/// Whether requests read or write, and whether they are sequential or random.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Pattern {
    /// Reads in ascending order.
    SequentialRead,
    /// Writes in ascending order.
    SequentialWrite,
    /// Reads at random offsets.
    RandomRead,
    /// Writes at random offsets.
    RandomWrite,
    /// Reads and writes at random offsets.
    RandomMixed,
}

impl Pattern {
    pub(crate) fn is_random(self) -> bool {
        !matches!(self, Self::SequentialRead | Self::SequentialWrite)
    }

    pub(crate) fn only_reads(self) -> bool {
        matches!(self, Self::SequentialRead | Self::RandomRead)
    }

    /// Whether the next request writes. A mix is half and half, unless a share is given.
    pub(crate) fn writes(self, share: Option<Probability>, rng: &mut Rng) -> bool {
        match (self, share) {
            (Self::RandomMixed, Some(share)) => rng.happens(share),
            (Self::RandomMixed, None) => rng.below(2) == 0,
            _ => !self.only_reads(),
        }
    }
}

/// The order in which a step takes the files.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(rename = "FileOrder")]
pub enum Order {
    /// In the order of their creation.
    #[default]
    Sequential,
    /// In random order.
    Random,
}

/// Adds to a step's schema the `alias` that serde accepts for `key`, since schemars omits aliases.
pub(crate) fn with_alias(key: &'static str, alias: &'static str) -> impl FnMut(&mut Schema) {
    move |schema| {
        if let Some(Value::Object(properties)) = schema.get_mut("properties")
            && let Some(mut property) = properties.get(key).cloned()
        {
            property["description"] = format!("Another name for `{key}`.").into();
            properties.insert(alias.to_owned(), property);
        }
        if let Some(Value::Array(required)) = schema.get_mut("required")
            && let Some(index) = required.iter().position(|name| name == key)
        {
            required.remove(index);
            schema.insert("oneOf".to_owned(), json!([{"required": [key]}, {"required": [alias]}]));
        }
    }
}

/// A `folder` option must stay inside the workloads' own folder.
pub(crate) fn check_folder(folder: Option<&str>) -> Result<(), OptionError> {
    let Some(folder) = folder else { return Ok(()) };
    let is_name = |part: &str| {
        let first = Path::new(part).components().next();
        matches!(first, Some(Component::Normal(_))) && !part.contains('\0')
    };
    if folder.split('/').all(is_name) {
        return Ok(());
    }
    Err(OptionError::at("folder", format!("`{folder}` is not a name such as `logs` or `a/b`")))
}
