//! The choices at `mkfs` and at `mount`.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smrlab_codes::Class;
use smrlab_units::{Bytes, Probability};

use crate::strategy::{AllocatorName, CleanerName, LogsName};

/// Kept in the superblock, for the life of the filesystem.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MkfsOptions {
    pub allocator: AllocatorName,
    pub cleaner: CleanerName,
    pub cleaning: Cleaning,
    /// Whether the cleaner also works ahead while nothing else happens.
    pub idle_cleaning: bool,
    pub logs: LogsName,
    /// Whether the drive is told of freed space.
    pub trim: bool,
    /// False leaves out the footer on a Caveat Scriptor drive, **which destroys data**. It is
    /// there to show that a test can fail.
    pub footer: bool,
    /// The class of the root directory, and so of every file unless it is given another.
    pub protect: Class,
    /// The sectors in a codeword of `immutable-a`, or of `immutable-b` if `protect` is that.
    pub codeword: Option<u64>,
    pub codeword_b: Option<u64>,
    /// The soft failure rate of a block to size for, in place of what the drive reports.
    pub failure_rate: Option<Probability>,
}

impl Default for MkfsOptions {
    fn default() -> Self {
        Self {
            allocator: AllocatorName::default(),
            cleaner: CleanerName::default(),
            cleaning: Cleaning::Whole,
            idle_cleaning: true,
            logs: LogsName::default(),
            trim: true,
            footer: true,
            protect: Class::None,
            codeword: None,
            codeword_b: None,
            failure_rate: None,
        }
    }
}

/// How much the cleaner does at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cleaning {
    /// The write that finds no room waits while whole zones are cleaned.
    Whole,
    /// Cleaning starts earlier, and each write pays its share of a zone.
    Partial,
}

impl FromStr for Cleaning {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MountOptions {
    /// The memory for metadata and data, written or not. Less than 1 MiB counts as 1 MiB.
    pub cache: Bytes,
    pub read_only: bool,
    /// Whether a FUSE mount also commits and cleans by the wall clock. Without that, the speed of
    /// the machine does not change what is written.
    pub timer: bool,
}

impl Default for MountOptions {
    fn default() -> Self {
        Self { cache: Bytes::mib(128), read_only: false, timer: true }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_strategy_is_told_the_known_ones() {
        let error = serde_json::from_str::<MkfsOptions>(r#"{"allocator": "bestfit"}"#).unwrap_err();
        assert!(error.to_string().contains("`best-fit`"), "{error}");
        assert!("gredy".parse::<CleanerName>().unwrap_err().to_string().contains("greedy"));
    }
}
