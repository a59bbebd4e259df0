//! The YAML reader for scenarios, profiles and values on the command line.
//!
//! A [`Reader`] turns text into a tree of [`Node`]s, with aliases and merge keys applied. Each node
//! knows its [`Origin`], so a mistake that is found after the tree has been edited still has its
//! line. [`Node::to`] reads any serde type from a node, and reports a [`Problem`] in a user's words.

mod events;
mod node;
mod parse;
mod placeholders;
mod problem;
mod scalar;
mod typed;

pub use node::{Entry, Map, Node, Value};
pub use parse::{MAX_DEPTH, Reader};
pub use problem::{Origin, Problem, Result};
pub use scalar::Meaning;

/// Writes `value` as YAML that a [`Reader`] reads back.
pub fn to_string(value: &impl serde::Serialize) -> Result<String> {
    serde_yaml::to_string(value).map_err(Problem::new)
}
