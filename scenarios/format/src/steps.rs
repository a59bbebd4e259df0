//! The lists of steps, `prepare` and `steps`.

use std::collections::HashSet;
use std::path::Path;

use smrlab_drive::{Fault, FaultKind};
use smrlab_steps::{PowerCut, Step};
use smrlab_text::unknown;
use smrlab_units::Time;
use smrlab_yaml::{Node, Problem, Result};

use crate::cases::{self, CaseFiles};
use crate::cell::RunsOn;
use crate::crashes::{self, Exploration};
use crate::drives::NamedDrive;
use crate::mark::Mark;
use crate::names::check_name;
use crate::prepare::PREPARE;

/// The keys that any step may have beside its name.
pub(crate) const COMMON_KEYS: [&str; 2] = ["id", "timeout"];

const INJECT: &str = "inject";
const MARK: &str = "mark";
const EXPLORE_CRASHES: &str = "explore_crashes";

/// The name of every step.
pub fn step_names() -> Vec<&'static str> {
    [Step::NAMES, &[INJECT, MARK, EXPLORE_CRASHES]].concat()
}

/// An entry of `steps`.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ListedStep {
    pub action: Action,
    /// The prefix of the step's own metrics.
    pub id: Option<String>,
    /// The limit on the step, in wall-clock time.
    pub timeout: Option<Time>,
    /// Where a script leaves its test cases.
    pub cases: Option<CaseFiles>,
}

/// What a step does. A `Step` runs on the machine under test, and the harness does the others.
#[derive(Debug, Clone)]
pub enum Action {
    Step(Step),
    Inject { drive: usize, fault: Fault },
    Mark(Mark),
    ExploreCrashes(Exploration),
}

impl Action {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Step(step) => step.name(),
            Self::Inject { .. } => INJECT,
            Self::Mark(_) => MARK,
            Self::ExploreCrashes(_) => EXPLORE_CRASHES,
        }
    }

    pub fn as_step(&self) -> Option<&Step> {
        if let Self::Step(step) = self { Some(step) } else { None }
    }

    pub fn cuts_power(&self) -> bool {
        matches!(self, Self::Step(Step::PowerCut(_)))
    }
}

impl ListedStep {
    /// This step, and those inside it.
    pub fn with_inner(&self) -> impl Iterator<Item = &Self> {
        let inner = match &self.action {
            Action::ExploreCrashes(search) => Some(search.during.iter().chain(&search.check)),
            _ => None,
        };
        std::iter::once(self).chain(inner.into_iter().flatten())
    }
}

pub(crate) struct StepReader<'a> {
    pub folder: &'a Path,
    pub drives: &'a [NamedDrive],
    pub runs_on: RunsOn,
}

impl StepReader<'_> {
    /// Returns the steps of `prepare`, and those of `steps`.
    pub fn read(&self, tree: &Node) -> Result<[Vec<ListedStep>; 2]> {
        let [early_nodes, nodes] =
            [PREPARE, "steps"].map(|key| tree.get(key).map_or(&[][..], Node::items));
        if nodes.is_empty() {
            return Err(tree.toward("steps").problem("a scenario needs a list of `steps`"));
        }
        let read =
            |nodes: &[Node]| nodes.iter().map(|it| self.read_one(it)).collect::<Result<Vec<_>>>();
        let (early, listed) = (read(early_nodes)?, read(nodes)?);
        check_saves(early_nodes, &early).and(check_saves(nodes, &listed))?;
        if let Some(at) = early.iter().position(|it| matches!(it.action, Action::ExploreCrashes(_)))
        {
            return Err(
                early_nodes[at].problem("`explore_crashes` belongs in `steps`, not in `prepare`")
            );
        }
        let (power_cut, mut ids) = (Step::PowerCut(PowerCut {}), HashSet::new());
        let may_lose_power = self.may_lose_power(&early) || self.may_lose_power(&listed);
        let mut so_far = register(early_nodes, &early, &mut ids)?;
        // `steps` start on a machine that has just booted.
        so_far.extend(early_nodes.last().map(|node| (node, &power_cut)));
        for (node, step) in nodes.iter().zip(&listed) {
            so_far.extend(register(
                std::slice::from_ref(node),
                std::slice::from_ref(step),
                &mut ids,
            )?);
            if let Action::ExploreCrashes(search) = &step.action {
                let inner = |key| node.toward(EXPLORE_CRASHES).toward(key).items();
                so_far.extend(register(inner("during"), &search.during, &mut ids)?);
                so_far.push((node, &power_cut));
                let check = register(inner("check"), &search.check, &mut ids)?;
                self.check_order(&[&so_far[..], &check].concat(), may_lose_power)?;
            }
        }
        self.check_order(&so_far, may_lose_power)?;
        Ok([early, listed])
    }

    fn may_lose_power(&self, listed: &[ListedStep]) -> bool {
        let injected = listed.iter().flat_map(ListedStep::with_inner).filter_map(|step| {
            if let Action::Inject { fault, .. } = &step.action { Some(fault) } else { None }
        });
        let mut faults = self.drives.iter().flat_map(|drive| &drive.config.inject).chain(injected);
        faults.any(|fault| fault.fault == FaultKind::PowerCut)
    }

    /// Checks that each step can follow those before it on one machine.
    fn check_order(&self, placed: &[(&Node, &Step)], may_lose_power: bool) -> Result<()> {
        let (nodes, steps): (Vec<_>, Vec<_>) = placed.iter().copied().unzip();
        let names: Vec<_> = self.drives.iter().map(|drive| drive.name.clone()).collect();
        smrlab_steps::check_order(&steps, &names, self.runs_on == RunsOn::Vm, may_lose_power)
            .map_err(|(index, error)| option_problem(nodes[index], steps[index], &error))?;
        self.mount_of_blank_drive(&steps).map_or(Ok(()), |index| {
            Err(nodes[index].problem("the drive has no filesystem yet: put `mkfs` first"))
        })
    }

    /// The index of a `mount` or `fsck` that cannot find a filesystem. Besides `mkfs`, a script or a
    /// drive's `image` may provide one.
    fn mount_of_blank_drive(&self, steps: &[&Step]) -> Option<usize> {
        self.drives.first().filter(|drive| drive.config.image.is_none())?;
        let mut blank = steps.iter().take_while(|it| !matches!(it, Step::Mkfs(_) | Step::Run(_)));
        blank.position(|step| matches!(step, Step::Mount(_) | Step::Fsck(_)))
    }

    pub fn read_one(&self, node: &Node) -> Result<ListedStep> {
        let name = step_name(node)?;
        let own = |read: &dyn Fn(&Node) -> Result<Action>| match node.get(name) {
            _ if self.drives.is_empty() => Err(node.problem(format!("`{name}` needs a drive"))),
            Some(options) => read(options).map_err(|problem| problem.under(name)),
            None => Err(node.problem(format!("`{name}` needs {}", needed_by(name)))),
        };
        let action = match name {
            INJECT => own(&|options| self.read_inject(options))?,
            MARK => own(&read_mark)?,
            EXPLORE_CRASHES => {
                own(&|options| crashes::read(options, self).map(Action::ExploreCrashes))?
            }
            _ => {
                let mut step: Step = node.without(&COMMON_KEYS).without(&cases::KEYS).to()?;
                step.resolve(self.folder).map_err(|error| option_problem(node, &step, &error))?;
                Action::Step(step)
            }
        };
        let id: Option<String> = node.read("id")?;
        if let Some(id) = &id {
            check_name("a step's id", id).map_err(|it| it.at(&node.toward("id").origin))?;
        }
        let cases = CaseFiles::read(node, matches!(action, Action::Step(Step::Run(_))))?;
        Ok(ListedStep { action, id, timeout: read_timeout(node)?, cases })
    }

    fn read_inject(&self, node: &Node) -> Result<Action> {
        let fault = node.without(&["drive"]).to::<Fault>();
        let fault = fault.map_err(|problem| problem.also_valid(&["drive"]))?;
        let names: Vec<_> = self.drives.iter().map(|drive| drive.name.as_str()).collect();
        let drive = node.read::<String>("drive")?.map_or(Ok(0), |name| {
            let missing = || node.problem_with("drive", unknown("drive", &name, &names));
            names.iter().position(|known| *known == name).ok_or_else(missing)
        })?;
        fault.check(&self.drives[drive].config).map_err(|error| node.problem(error))?;
        Ok(Action::Inject { drive, fault })
    }
}

/// Checks that no two `save` steps would write to one folder.
fn check_saves(nodes: &[Node], steps: &[ListedStep]) -> Result<()> {
    let mut folders = HashSet::new();
    for (node, outer) in nodes.iter().zip(steps) {
        for listed in outer.with_inner() {
            let Action::Step(Step::Save(save)) = &listed.action else { continue };
            if !std::ptr::eq(listed, outer) {
                return Err(node.problem("`save` cannot be part of `explore_crashes`"));
            }
            if !folders.insert(save.folder()) {
                return Err(node.problem("give each `save` a name of its own, as in `save: aged`"));
            }
        }
    }
    Ok(())
}

fn needed_by(step: &str) -> &'static str {
    match step {
        INJECT => "a fault, as in `inject: {fault: dead}`",
        MARK => "a name, as in `mark: loaded`",
        _ => "the lists `during` and `check`",
    }
}

fn read_mark(node: &Node) -> Result<Action> {
    node.to::<String>()?.parse().map(Action::Mark).map_err(|error| node.problem(error))
}

/// Adds the steps' ids to `ids`, and returns the steps that run on the machine, each with its node.
fn register<'a>(
    nodes: &'a [Node],
    steps: &'a [ListedStep],
    ids: &mut HashSet<&'a str>,
) -> Result<Vec<(&'a Node, &'a Step)>> {
    let mut placed = Vec::new();
    for (node, ListedStep { action, id, .. }) in nodes.iter().zip(steps) {
        if let Some(id) = id.as_deref().filter(|id| !ids.insert(id)) {
            return Err(node.toward("id").problem(format!("two steps have the id `{id}`")));
        }
        placed.extend(action.as_step().map(|step| (node, step)));
    }
    Ok(placed)
}

fn option_problem(node: &Node, step: &Step, error: &smrlab_steps::OptionError) -> Problem {
    node.toward(step.name())
        .problem_with(error.key.unwrap_or_default(), &error.message)
        .under(step.name())
}

/// Checks that the entry names exactly one step, and that there is such a step.
fn step_name(node: &Node) -> Result<&str> {
    let valid = step_names();
    let mut names: Vec<_> = node.spelling().map(|name| (name, &node.origin)).into_iter().collect();
    let entries = node.as_map().into_iter().flatten();
    names.extend(entries.map(|(key, entry)| (key.as_str(), &entry.origin)));
    if node.as_map().is_some() {
        names.retain(|(name, _)| !COMMON_KEYS.contains(name) && !cases::KEYS.contains(name));
    }
    let (known, others): (Vec<_>, Vec<_>) =
        names.into_iter().partition(|(name, _)| valid.contains(name));
    match (&known[..], &others[..]) {
        ([(name, _)], []) => Ok(name),
        ([], []) => Err(node.problem(format!("name one step here: {}", valid.join(", ")))),
        ([], [(name, origin), ..]) => Err(Problem::new(unknown("step", name, &valid)).at(origin)),
        ([(step, _)], [(key, origin), ..]) => {
            let of_scripts = if *step == "run" { &cases::KEYS[..] } else { &[] };
            let unknown = unknown("key", key, &[&COMMON_KEYS, of_scripts].concat());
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
        Some(Time::ZERO) => Err(node.problem_with("timeout", "the timeout must be more than 0")),
        timeout => Ok(timeout),
    }
}
