//! `--set PATH=VALUE`: changing a scenario from the command line.

use std::fmt;
use std::str::FromStr;

use smrlab_text::unknown;
use smrlab_yaml::{MAX_DEPTH, Map, Node, Origin, Problem, Result, Value};

use crate::source::YAML;
use crate::steps::COMMON_KEYS;

/// `--set PATH=VALUE`.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Setting {
    text: String,
    path: Vec<String>,
    value: String,
}

impl FromStr for Setting {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        const FORM: &str = "write it as PATH=VALUE, as in drives.main.capacity=1GiB";
        let (path, value) = text.split_once('=').ok_or(FORM)?;
        let path = path.trim().replace('[', ".").replace(']', "");
        let path: Vec<_> = path.split('.').map(str::to_owned).collect();
        if path.iter().any(String::is_empty) || path.len() > MAX_DEPTH {
            return Err(FORM);
        }
        Ok(Self { text: text.to_owned(), path, value: value.to_owned() })
    }
}

/// `PATH=VALUE`, as it was typed.
impl fmt::Display for Setting {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

impl Setting {
    pub(crate) fn apply(&self, root: &mut Node) -> Result<()> {
        let origin = Origin::Option(format!("--set {self}").into());
        // A misspelt name would otherwise add a drive and leave the intended one unchanged.
        if let [first, drive, _, ..] = self.path.as_slice()
            && let Some(drives) = root.get("drives").filter(|_| first == "drives")
            && drives.as_map().is_some_and(|drives| !drives.contains_key(drive))
        {
            return Err(Problem::new(unknown("drive", drive, &drives.keys())).at(&origin));
        }
        let mut node = root;
        for name in &self.path {
            node = descend(node, name, &origin).map_err(|problem| problem.at(&origin))?;
        }
        *node = match self.path.last() {
            // A script is not YAML, though it may look like it.
            Some(last) if last == "run" => Node { value: Value::text(&self.value), origin },
            _ => YAML.parse_option(&self.value, &origin)?,
        };
        Ok(())
    }
}

/// Returns the child called `name`. A map that has none gets a blank one.
fn descend<'a>(node: &'a mut Node, name: &str, origin: &Origin) -> Result<&'a mut Node> {
    if node.is_null() {
        node.value = Value::Map(Map::new());
    }
    match &mut node.value {
        Value::Map(map) => {
            let blank = Node::new(Value::NULL, origin);
            Ok(&mut map.entry(name.to_owned()).or_insert(blank.into()).node)
        }
        Value::List(items) => item(items, name, origin),
        Value::Scalar { spelling, .. } => {
            Err(Problem::new(format!("`{spelling}` is a single value, with no `{name}` in it")))
        }
    }
}

/// Finds a list's item by its index or its `id`, or a step's options by the step's name.
fn item<'a>(items: &'a mut [Node], name: &str, origin: &Origin) -> Result<&'a mut Node> {
    let count = items.len();
    let by_id = items.iter().position(|item| id_of(item) == Some(name));
    if let Some(index) = by_id.or_else(|| name.parse().ok()) {
        let message = format!("there is no item {index}: the list has {count}, counted from 0");
        return items.get_mut(index).ok_or_else(|| Problem::new(message));
    }
    let named: Vec<_> =
        (0..count).filter(|&index| step_name(&items[index]) == Some(name)).collect();
    match named[..] {
        [index] => {
            let step = &mut items[index];
            if step.spelling().is_some() {
                step.value = Value::NULL;
            }
            descend(step, name, origin)
        }
        [] => {
            let names: Vec<_> = items.iter().filter_map(|at| id_of(at).or(step_name(at))).collect();
            Err(Problem::new(unknown("item", name, &names)))
        }
        _ => {
            Err(Problem::new(format!("items {named:?} are all `{name}`; use an index or an `id`")))
        }
    }
}

fn id_of(item: &Node) -> Option<&str> {
    item.get("id")?.spelling()
}

fn step_name(item: &Node) -> Option<&str> {
    item.spelling().or_else(|| item.keys().into_iter().find(|key| !COMMON_KEYS.contains(key)))
}
