//! Profiles: a real drive's keys and mechanics, under one name.

mod document;
mod names;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;

use serde::Serialize;
use smrlab_mechanics::{Model, disksim};
use smrlab_units::{Bytes, SectorSize};

use self::document::Document;
use self::names::{BUILT_IN, BuiltIn};
use crate::{ConfigError, DriveSpec};

pub(crate) const DEFAULT: &str = "desktop-7200";

/// Enough for the largest imported layout. The limit stops a drive image that is given by mistake.
const MAX_FILE_SIZE: Bytes = Bytes::mib(64);

#[derive(Serialize)]
pub(crate) struct Profile {
    pub about: String,
    #[serde(flatten)]
    pub keys: DriveSpec,
    pub mechanics: Model,
    #[serde(skip)]
    pub notes: Vec<String>,
    /// `None` for an imported disk.
    #[serde(skip)]
    document: Option<Document>,
}

/// A built-in profile, for listing.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProfileInfo {
    pub name: &'static str,
    pub about: String,
}

pub fn built_in_profiles() -> Vec<ProfileInfo> {
    let about = |name| Some(load(name, Path::new("")).ok()?.about);
    BUILT_IN
        .iter()
        .filter_map(|&BuiltIn { name, .. }| Some(ProfileInfo { name, about: about(name)? }))
        .collect()
}

/// A checked profile as YAML to copy and edit. `name` is a built-in name, or a file from `base_dir`.
pub fn profile_text(name: &str, base_dir: &Path) -> Result<String, ConfigError> {
    let profile = load(name, base_dir)?;
    DriveSpec::default().over_profile(&profile, name)?;
    if let Some(document) = profile.document {
        return Ok(document.into_text());
    }
    let notes =
        profile.notes.iter().map(|note| format!("# {}\n", note.replace(char::is_control, " ")));
    let keys = smrlab_yaml::to_string(&profile)
        .map_err(|error| profile_error(format!("{name}: {error}")))?;
    Ok(notes.chain([keys]).collect())
}

pub(crate) fn load(name: &str, base_dir: &Path) -> Result<Profile, ConfigError> {
    let parse = |found: &BuiltIn| Document::parse(found.name.to_owned(), found.text.to_owned());
    if let Some(found) = BUILT_IN.iter().find(|known| known.name == name) {
        return parse(found);
    }
    let path = base_dir.join(name);
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if extension == "diskspecs" {
        return import(&path);
    }
    let text = match smrlab_text::read(&path, MAX_FILE_SIZE) {
        Ok(text) => text,
        Err(error) if error.kind() == io::ErrorKind::NotFound && !name.contains(['/', '.']) => {
            let found = names::by_model_number(name);
            return found.map_or_else(|| Err(profile_error(names::unknown(name))), parse);
        }
        Err(error) => {
            return Err(profile_error(format!("{}: cannot be read: {error}", path.display())));
        }
    };
    let name = path.display().to_string();
    if ["model", "seek", "parv"].iter().any(|&part| extension == part) {
        return Err(profile_error(format!("{name}: name a DiskSim disk by its .diskspecs file")));
    }
    Document::parse(name, text)
}

impl Profile {
    /// Adds this profile's file and line to `error`, if the profile sets the key at fault.
    pub fn locate(&self, error: ConfigError) -> ConfigError {
        match &self.document {
            Some(document) if document.has_key(error.key()) => {
                document.error_at(error.key(), &error)
            }
            _ => error,
        }
    }
}

fn profile_error(message: String) -> ConfigError {
    ConfigError::new("profile", message)
}

fn import(path: &Path) -> Result<Profile, ConfigError> {
    let disk = disksim::import(path).map_err(|error| profile_error(error.to_string()))?;
    let file = path.file_name().unwrap_or_default().display();
    Ok(Profile {
        about: format!("{}, imported from {file}.", disk.name),
        keys: DriveSpec {
            capacity: Some(disk.capacity),
            sector_size: Some(SectorSize::B512),
            write_cache: Some(disk.write_cache),
            scheduler: Some(disk.scheduler),
            ..DriveSpec::default()
        },
        mechanics: disk.model,
        notes: disk.notes.iter().map(|note| format!("{file}: {note}")).collect(),
        document: None,
    })
}
