//! YAML as a tree that remembers where each value came from, so that a mistake found after merge
//! keys, `--set` and substitution still has its line.

mod parse;
mod typed;

use indexmap::IndexMap;
use serde_json::Value as Json;

pub(crate) use parse::{line_of, parse_file, parse_option};

use crate::problem::{Origin, Problem, Result};

#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Debug, Clone)]
pub(crate) enum Value {
    /// The spelling is kept, since `6.10` in a file's name is not `6.1`.
    Scalar {
        spelling: String,
        meaning: Json,
    },
    List(Vec<Node>),
    Map(Map),
}

pub(crate) type Map = IndexMap<String, Entry>;

#[derive(Debug, Clone)]
pub(crate) struct Entry {
    /// Of the key.
    pub origin: Origin,
    pub node: Node,
}

impl Value {
    pub const NULL: Self = Self::Scalar { spelling: String::new(), meaning: Json::Null };

    pub fn text(text: impl Into<String>) -> Self {
        let spelling = text.into();
        Self::Scalar { meaning: Json::String(spelling.clone()), spelling }
    }
}

impl Node {
    pub fn problem(&self, message: impl std::fmt::Display) -> Problem {
        Problem::new(message).at(&self.origin)
    }

    /// A problem with the value at `path` below this node, or with its absence.
    pub fn problem_with(&self, path: &str, message: impl std::fmt::Display) -> Problem {
        let problem = self.toward(path).problem(message);
        if path.is_empty() { problem } else { problem.under(path) }
    }

    /// A copy of a map, without some keys.
    pub fn without(&self, keys: &[&str]) -> Self {
        let mut copy = self.clone();
        if let Value::Map(map) = &mut copy.value {
            map.retain(|key, _| !keys.contains(&key.as_str()));
        }
        copy
    }

    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Scalar { meaning: Json::Null, .. })
    }

    /// A scalar as it was written.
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

    pub fn to_json(&self) -> Json {
        match &self.value {
            Value::Scalar { meaning, .. } => meaning.clone(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Map(map) => map.iter().map(|(key, entry)| (key, entry.node.to_json())).collect(),
        }
    }

    /// Roughly the memory that the tree takes, for the limits on what expands.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match &self.value {
                Value::Scalar { spelling, .. } => spelling.len(),
                Value::List(items) => items.iter().map(Self::weight).sum(),
                Value::Map(map) => map.iter().map(|(key, at)| key.len() + at.node.weight()).sum(),
            }
    }
}
