//! The options of `explore_crashes`.

use std::num::NonZeroUsize;

use schemars::JsonSchema;
use serde::Deserialize;
use smrlab_yaml::{Node, Result};

use crate::steps::{Action, ListedStep, StepReader};

pub const CRASH_STATES: &str = "crash.states";
pub const CRASH_FAILED: &str = "crash.failed";

const LISTS: [&str; 2] = ["during", "check"];
const DEFAULT_STATES: usize = 100;

/// A search of the states in which a power cut could leave the drives.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Exploration {
    /// The maximum number of states to check.
    pub states: usize,
    pub on_failure: OnFailure,
    pub shrink: bool,
    /// Whether each state gets a newly booted guest.
    pub reboot: bool,
    pub during: Vec<ListedStep>,
    pub check: Vec<ListedStep>,
}

/// What happens when a state fails its check.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OnFailure {
    /// The step fails at once.
    #[default]
    Stop,
    /// The step fails after the other states are checked.
    Continue,
    /// The step passes, and `expect` can test `crash.failed`.
    Count,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Options {
    /// The maximum number of states to check. The default is 100.
    states: Option<std::num::NonZeroU64>,
    /// What happens when a state fails its check. The default is `stop`.
    on_failure: Option<OnFailure>,
    /// Whether the first failing state is reduced to a simpler one. The default is true.
    shrink: Option<bool>,
    /// Whether each state gets a newly booted guest. The default is false.
    reboot: Option<bool>,
}

pub(crate) fn read(node: &Node, reader: &StepReader<'_>) -> Result<Exploration> {
    let options = node.without(&LISTS).to::<Options>();
    let options = options.map_err(|problem| problem.also_valid(&LISTS))?;
    let list = |key| {
        let nodes = node.get(key).map_or(&[][..], Node::items);
        if nodes.is_empty() {
            return Err(node.toward(key).problem(format!("`{key}` needs a list of steps")));
        }
        let read = |node: &Node| {
            let listed = reader.read_one(node)?;
            match &listed.action {
                Action::ExploreCrashes(_) => Err(node.problem("`explore_crashes` cannot nest")),
                _ if key == "during" && listed.action.cuts_power() => {
                    Err(node.problem("the search makes its own power cuts; move this one out"))
                }
                _ => Ok(listed),
            }
        };
        nodes.iter().map(read).collect::<Result<Vec<_>>>().map_err(|problem| problem.under(key))
    };
    let clamped = |states| NonZeroUsize::try_from(states).map_or(usize::MAX, NonZeroUsize::get);
    Ok(Exploration {
        states: options.states.map_or(DEFAULT_STATES, clamped),
        on_failure: options.on_failure.unwrap_or_default(),
        shrink: options.shrink.unwrap_or(true),
        reboot: options.reboot.unwrap_or(false),
        during: list("during")?,
        check: list("check")?,
    })
}
