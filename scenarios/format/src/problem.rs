//! What is wrong with a scenario, and where.

use std::fmt::{self, Display};
use std::sync::Arc;

use serde::de;

/// Where a value was written.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Origin {
    /// The nth node of the file. Its line is only worked out if there is something to report.
    Node(usize),
    /// A line of the file, counted from 1.
    Line(usize),
    /// An option on the command line, as typed.
    Option(Arc<str>),
}

/// A mistake, before it is tied to its file.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Problem {
    pub message: String,
    pub origin: Option<Origin>,
    /// The innermost key above the mistake.
    pub key: Option<String>,
    /// If the mistake is an unknown key: that key, and the valid ones.
    pub unknown: Option<Box<(String, &'static [&'static str])>>,
}

pub(crate) type Result<T> = std::result::Result<T, Problem>;

impl Problem {
    pub fn new(message: impl Display) -> Self {
        Self { message: message.to_string(), origin: None, key: None, unknown: None }
    }

    /// Places the problem, unless something closer to it already has.
    pub fn at(mut self, origin: &Origin) -> Self {
        self.origin.get_or_insert_with(|| origin.clone());
        self
    }

    /// If the problem is an unknown key of the map that was read, says that `more` are valid too.
    pub fn also_valid(mut self, more: &[&str]) -> Self {
        if let (None, Some((key, valid))) = (&self.key, self.unknown.as_deref()) {
            self.message = unknown("key", key, &[valid, more].concat());
        }
        self
    }

    pub fn under(mut self, key: &str) -> Self {
        self.key.get_or_insert_with(|| key.to_owned());
        self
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
        Self { unknown: Some(Box::new((key.to_owned(), valid))), ..problem }
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format!("the key `{key}` is missing"))
    }

    fn invalid_type(found: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::invalid_value(found, expected)
    }

    /// Serde speaks of Rust's types, which mean nothing to the author of a scenario.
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

/// Says that `name` is not a known `thing`, with the nearest valid name and the others.
pub(crate) fn unknown(thing: &str, name: &str, valid: &[impl AsRef<str>]) -> String {
    const MOST_LISTED: usize = 24;
    let valid: Vec<&str> = valid.iter().map(AsRef::as_ref).collect();
    let Some(nearest) = nearest(name, &valid) else {
        return format!("unknown {thing} `{name}`: there are none here");
    };
    let mut message = format!("unknown {thing} `{name}`; did you mean `{nearest}`?");
    if (2..=MOST_LISTED).contains(&valid.len()) {
        message += &format!(" (valid: {})", valid.join(", "));
    }
    message
}

/// The most similar of the `valid` names, and the first of equals.
fn nearest<'a>(name: &str, valid: &[&'a str]) -> Option<&'a str> {
    let name: String = name.to_lowercase().chars().take(200).collect();
    let likeness = |valid: &str| {
        let valid = valid.to_lowercase();
        strsim::normalized_damerau_levenshtein(&name, &valid) + strsim::jaro_winkler(&name, &valid)
    };
    valid.iter().copied().min_by(|a, b| likeness(b).total_cmp(&likeness(a)))
}

/// A scenario that cannot run as it is written.
#[derive(Debug, thiserror::Error)]
pub struct ScenarioError {
    /// The file, with the line or the option at fault.
    pub(crate) place: String,
    pub(crate) message: String,
    /// Lines that help to find the mistake.
    pub(crate) notes: Vec<String>,
}

impl ScenarioError {
    pub(crate) fn new(place: impl Display, message: impl Display) -> Self {
        Self { place: place.to_string(), message: message.to_string(), notes: Vec::new() }
    }
}

impl Display for ScenarioError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}: {}", self.place, self.message)?;
        self.notes.iter().try_for_each(|note| write!(formatter, "\n  {note}"))
    }
}

/// Names end up in metrics, `${{ }}`, `--set` paths and environment variables.
pub(crate) fn check_name(thing: &str, name: &str) -> Result<()> {
    const LONGEST: usize = 100;
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    if (1..=LONGEST).contains(&name.len()) && name.chars().all(is_allowed) {
        return Ok(());
    }
    Err(Problem::new(format!(
        "`{name}` cannot be {thing}: use up to {LONGEST} of a-z, A-Z, 0-9, `_` and `-`"
    )))
}
