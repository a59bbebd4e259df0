//! Who owns the root directory of a new filesystem.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

/// A user and a group by their numbers, written `UID:GID`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub struct RootOwner {
    pub uid: u32,
    pub gid: u32,
}

impl RootOwner {
    pub const fn new(uid: u32, gid: u32) -> Self {
        Self { uid, gid }
    }
}

impl FromStr for RootOwner {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // Linux takes the highest number for "no owner".
        let id = |text: &str| text.trim().parse().ok().filter(|&id| id < u32::MAX);
        let owner = text.split_once(':').and_then(|(uid, gid)| Some(Self::new(id(uid)?, id(gid)?)));
        owner.ok_or_else(|| format!("`{text}` is not an owner; write UID:GID, as in 1000:1000"))
    }
}

impl fmt::Display for RootOwner {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.uid, self.gid)
    }
}

impl TryFrom<String> for RootOwner {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<RootOwner> for String {
    fn from(owner: RootOwner) -> Self {
        owner.to_string()
    }
}

impl JsonSchema for RootOwner {
    fn schema_name() -> Cow<'static, str> {
        "RootOwner".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({
            "description": "The numbers of a user and a group, as in `1000:1000`.",
            "type": "string",
            "pattern": "^[0-9]+:[0-9]+$",
        })
    }
}
