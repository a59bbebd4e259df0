//! The `steps` key.

use std::collections::HashSet;
use std::path::Path;

use smrlab_steps::Step;
use smrlab_units::Time;

use crate::cell::RunsOn;
use crate::drives::NamedDrive;
use crate::problem::{Problem, Result, check_name, unknown};
use crate::yaml::Node;

/// The keys that any step may have beside its name.
pub(crate) const COMMON_KEYS: [&str; 2] = ["id", "timeout"];

/// An entry of `steps`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ListedStep {
    pub step: Step,
    /// The prefix of the step's own metrics.
    pub id: Option<String>,
    /// In wall-clock time.
    pub timeout: Option<Time>,
}

pub(crate) fn read(
    tree: &Node,
    folder: &Path,
    drives: &[NamedDrive],
    runs_on: RunsOn,
) -> Result<Vec<ListedStep>> {
    let nodes = tree.get("steps").map_or(&[][..], Node::items);
    if nodes.is_empty() {
        return Err(tree.toward("steps").problem("a scenario needs a list of `steps`"));
    }
    let listed: Vec<_> = nodes.iter().map(|node| read_one(node, folder)).collect::<Result<_>>()?;
    let mut ids = HashSet::new();
    for (node, id) in nodes.iter().zip(&listed).filter_map(|(at, it)| Some((at, it.id.as_ref()?))) {
        if !ids.insert(id) {
            return Err(node.toward("id").problem(format!("two steps have the id `{id}`")));
        }
    }
    let steps: Vec<_> = listed.iter().map(|listed| &listed.step).collect();
    let names: Vec<_> = drives.iter().map(|drive| drive.name.clone()).collect();
    smrlab_steps::check_order(&steps, &names, runs_on == RunsOn::Vm)
        .map_err(|(index, error)| option_problem(&nodes[index], steps[index], &error))?;
    Ok(listed)
}

fn read_one(node: &Node, folder: &Path) -> Result<ListedStep> {
    check_step_name(node)?;
    let mut step: Step = node.without(&COMMON_KEYS).to()?;
    step.resolve(folder).map_err(|error| option_problem(node, &step, &error))?;
    let id: Option<String> = node.read("id")?;
    if let Some(id) = &id {
        check_name("a step's id", id).map_err(|problem| problem.at(&node.toward("id").origin))?;
    }
    Ok(ListedStep { step, id, timeout: read_timeout(node)? })
}

fn option_problem(node: &Node, step: &Step, error: &smrlab_steps::OptionError) -> Problem {
    node.toward(step.name())
        .problem_with(error.key.unwrap_or_default(), &error.message)
        .under(step.name())
}

/// Checks that the entry names exactly one step, and that there is such a step.
fn check_step_name(node: &Node) -> Result<()> {
    let mut names: Vec<_> = node.spelling().map(|name| (name, &node.origin)).into_iter().collect();
    let entries = node.as_map().into_iter().flatten();
    names.extend(entries.map(|(key, entry)| (key.as_str(), &entry.origin)));
    if node.as_map().is_some() {
        names.retain(|(name, _)| !COMMON_KEYS.contains(name));
    }
    let (known, strange): (Vec<_>, Vec<_>) =
        names.into_iter().partition(|(name, _)| Step::NAMES.contains(name));
    match (&known[..], &strange[..]) {
        ([_], []) => Ok(()),
        ([], []) => Err(node.problem(format!("name one step here: {}", Step::NAMES.join(", ")))),
        ([], [(name, origin), ..]) => {
            Err(Problem::new(unknown("step", name, Step::NAMES)).at(origin))
        }
        ([(step, _)], [(key, origin), ..]) => {
            let unknown = unknown("key", key, &COMMON_KEYS);
            Err(Problem::new(format!("{unknown}; indent an option of `{step}` below it"))
                .at(origin))
        }
        ([(first, _), (second, origin), ..], _) => {
            let message = format!("`{first}` and `{second}` are two steps; start each with `- `");
            Err(Problem::new(message).at(origin))
        }
    }
}

/// The `timeout` of a step or of a whole run.
pub(crate) fn read_timeout(node: &Node) -> Result<Option<Time>> {
    match node.read("timeout")? {
        Some(Time::ZERO) => Err(node.problem_with("timeout", "nothing can finish in no time")),
        timeout => Ok(timeout),
    }
}
