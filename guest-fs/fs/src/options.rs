//! The choices at `mkfs` and at `mount`.

use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_codes::{Class, TailSharing};
use smrlab_units::{Bytes, Probability};

use crate::owner::RootOwner;
use crate::strategy::{AllocatorName, CleanerName, LogsName};

/// The choices that are made with the filesystem, and stored in its superblock. A mount can change
/// the allocator, the cleaner and the logs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MkfsOptions {
    /// Chooses the hole for each write, on a drive without zones.
    pub allocator: AllocatorName,
    /// Chooses what is cleaned first.
    pub cleaner: CleanerName,
    /// How much the cleaner does at a time.
    pub cleaning: Cleaning,
    /// Whether the cleaner also works ahead of need while the filesystem is idle.
    pub idle_cleaning: bool,
    /// Chooses which data is written together.
    pub logs: LogsName,
    /// Whether freed space is trimmed, after the commit that freed it.
    pub trim: bool,
    /// Whether each write on a Caveat Scriptor drive leaves a footer. `false` **destroys data**,
    /// and exists to show that a test can fail.
    pub footer: bool,
    /// The protection class of the root directory, and so of every file that is not given another.
    pub protect: Class,
    /// The sectors in a codeword of `immutable-a`, parity included: 2 to 1023. The default is 255.
    /// With `protect: immutable-b` it applies to that class instead, unless `codeword_b` is given.
    pub codeword: Option<u64>,
    /// The sectors in a codeword of `immutable-b`, parity included: 2 to 1023. The default is 63.
    pub codeword_b: Option<u64>,
    /// The soft failure rate of a block to size for, in place of what the drive reports.
    pub failure_rate: Option<Probability>,
    /// Which blocks of a `mutable` file share a tail sector.
    pub tails: TailSharing,
    /// Whether the copies of metadata lie far apart. `false` makes commits quicker, and lets one run
    /// of bad sectors take every copy.
    pub far_copies: bool,
    /// Who owns the root directory, as `UID:GID`. The default is root.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub owner: Option<RootOwner>,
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
            tails: TailSharing::default(),
            far_copies: true,
            owner: None,
        }
    }
}

/// How much the cleaner does at a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cleaning {
    /// The write that finds no space waits while whole zones are cleaned.
    Whole,
    /// Cleaning starts earlier, and each write does its share of the work.
    Partial,
}

impl FromStr for Cleaning {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

/// The choices for one mount.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MountOptions {
    /// The memory for cached and dirty metadata and data. Less than 1 MiB counts as 1 MiB.
    pub cache: Bytes,
    /// Whether to refuse all changes, and write nothing to the drive.
    pub read_only: bool,
    /// Whether a FUSE mount also commits and cleans by the wall clock. Without that, the speed of
    /// the machine does not change what is written.
    pub timer: bool,
    /// Replaces the filesystem's allocator, for this mount and later ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allocator: Option<AllocatorName>,
    /// Replaces the filesystem's cleaner, for this mount and later ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cleaner: Option<CleanerName>,
    /// Replaces the filesystem's logs, for this mount and later ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub logs: Option<LogsName>,
    /// Decides the draws of a cleaner that chooses at random. In a scenario it follows the run's
    /// seed by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Whether files have sizes and places, but no contents. Everything else, time included, is as
    /// with data. It needs an empty or dataless filesystem, which is dataless from then on.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub dataless: bool,
    /// Whether to go on from the newest commit that can be read, when damage may hide a later one.
    /// Without it, such a filesystem can only be mounted read-only.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub roll_back: bool,
}

impl Default for MountOptions {
    fn default() -> Self {
        Self {
            cache: Bytes::mib(128),
            read_only: false,
            timer: true,
            allocator: None,
            cleaner: None,
            logs: None,
            seed: None,
            dataless: false,
            roll_back: false,
        }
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
