//! The tree that a document is read into.

use indexmap::IndexMap;
use serde_json::Value as Json;
use smrlab_units::Bytes;

use crate::{Meaning, Origin, Problem, Result};

/// Roughly what a node takes in memory without its text. It is a constant so that the documents
/// which a limit admits do not depend on the compiler's layout of `Node`.
pub(crate) const NODE_SIZE: Bytes = Bytes(72);

/// A value, and where it was written. What an alias brings has the origin of its anchor.
#[derive(Debug, Clone)]
pub struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Debug, Clone)]
pub enum Value {
    /// The spelling is kept because `6.10` in a file name must not become `6.1`.
    Scalar {
        spelling: String,
        meaning: Meaning,
    },
    List(Vec<Node>),
    Map(Map),
}

/// Keys in the order in which they were written.
pub type Map = IndexMap<String, Entry>;

#[derive(Debug, Clone)]
pub struct Entry {
    /// Where the key was written.
    pub origin: Origin,
    pub node: Node,
}

impl Value {
    pub const NULL: Self = Self::Scalar { spelling: String::new(), meaning: Meaning::Null };

    pub fn text(text: impl Into<String>) -> Self {
        Self::Scalar { spelling: text.into(), meaning: Meaning::Text }
    }
}

impl From<Node> for Entry {
    fn from(node: Node) -> Self {
        Self { origin: node.origin.clone(), node }
    }
}

impl Node {
    pub fn new(value: Value, origin: &Origin) -> Self {
        Self { value, origin: origin.clone() }
    }

    pub fn problem(&self, message: impl std::fmt::Display) -> Problem {
        Problem::new(message).at(&self.origin)
    }

    /// A problem with the value at `path` below this node, or with its absence.
    pub fn problem_with(&self, path: &str, message: impl std::fmt::Display) -> Problem {
        let problem = self.toward(path).problem(message);
        if path.is_empty() { problem } else { problem.under(path) }
    }

    /// A copy of a map without some of its keys. Any other value is copied whole.
    #[must_use]
    pub fn without(&self, keys: &[&str]) -> Self {
        let Some(map) = self.as_map() else { return self.clone() };
        let kept = map.iter().filter(|(key, _)| !keys.contains(&key.as_str()));
        let copy = kept.map(|(key, entry)| (key.clone(), entry.clone())).collect();
        Self::new(Value::Map(copy), &self.origin)
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Scalar { meaning: Meaning::Null, .. })
    }

    /// A scalar as it was written, or `None` for a null, a list or a map.
    pub fn spelling(&self) -> Option<&str> {
        match &self.value {
            Value::Scalar { spelling, .. } if !self.is_null() => Some(spelling),
            _ => None,
        }
    }

    pub fn as_map(&self) -> Option<&Map> {
        match &self.value {
            Value::Map(map) => Some(map),
            _ => None,
        }
    }

    /// The value of `key`, unless it is absent or left blank.
    pub fn get(&self, key: &str) -> Option<&Self> {
        Some(&self.as_map()?.get(key)?.node).filter(|node| !node.is_null())
    }

    pub fn keys(&self) -> Vec<&str> {
        self.as_map().into_iter().flat_map(Map::keys).map(String::as_str).collect()
    }

    /// A list's items. Any other value counts as a list of one.
    pub fn items(&self) -> &[Self] {
        match &self.value {
            Value::List(items) => items,
            _ if self.is_null() => &[],
            _ => std::slice::from_ref(self),
        }
    }

    /// The deepest node that exists on a path such as `faults.retry_time`.
    pub fn toward(&self, path: &str) -> &Self {
        let mut node = self;
        for key in path.split('.') {
            let Some(inner) = node.get(key) else { break };
            node = inner;
        }
        node
    }

    /// Reads the value of `key`, if it is there.
    pub fn read<T: serde::de::DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        self.get(key).map(Self::to).transpose().map_err(|problem| problem.under(key))
    }

    /// Where each key or index of a path such as `zones[2].spares` was written, as far as they exist.
    pub fn origins_along<'a>(&'a self, path: &'a str) -> impl Iterator<Item = &'a Origin> {
        let parts = path.split(['.', '[', ']']).filter(|part| !part.is_empty());
        parts.scan(self, |node, part| {
            let (origin, inner) = match &node.value {
                Value::Map(map) => map.get(part).map(|entry| (&entry.origin, &entry.node))?,
                Value::List(items) => {
                    items.get(part.parse::<usize>().ok()?).map(|item| (&item.origin, item))?
                }
                Value::Scalar { .. } => return None,
            };
            *node = inner;
            Some(origin)
        })
    }

    pub fn to_json(&self) -> Json {
        match &self.value {
            Value::Scalar { spelling, meaning } => match *meaning {
                Meaning::Null => Json::Null,
                Meaning::Bool(value) => value.into(),
                Meaning::Unsigned(number) => number.into(),
                Meaning::Negative(number) => number.into(),
                Meaning::Float(number) => number.into(),
                Meaning::Text => spelling.as_str().into(),
            },
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Map(map) => map.iter().map(|(key, entry)| (key, entry.node.to_json())).collect(),
        }
    }

    /// Roughly the memory that the tree takes, for limits on how far a document may expand.
    pub fn size(&self) -> Bytes {
        let of_text = |text: &String| Bytes::of(text.as_bytes());
        NODE_SIZE
            + match &self.value {
                Value::Scalar { spelling, .. } => of_text(spelling),
                Value::List(items) => items.iter().map(Self::size).sum(),
                Value::Map(map) => map.iter().map(|(key, at)| of_text(key) + at.node.size()).sum(),
            }
    }
}
