//! A profile that is written in YAML.

use std::fmt;

use serde::Deserialize;
use smrlab_mechanics::Model;
use smrlab_units::Bytes;
use smrlab_yaml::{Node, Origin, Problem, Reader};

use super::{Profile, profile_error};
use crate::{ConfigError, DriveSpec};

/// The limit is far above any imported DiskSim layout, and stops aliases from exhausting memory.
const YAML: Reader = Reader::new(Bytes::mib(256)).with_local_tags();

const OWN_KEYS: [&str; 2] = ["about", "mechanics"];
/// Drive keys that would make a profile depend on another file.
const EXCLUDED_KEYS: [&str; 2] = ["profile", "image"];

/// The keys of a profile that are not drive keys.
#[derive(Deserialize)]
struct OwnKeys {
    about: Option<String>,
    mechanics: Model,
}

/// A profile's source, which is kept to print it and to find the line of a later error.
pub(super) struct Document {
    /// The file's path, or the built-in name.
    name: String,
    text: String,
    root: Node,
}

impl Document {
    pub fn parse(name: String, text: String) -> Result<Profile, ConfigError> {
        if let Some(line) = smrlab_text::first_non_text_line(&text) {
            return Err(error_in(&name, &text, Some(&Origin::Line(line)), smrlab_text::NOT_TEXT));
        }
        let locate = |it: Problem| error_in(&name, &text, it.origin(), it.with_path());
        let root = YAML.parse(&text).map_err(locate)?;
        let keys = drive_keys(&root).map_err(locate)?;
        let OwnKeys { about, mechanics } = root.to().map_err(locate)?;
        let document = Self { name, text, root };
        mechanics
            .check()
            .map_err(|error| document.error_at(&format!("mechanics.{}", error.key()), error))?;
        let about = about.unwrap_or_default();
        Ok(Profile { about, keys, mechanics, notes: Vec::new(), document: Some(document) })
    }

    pub fn into_text(self) -> String {
        self.text
    }

    /// Whether the document has a key such as `faults.retry_time`.
    pub fn has_key(&self, path: &str) -> bool {
        self.root.origins_along(path).count() == path.split('.').count()
    }

    /// An error at the line of `path`, or of the nearest key above it that the document has.
    pub fn error_at(&self, path: &str, message: impl fmt::Display) -> ConfigError {
        error_in(&self.name, &self.text, self.root.origins_along(path).last(), message)
    }
}

fn drive_keys(root: &Node) -> smrlab_yaml::Result<DriveSpec> {
    let not_a_map = || Problem::new("a profile is a map of drive keys and `mechanics`");
    let allowed = DriveSpec::KEYS.iter().copied().filter(|key| !EXCLUDED_KEYS.contains(key));
    let valid: Vec<_> = allowed.chain(OWN_KEYS).collect();
    for (key, entry) in root.as_map().ok_or_else(not_a_map)? {
        let message = match key.as_str() {
            key if valid.contains(&key) => continue,
            key if EXCLUDED_KEYS.contains(&key) => format!("a profile cannot set `{key}`"),
            key => smrlab_text::unknown("key", key, &valid),
        };
        return Err(Problem::new(message).at(&entry.origin));
    }
    root.without(&OWN_KEYS).to()
}

fn error_in(
    name: &str,
    text: &str,
    origin: Option<&Origin>,
    message: impl fmt::Display,
) -> ConfigError {
    let Some(line) = origin.and_then(Origin::line) else {
        return profile_error(format!("{name}: {message}"));
    };
    let note = smrlab_text::special_space_near(text, line).map(|note| format!("; {note}"));
    profile_error(format!("{name}:{line}: {message}{}", note.unwrap_or_default()))
}
