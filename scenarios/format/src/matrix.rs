//! The matrix: every combination of its values, except those that `exclude` and `--only` leave out.

use std::collections::HashSet;
use std::str::FromStr;

use indexmap::IndexMap;
use serde_json::Value as Json;
use smrlab_text::unknown;
use smrlab_yaml::{Entry, Node, Origin, Problem, Result};

use crate::limits;
use crate::names::check_name;
use crate::source::YAML;

/// One matrix key's value in one cell.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Param {
    pub value: Json,
    /// How tables show it, and how `--only` selects it.
    pub label: String,
}

/// `--only KEY=VALUE`.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Only {
    key: String,
    value: String,
}

impl FromStr for Only {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let (key, value) = text.split_once('=').ok_or("write it as KEY=VALUE")?;
        Ok(Self { key: key.trim().to_owned(), value: value.to_owned() })
    }
}

impl std::fmt::Display for Only {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "--only {}={}", self.key, self.value)
    }
}

impl Only {
    pub(crate) fn axis(&self) -> &str {
        axis_of(&self.key)
    }
}

fn axis_of(path: &str) -> &str {
    path.split('.').next().unwrap_or(path)
}

/// A value on an axis, and its label.
type Labelled<'a> = (&'a Node, String);

pub(crate) struct Matrix<'a> {
    axes: IndexMap<&'a str, Vec<Labelled<'a>>>,
}

/// One value from each axis.
pub(crate) struct Choice<'a>(IndexMap<&'a str, &'a Labelled<'a>>);

/// A filter on cells. It maps a key, or a field such as `drive.kind`, to the labels that match.
#[derive(Default)]
pub(crate) struct Pattern(IndexMap<String, Vec<String>>);

impl<'a> Matrix<'a> {
    pub fn read(node: Option<&'a Node>) -> Result<Self> {
        let mut axes = IndexMap::new();
        let Some(node) = node else { return Ok(Self { axes }) };
        let map = node.as_map().ok_or_else(|| {
            node.problem("`matrix` needs keys, each with a list of values, as in `size: [1, 2]`")
        })?;
        let mut cells = 1_u64;
        for (key, entry) in map {
            let here = |problem: Problem| problem.at(&entry.origin);
            check_name("a matrix key", key).map_err(here)?;
            let values = label_all(entry.node.items()).map_err(|problem| problem.under(key))?;
            if values.is_empty() {
                return Err(here(Problem::new(format!("the matrix key `{key}` has no values"))));
            }
            cells = cells.saturating_mul(values.len() as u64);
            axes.insert(key.as_str(), values);
        }
        if cells > limits::MAX_RUNS {
            let max = limits::MAX_RUNS;
            return Err(node.problem(format!("the matrix has {cells} cells; the limit is {max}")));
        }
        Ok(Self { axes })
    }

    pub fn keys(&self) -> Vec<&'a str> {
        self.axes.keys().copied().collect()
    }

    /// Every combination, in the order of nested loops with the first key outermost.
    pub fn choices(&self) -> impl Iterator<Item = Choice<'_>> {
        let cells: usize = self.axes.values().map(Vec::len).product();
        (0..cells).map(move |cell| {
            let mut stride = cells;
            let picks = self.axes.iter().map(|(&key, values)| {
                stride /= values.len();
                (key, &values[cell / stride % values.len()])
            });
            Choice(picks.collect())
        })
    }

    /// Reads one entry of `exclude`.
    pub fn exclusion(&self, entry: &Node) -> Result<Pattern> {
        let map = entry.as_map().filter(|map| !map.is_empty()).ok_or_else(|| {
            entry.problem("each entry of `exclude` needs matrix keys with their values")
        })?;
        let mut pattern = Pattern::default();
        for (path, Entry { origin, node }) in map {
            let values = self.values_at(path).map_err(|problem| problem.at(origin))?;
            let labels = matching_labels(&values, node.spelling(), Some(node));
            // It is no mistake in the file if `--set` has replaced the value that it excludes.
            let replaced = values.iter().any(|(at, _)| matches!(at.origin, Origin::Option(_)));
            if labels.is_empty() && !replaced {
                return Err(node.problem(unknown_value(path, &label(node), &values)));
            }
            pattern.0.insert(path.clone(), labels);
        }
        Ok(pattern)
    }

    /// The labels that `only` selects: the one with the same spelling, or else those of equal values.
    pub fn labels_selected_by(&self, only: &Only) -> Result<Vec<String>> {
        let values = self.values_at(&only.key)?;
        let parsed = YAML.parse_option(&only.value, &Origin::Option(only.to_string().into())).ok();
        let labels = matching_labels(&values, Some(&only.value), parsed.as_ref());
        if labels.is_empty() {
            return Err(Problem::new(unknown_value(&only.key, &only.value, &values)));
        }
        Ok(labels)
    }

    /// All `--only` options together: each key must have one of the values given for it.
    pub fn selection(&self, options: &[Only]) -> Pattern {
        let mut pattern = Pattern::default();
        for only in options {
            let labels = self.labels_selected_by(only).unwrap_or_default();
            pattern.0.entry(only.key.clone()).or_default().extend(labels);
        }
        pattern
    }

    /// Every value that a key, or a field such as `drive.kind`, takes.
    fn values_at(&self, path: &str) -> Result<Vec<Labelled<'a>>> {
        let axis = self.axes.get(axis_of(path));
        let axis = axis.ok_or_else(|| Problem::new(unknown("matrix key", path, &self.keys())))?;
        let (found, missing): (Vec<_>, Vec<_>) =
            axis.iter().map(|value| labelled_field(value, path)).partition(Result::is_ok);
        if found.is_empty() { missing } else { found }.into_iter().collect()
    }
}

fn unknown_value(path: &str, wanted: &str, values: &[Labelled<'_>]) -> String {
    let labels: Vec<_> = values.iter().map(|(_, label)| label).collect();
    unknown(&format!("`{path}` value"), wanted, &labels)
}

impl<'a> Choice<'a> {
    /// The value of `key` or `key.field`.
    pub fn value(&self, path: &str) -> Result<&'a Node> {
        let Some((node, _)) = self.0.get(axis_of(path)) else {
            // Users of GitHub Actions write `matrix.key`, so the suggestion ignores that prefix.
            let meant = path.strip_prefix("matrix.").unwrap_or(path);
            let keys: Vec<_> = self.0.keys().collect();
            let message = unknown("matrix key", meant, &keys).replacen(meant, path, 1);
            return Err(Problem::new(message));
        };
        field(node, path)
    }

    pub fn matches(&self, pattern: &Pattern) -> bool {
        pattern.0.iter().all(|(path, labels)| {
            let own = self.0.get(axis_of(path)).and_then(|value| labelled_field(value, path).ok());
            own.is_some_and(|(_, label)| labels.contains(&label))
        })
    }

    pub fn params(&self) -> IndexMap<String, Param> {
        let param =
            |(node, label): &Labelled| Param { value: node.to_json(), label: label.clone() };
        self.0.iter().map(|(&key, value)| (key.to_owned(), param(value))).collect()
    }

    /// The cell as `key=value key=value`, or `None` if there is no matrix.
    pub fn describe(&self) -> Option<String> {
        let pairs: Vec<_> =
            self.0.iter().map(|(key, (_, label))| format!("{key}={label}")).collect();
        (!pairs.is_empty()).then(|| pairs.join(" "))
    }
}

/// An exact spelling comes first, since `6.1` and `6.10` may both be there, as versions.
fn matching_labels(
    values: &[Labelled<'_>],
    spelling: Option<&str>,
    value: Option<&Node>,
) -> Vec<String> {
    if let Some((_, exact)) = values.iter().find(|(_, label)| Some(label.as_str()) == spelling) {
        return vec![exact.clone()];
    }
    let equal = values.iter().filter(|(node, _)| value.is_some_and(|value| contains(node, value)));
    equal.map(|(_, label)| label.clone()).collect()
}

/// Whether the two are equal, apart from keys that only `node` has.
fn contains(node: &Node, wanted: &Node) -> bool {
    match (node.as_map(), wanted.as_map()) {
        (Some(map), Some(wanted)) => wanted.iter().all(|(key, wanted)| {
            map.get(key).is_some_and(|entry| contains(&entry.node, &wanted.node))
        }),
        _ => node.to_json() == wanted.to_json(),
    }
}

/// Follows the part of `path` after the matrix key.
fn field<'a>(mut node: &'a Node, path: &str) -> Result<&'a Node> {
    for name in path.split('.').skip(1) {
        let entry = node.as_map().and_then(|map| map.get(name));
        node = &entry.ok_or_else(|| Problem::new(unknown("field", name, &node.keys())))?.node;
    }
    Ok(node)
}

/// The field of `value` that `path` names, with its label.
fn labelled_field<'a>(value: &Labelled<'a>, path: &str) -> Result<Labelled<'a>> {
    let node = field(value.0, path)?;
    Ok((node, if path.contains('.') { label(node) } else { value.1.clone() }))
}

fn label(node: &Node) -> String {
    node.spelling().map_or_else(|| node.to_json().to_string(), str::to_owned)
}

/// Labels each value of an axis. A map that has a `name` is labelled with it.
fn label_all(values: &[Node]) -> Result<Vec<Labelled<'_>>> {
    let mut seen = HashSet::new();
    let labelled = values.iter().map(|node| {
        let label = label(node.get("name").unwrap_or(node));
        if node.to_json().to_string().contains("${{") {
            Err(node.problem("a matrix value cannot hold `${{ }}`"))
        } else if !seen.insert(label.clone()) {
            Err(node.problem(format!("the value `{label}` is repeated; `repeat` gives more runs")))
        } else {
            Ok((node, label))
        }
    });
    labelled.collect()
}
