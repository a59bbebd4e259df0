//! A profile's YAML, and the line of each mistake in it.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess};
use serde_yaml::{Mapping, Value};
use smrlab_mechanics::Model;
use smrlab_units::text;

use super::{Profile, nearest, problem, weight};
use crate::{ConfigError, DriveSpec};

const OWN_KEYS: [&str; 2] = ["about", "mechanics"];
/// Drive keys that would make a profile depend on another file.
const EXCLUDED_KEYS: [&str; 2] = ["profile", "image"];

pub(super) struct Document {
    pub name: String,
    pub text: String,
}

#[derive(Deserialize)]
struct OwnKeys {
    about: Option<String>,
    mechanics: Model,
}

impl Document {
    pub fn parse(self) -> Result<Profile, ConfigError> {
        self.check_text()?;
        let whole = serde_yaml::from_str(&self.text).map_err(|error| self.syntax_error(&error))?;
        let Value::Mapping(entries) = whole else {
            return Err(self.error(None, "a profile is a map of drive keys and `mechanics`"));
        };
        let keys = self.drive_keys(entries)?;
        let OwnKeys { about, mechanics } =
            serde_yaml::from_str(&self.text).map_err(|error| self.syntax_error(&error))?;
        mechanics
            .check()
            .map_err(|error| self.error_at(&format!("mechanics.{}", error.key()), error))?;
        let about = about.unwrap_or_default();
        Ok(Profile { about, keys, mechanics, notes: Vec::new(), document: Some(self) })
    }

    fn check_text(&self) -> Result<(), ConfigError> {
        if let Some(line) = text::line_of_garbage(&self.text) {
            return Err(self.error(Some(line), text::GARBAGE));
        }
        if let Some(line) = text::line_of_deep_brackets(&self.text) {
            return Err(self.error(Some(line), "values are nested too deep"));
        }
        weight::check(&self.text).map_err(|error| {
            let line = error.location().map(|location| location.line());
            match line.and_then(|line| text::yaml_mistake_in(&self.text, line)) {
                Some(mistake) => self.error(line, mistake),
                None => self.syntax_error(&error),
            }
        })
    }

    /// One at a time, so that an error has its key.
    fn drive_keys(&self, entries: Mapping) -> Result<DriveSpec, ConfigError> {
        let allowed = DriveSpec::KEYS.iter().copied().filter(|key| !EXCLUDED_KEYS.contains(key));
        let known: Vec<_> = allowed.chain(OWN_KEYS).collect();
        let mut keys = DriveSpec::default();
        for (key, value) in entries {
            let Some(name) = key.as_str() else {
                return Err(self.error(None, "a key is not a name"));
            };
            if EXCLUDED_KEYS.contains(&name) {
                return Err(self.error_at(name, format!("a profile cannot set `{name}`")));
            }
            if !known.contains(&name) {
                let nearest = nearest(name, &known).unwrap_or_default();
                return Err(
                    self.error_at(name, format!("unknown key `{name}`; did you mean `{nearest}`?"))
                );
            }
            if !OWN_KEYS.contains(&name) {
                let entry = Mapping::from_iter([(key.clone(), value)]);
                let one: DriveSpec = serde_yaml::from_value(entry.into())
                    .map_err(|error| self.error_at(name, format!("{name}: {}", advised(&error))))?;
                keys = one.over(&keys);
            }
        }
        Ok(keys)
    }

    fn syntax_error(&self, error: &serde_yaml::Error) -> ConfigError {
        let message = advised(error);
        // The parser blames a repeated key on the start of its map.
        let repeated = message.split_once("duplicate entry with key ").and_then(|(map, key)| {
            let map = map.trim_end_matches([':', ' ']);
            self.line_of_repeat(&format!("{map}.{}", key.trim_matches('"')), 1)
        });
        self.error(repeated.or(error.location().map(|location| location.line())), message)
    }

    /// At `path`, or at the nearest key above it that the document has.
    pub fn error_at(&self, path: &str, message: impl fmt::Display) -> ConfigError {
        let mut paths =
            std::iter::successors(Some(path), |path| Some(&path[..path.rfind(['.', '['])?]));
        self.error(paths.find_map(|path| self.line_of(path)), message)
    }

    fn error(&self, line: Option<usize>, message: impl fmt::Display) -> ConfigError {
        let space = line.and_then(|line| text::odd_space_near(&self.text, line));
        let space = space.map(|note| format!("; {note}")).unwrap_or_default();
        let line = line.map(|line| format!(":{line}")).unwrap_or_default();
        problem(format!("{}{line}: {message}{space}", self.name))
    }

    /// Of a path such as `recording.zones[2].spares`.
    pub fn line_of(&self, path: &str) -> Option<usize> {
        self.line_of_repeat(path, 0)
    }

    fn line_of_repeat(&self, path: &str, repeat: usize) -> Option<usize> {
        let path: Vec<_> = path.split(['.', '[', ']']).filter(|part| !part.is_empty()).collect();
        let source = serde_yaml::Deserializer::from_str(&self.text);
        let error = Search { path: &path, repeat }.deserialize(source).err()?;
        error.to_string().contains(FOUND).then_some(error.location()?.line())
    }
}

/// The parser's message without its position, and with the nearest name for an unknown one.
fn advised(error: &serde_yaml::Error) -> String {
    let mut message = error.to_string();
    if let Some(at) = error.location() {
        message =
            message.replacen(&format!(" at line {} column {}", at.line(), at.column()), "", 1);
    }
    let quoted: Vec<_> = message.split('`').skip(1).step_by(2).collect();
    let unknown = message.contains("unknown field") || message.contains("unknown variant");
    match quoted.split_first().filter(|_| unknown).and_then(|(name, known)| nearest(name, known)) {
        Some(nearest) => format!("{message}; did you mean `{nearest}`?"),
        None => message,
    }
}

/// The parser tells a position only with an error, so a search ends by failing with this text.
const FOUND: &str = "the place sought";

#[derive(Clone, Copy)]
struct Search<'a> {
    path: &'a [&'a str],
    /// How often to pass over the path's last key.
    repeat: usize,
}

impl<'de> DeserializeSeed<'de> for Search<'_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, source: D) -> Result<(), D::Error> {
        source.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for Search<'_> {
    type Value = ();

    /// Every scalar fails with this.
    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(if self.path.is_empty() { FOUND } else { "more levels" })
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let [name, path @ ..] = self.path else { return Err(de::Error::custom(FOUND)) };
        let mut seen = 0;
        while let Some(matches) =
            map.next_key_seed(Key { name, is_goal: path.is_empty() && seen == self.repeat })?
        {
            seen += usize::from(matches);
            if matches && !path.is_empty() {
                map.next_value_seed(Self { path, ..self })?;
            } else {
                map.next_value::<IgnoredAny>()?;
            }
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let [index, path @ ..] = self.path else { return Err(de::Error::custom(FOUND)) };
        for _ in 0..index.parse().unwrap_or(0_usize) {
            list.next_element::<IgnoredAny>()?;
        }
        list.next_element_seed(Self { path, ..self }).map(drop)
    }
}

/// Says whether a key is `name`.
struct Key<'a> {
    name: &'a str,
    is_goal: bool,
}

impl<'de> DeserializeSeed<'de> for Key<'_> {
    type Value = bool;

    fn deserialize<D: de::Deserializer<'de>>(self, source: D) -> Result<bool, D::Error> {
        source.deserialize_str(self)
    }
}

impl de::Visitor<'_> for Key<'_> {
    type Value = bool;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a key")
    }

    fn visit_str<E: de::Error>(self, key: &str) -> Result<bool, E> {
        if key == self.name && self.is_goal { Err(E::custom(FOUND)) } else { Ok(key == self.name) }
    }
}
