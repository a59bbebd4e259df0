//! Choosing an allocator, a cleaner or a set of logs by name.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::registry::{ALLOCATORS, CLEANERS, LOGS};
use crate::{allocators, cleaners, logs};

/// A strategy, as `smrlab list` shows it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct StrategyInfo {
    /// The `mkfs` option that chooses it.
    pub key: &'static str,
    pub name: &'static str,
    pub about: &'static str,
}

/// Every strategy that `mkfs` offers.
pub fn strategies() -> Vec<StrategyInfo> {
    AllocatorName::infos().chain(CleanerName::infos()).chain(LogsName::infos()).collect()
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{name}` is not one of {}", known.join(", "))]
pub struct UnknownStrategy {
    name: String,
    known: &'static [&'static str],
}

/// Defines a type for the names in `$registry`. The first entry is the default.
macro_rules! name_in {
    ($(#[$doc:meta])* $type:ident, $registry:path, $made:path) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq)]
        pub struct $type(usize);

        impl $type {
            pub fn all() -> impl Iterator<Item = Self> {
                (0..$registry.names().len()).map(Self)
            }

            pub fn as_str(self) -> &'static str {
                $registry.names()[self.0]
            }

            /// A new instance, which another strategy may build on.
            pub fn make(self) -> Box<dyn $made> {
                ($registry.get(self.0).make)()
            }

            fn infos() -> impl Iterator<Item = StrategyInfo> {
                Self::all().map(|name| $registry.get(name.0)).map(|one| {
                    StrategyInfo { key: $registry.key(), name: one.name, about: one.about }
                })
            }
        }

        impl FromStr for $type {
            type Err = UnknownStrategy;
            fn from_str(name: &str) -> Result<Self, UnknownStrategy> {
                let unknown = || UnknownStrategy { name: name.to_owned(), known: $registry.names() };
                Self::all().find(|known| known.as_str() == name).ok_or_else(unknown)
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(self.as_str())
            }
        }

        impl fmt::Debug for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.pad(self.as_str())
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
                sink.serialize_str(self.as_str())
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                schema_of(Self::infos())
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
                source.deserialize_str(NameVisitor($registry.names())).map(Self)
            }
        }
    };
}

/// Lists each name with its description, as schemars does for an enum.
fn schema_of(strategies: impl Iterator<Item = StrategyInfo>) -> Schema {
    let choices: Vec<_> = strategies
        .map(|it| json_schema!({"type": "string", "const": it.name, "description": it.about}))
        .collect();
    json_schema!({"oneOf": choices})
}

struct NameVisitor(&'static [&'static str]);

impl de::Visitor<'_> for NameVisitor {
    type Value = usize;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "one of {}", self.0.join(", "))
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<usize, E> {
        self.0
            .iter()
            .position(|known| *known == name)
            .ok_or_else(|| E::unknown_variant(name, self.0))
    }
}

name_in!(
    /// Chooses the hole for a write, on a drive without zones.
    AllocatorName, ALLOCATORS, allocators::Allocator
);
name_in!(
    /// Chooses what to clean.
    CleanerName, CLEANERS, cleaners::Cleaner
);
name_in!(
    /// Chooses which data is written together.
    LogsName, LOGS, logs::Logs
);
