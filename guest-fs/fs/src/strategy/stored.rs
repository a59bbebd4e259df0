//! The strategies that a superblock names. This program may lack them, and a mount may replace them.

use serde_json::{Map, Value};

use super::registry::{ALLOCATORS, CLEANERS, LOGS};
use crate::error::{Error, Result};
use crate::format::superblock::Superblock;
use crate::options::{MkfsOptions, MountOptions};

/// The keys and names of stored strategies that this program lacks.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Missing(Vec<(&'static str, String)>);

impl Missing {
    pub fn require_none(&self) -> Result<()> {
        self.0.first().map_or(Ok(()), |(key, name)| {
            Err(Error::MissingStrategy { key, name: name.escape_debug().to_string() })
        })
    }

    /// Returns whether the strategy for `key` was missing.
    fn forget(&mut self, key: &str) -> bool {
        self.0.extract_if(.., |(missing, _)| *missing == key).count() > 0
    }
}

/// Reads stored options. A missing strategy is no error yet, because the mount may replace it, and
/// because the superblock may be an older one than the last commit's.
pub fn decode(json: &[u8]) -> Result<(MkfsOptions, Missing)> {
    let newer = |error: serde_json::Error| Error::Newer(error.to_string());
    let mut options: Map<String, Value> = serde_json::from_slice(json).map_err(newer)?;
    // Format 1 has no such key, and only that layout.
    options.entry("tails").or_insert("per-stripe".into());
    let mut missing = Missing::default();
    for (key, known) in [
        (ALLOCATORS.key(), ALLOCATORS.names()),
        (CLEANERS.key(), CLEANERS.names()),
        (LOGS.key(), LOGS.names()),
    ] {
        let name = options.get(key).and_then(Value::as_str);
        if let Some(name) = name.filter(|name| !known.contains(name)) {
            missing.0.push((key, name.to_owned()));
            options.remove(key);
        }
    }
    Ok((serde_json::from_value(options.into()).map_err(newer)?, missing))
}

/// Gives `superblock` the strategies that `mount` asks for. Returns whether that changed any.
pub fn replace(superblock: &mut Superblock, mount: &MountOptions) -> Result<bool> {
    let Superblock { options, missing, history_clock, .. } = superblock;
    let allocator = replace_one(&mut options.allocator, mount.allocator, ALLOCATORS.key(), missing);
    let cleaner = replace_one(&mut options.cleaner, mount.cleaner, CLEANERS.key(), missing);
    let logs = replace_one(&mut options.logs, mount.logs, LOGS.key(), missing);
    missing.require_none()?;
    if logs {
        history_clock.start_era();
    }
    Ok(allocator || cleaner || logs)
}

fn replace_one<Name: Copy + Eq>(
    stored: &mut Name,
    wanted: Option<Name>,
    key: &str,
    missing: &mut Missing,
) -> bool {
    let Some(wanted) = wanted else { return false };
    let differs = std::mem::replace(stored, wanted) != wanted;
    missing.forget(key) || differs
}
