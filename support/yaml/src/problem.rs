//! What is wrong with a document, and where.

use std::fmt::Display;
use std::sync::Arc;

use serde::de;
use smrlab_text::unknown;

/// Where a value was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Origin {
    /// A line of the file, counted from 1.
    Line(usize),
    /// An option on the command line, as it was typed.
    Option(Arc<str>),
}

impl Origin {
    pub fn line(&self) -> Option<usize> {
        if let Self::Line(line) = self { Some(*line) } else { None }
    }
}

/// A mistake in a document. It displays only its message: the caller adds the file and the line.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    message: String,
    origin: Option<Origin>,
    /// The way from the mistake up to the root.
    path: Vec<PathPart>,
    /// If the mistake is an unknown key: that key, and the valid ones.
    unknown_key: Option<Box<(String, &'static [&'static str])>>,
}

#[derive(Debug)]
enum PathPart {
    Key(String),
    Index(usize),
}

pub type Result<T> = std::result::Result<T, Problem>;

impl Problem {
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), origin: None, path: Vec::new(), unknown_key: None }
    }

    /// Sets the origin, unless a node closer to the mistake already has.
    #[must_use]
    pub fn at(mut self, origin: &Origin) -> Self {
        self.origin.get_or_insert_with(|| origin.clone());
        self
    }

    pub(crate) fn moved_to(self, origin: &Origin) -> Self {
        Self { origin: Some(origin.clone()), ..self }
    }

    /// Records that the mistake is inside the value of `key`. Call it from the inside outwards.
    #[must_use]
    pub fn under(mut self, key: &str) -> Self {
        self.path.push(PathPart::Key(key.to_owned()));
        self
    }

    pub(crate) fn under_index(mut self, index: usize) -> Self {
        self.path.push(PathPart::Index(index));
        self
    }

    /// If the mistake is an unknown key of the map that was read, adds `more` to the valid keys.
    /// It is for a caller that took those keys out of the map before reading it.
    #[must_use]
    pub fn also_valid(mut self, more: &[&str]) -> Self {
        if let (None, Some((key, valid))) = (self.key(), self.unknown_key.as_deref()) {
            self.message = unknown("key", key, &[valid, more].concat());
        }
        self
    }

    pub fn origin(&self) -> Option<&Origin> {
        self.origin.as_ref()
    }

    /// The innermost key above the mistake.
    pub fn key(&self) -> Option<&str> {
        self.path.iter().find_map(|part| match part {
            PathPart::Key(key) => Some(key.as_str()),
            PathPart::Index(_) => None,
        })
    }

    /// The message after the whole path to the mistake, as in `zones[1].spares: expected ...`.
    pub fn with_path(&self) -> String {
        let parts = self.path.iter().rev().map(|part| match part {
            PathPart::Key(key) => format!(".{key}"),
            PathPart::Index(index) => format!("[{index}]"),
        });
        let path: String = parts.collect();
        match path.strip_prefix('.').unwrap_or(&path) {
            "" => self.message.clone(),
            path => format!("{path}: {}", self.message),
        }
    }
}

impl de::Error for Problem {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }

    fn unknown_variant(name: &str, valid: &'static [&'static str]) -> Self {
        Self::new(unknown("name", name, valid))
    }

    fn unknown_field(key: &str, valid: &'static [&'static str]) -> Self {
        let problem = Self::new(unknown("key", key, valid));
        Self { unknown_key: Some(Box::new((key.to_owned(), valid))), ..problem }
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format!("the key `{key}` is missing"))
    }

    fn invalid_type(found: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::invalid_value(found, expected)
    }

    /// Serde speaks of Rust's types, which mean nothing to the author of a YAML file.
    fn invalid_value(found: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        use de::Unexpected::{Bool, Float, Map, Seq, Signed, Str, Unit, Unsigned};
        let found = match found {
            Bool(value) => format!("`{value}`"),
            Unsigned(value) => format!("`{value}`"),
            Signed(value) => format!("`{value}`"),
            Float(value) => format!("`{value:?}`"),
            Str(text) => format!("`{text}`"),
            Unit => "nothing".to_owned(),
            Seq => "a list".to_owned(),
            Map => "keys and values".to_owned(),
            other => other.to_string(),
        };
        let expected = expected.to_string();
        let expected = match expected.as_str() {
            "u8" => "a whole number from 0 to 255",
            "u16" => "a whole number from 0 to 65535",
            "u32" => "a whole number from 0 to 4294967295",
            "u64" | "usize" => "a whole number, 0 or more",
            "i32" | "i64" => "a whole number",
            "f64" => "a number",
            "a boolean" => "true or false",
            "a sequence" => "a list",
            "a string" => "text",
            "path string" => "a path",
            other if other.starts_with("a nonzero u") => "a whole number, 1 or more",
            other if other.starts_with("struct ") || other == "a map" => "keys and values",
            other => other,
        };
        Self::new(format!("expected {expected}, but found {found}"))
    }
}
