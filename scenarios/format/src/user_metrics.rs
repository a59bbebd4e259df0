//! The `metrics` key: the figures that the user's own programs give.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_yaml::{Node, Result};

use crate::names::check_name;

/// What stands before the name of each of the user's figures.
pub const USER_PREFIX: &str = "user.";

/// `smrlab metric --fio` gives each of [`FIO_FIGURES`] for each of these, as in `read_iops`.
const FIO_DIRECTIONS: [&str; 3] = ["read", "write", "trim"];
const FIO_FIGURES: [(&str, Option<Better>); 8] = [
    ("iops", Some(Better::Higher)),
    ("bytes", None),
    ("bytes_per_second", Some(Better::Higher)),
    ("mean_ms", Some(Better::Lower)),
    ("p50_ms", Some(Better::Lower)),
    ("p99_ms", Some(Better::Lower)),
    ("p999_ms", Some(Better::Lower)),
    ("max_ms", Some(Better::Lower)),
];

/// Which way a figure should move.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Better {
    /// More is better, as with a rate.
    Higher,
    /// Less is better, as with a time.
    Lower,
}

/// A figure that a script gives with `smrlab metric NAME VALUE`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct UserMetric {
    /// Which way is better. Without it, a change is reported but is never a regression.
    pub better: Option<Better>,
}

/// The declared figures, and then those of fio, which need no declaring.
pub(crate) fn read(tree: &Node) -> Result<IndexMap<String, UserMetric>> {
    let mut metrics: IndexMap<String, UserMetric> = tree.read("metrics")?.unwrap_or_default();
    for (name, entry) in tree.get("metrics").and_then(Node::as_map).into_iter().flatten() {
        check_name("a metric's name", name).map_err(|problem| problem.at(&entry.origin))?;
    }
    for direction in FIO_DIRECTIONS {
        for (figure, better) in FIO_FIGURES {
            metrics.entry(format!("{direction}_{figure}")).or_insert(UserMetric { better });
        }
    }
    Ok(metrics)
}
