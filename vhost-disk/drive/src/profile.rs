//! Profiles: a real drive's keys and mechanics, under one name.

use std::path::Path;

use smrlab_mechanics::Model;

use crate::{ConfigError, DriveSpec};

pub(crate) const DEFAULT: &str = "desktop-7200";

const BUILT_IN: &[(&str, &str)] = &[
    ("desktop-7200", include_str!("../profiles/desktop-7200.yaml")),
    ("hc620", include_str!("../profiles/hc620.yaml")),
];

pub(crate) struct Profile {
    pub about: String,
    pub keys: DriveSpec,
    pub mechanics: Model,
}

/// A built-in profile, for listing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProfileInfo {
    pub name: &'static str,
    pub about: String,
}

pub fn built_in_profiles() -> Vec<ProfileInfo> {
    let info = |&(name, text)| Some(ProfileInfo { name, about: parse(text).ok()?.about });
    BUILT_IN.iter().filter_map(info).collect()
}

pub(crate) fn load(name: &str, base_dir: &Path) -> Result<Profile, ConfigError> {
    let text = match BUILT_IN.iter().find(|(known, _)| *known == name) {
        Some((_, text)) => (*text).to_owned(),
        None => std::fs::read_to_string(base_dir.join(name)).map_err(|error| {
            let nearest = BUILT_IN.iter().min_by_key(|(known, _)| strsim::levenshtein(known, name));
            let nearest = nearest.map_or(DEFAULT, |(known, _)| known);
            let message = format!(
                "`{name}` is neither a built-in profile nor a readable file ({error}); \
                 did you mean `{nearest}`?"
            );
            ConfigError::new("profile", message)
        })?,
    };
    parse(&text).map_err(|error| ConfigError::new("profile", format!("{name}: {error}")))
}

fn parse(text: &str) -> Result<Profile, serde_yaml::Error> {
    let mut keys: serde_yaml::Mapping = serde_yaml::from_str(text)?;
    let about: Option<String> = serde_yaml::from_value(keys.remove("about").unwrap_or_default())?;
    Ok(Profile {
        about: about.unwrap_or_default(),
        mechanics: serde_yaml::from_value(keys.remove("mechanics").unwrap_or_default())?,
        keys: serde_yaml::from_value(keys.into())?,
    })
}
