//! Keeps a run from passing without a word when a check was cut short or had nothing to check.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use smrlab_drive::{CrashState, DriveSet};
use smrlab_scenario::{Action, CRASH_FAILED, Cell, Exploration, OnFailure};
use smrlab_steps::Step;
use smrlab_text::counted;

use super::stopped::Stopped;
use crate::machine::Stop;

/// What a run's steps have left unchecked so far.
#[derive(Default)]
pub struct Unchecked {
    open: Interruptions,
    /// The title of the search under way, and that of its current state. All states share their
    /// warnings, so the one is put in place of the other.
    search: String,
    state: Option<String>,
    /// For each `verify` by its title, whether it ever had something to check.
    verifies: IndexMap<String, bool>,
    warnings: BTreeSet<String>,
}

/// The steps that a power cut has ended, and that no later step has made up for.
#[derive(Default)]
pub struct Interruptions {
    /// The title of each `verify` and `fsck`, by the step's name.
    checks: IndexMap<&'static str, String>,
    /// The title of the last step of any kind.
    last: Option<String>,
}

/// Whether a step can fail because of what the drives hold.
fn reads_back(step: &Step) -> bool {
    is_check(step) || matches!(step, Step::Run(_) | Step::ReadFiles(_))
}

fn is_check(step: &Step) -> bool {
    matches!(step, Step::Verify(_) | Step::Fsck(_))
}

impl Unchecked {
    pub fn note_cut_short(&mut self, title: &str, step: &Step) {
        if is_check(step) {
            self.open.checks.insert(step.name(), title.to_owned());
        }
        self.open.last = Some(title.to_owned());
    }

    pub fn note_finished(&mut self, title: &str, step: &Step, checked_nothing: bool) {
        self.open.checks.shift_remove(step.name());
        self.open.last.take_if(|_| reads_back(step));
        if matches!(step, Step::Verify(_)) {
            *self.verifies.entry(self.for_all_states(title)).or_default() |= !checked_nothing;
        }
    }

    pub fn warn(&mut self, title: &str, text: &str) {
        self.warnings.insert(format!("{}: {text}", self.for_all_states(title)));
    }

    /// Judges the steps of a run, or of one state's check, once the last has ended.
    pub fn end_of_steps(&mut self) -> Result<(), Stopped> {
        let Interruptions { checks, last } = std::mem::take(&mut self.open);
        if let Some((name, title)) = checks.first() {
            return Err(Stopped::from(Stop::BadInput(format!(
                "{title}: the power failed before this check had ended; \
                 put another `{name}` after it, or have the `power-cut` fault fire earlier"
            ))));
        }
        if let Some(title) = last {
            self.warn(&title, "the power failed in this step, and no later step checked anything");
        }
        Ok(())
    }

    /// Returns what [`Self::end_search`] needs to go on with the run's own steps.
    pub fn begin_search(&mut self, title: &str) -> Interruptions {
        title.clone_into(&mut self.search);
        std::mem::take(&mut self.open)
    }

    pub fn begin_state(&mut self, place: &str) {
        self.open = Interruptions::default();
        self.state = Some(place.to_owned()).filter(|_| !self.search.is_empty());
    }

    /// The search's checks count as a look at what an interrupted workload left.
    pub fn end_search(&mut self, outer: Interruptions) {
        (self.open, self.state) = (Interruptions { last: None, ..outer }, None);
    }

    pub fn warnings(&self) -> Vec<String> {
        let idle = self.verifies.iter().filter(|(_, has_checked)| !**has_checked);
        let idle = idle.map(|(title, _)| {
            format!("{title}: nothing was checked, since no workload's data was expected")
        });
        idle.chain(self.warnings.iter().cloned()).collect()
    }

    fn for_all_states(&self, title: &str) -> String {
        let rest = self.state.as_ref().and_then(|state| title.strip_prefix(state));
        rest.map_or_else(|| title.to_owned(), |rest| format!("{}{rest}", self.search))
    }
}

/// What the states of one search have exercised between them.
pub struct Coverage {
    has_changes: bool,
    /// How many syncs of `file_ops` there are to check.
    syncs: usize,
    has_marks: bool,
    /// For each fault of `check`, by its drive and its place there: what it is, and whether a
    /// command met it.
    faults: IndexMap<(usize, usize), (String, bool)>,
}

impl Coverage {
    pub fn new(has_changes: bool, syncs: usize) -> Self {
        Self { has_changes, syncs, has_marks: false, faults: IndexMap::new() }
    }

    /// Takes note of a state whose check has just run on `drive_set`.
    pub fn add(&mut self, state: &CrashState, drive_set: &DriveSet) {
        self.has_marks |= !state.marks.is_empty();
        for (drive, handle) in drive_set.drives().enumerate() {
            for (place, report) in handle.faults().into_iter().enumerate() {
                let known = self.faults.entry((drive, place));
                known.or_insert_with(|| (report.fault.to_string(), false)).1 |= report.met > 0;
            }
        }
    }
}

/// The ways in which a search that has ended shows less than its author may think.
pub fn doubts_about(
    search: &Exploration,
    cell: &Cell,
    coverage: &Coverage,
    failed: usize,
) -> Vec<String> {
    let steps = || search.check.iter().filter_map(|listed| listed.action.as_step());
    let mut doubts = Vec::new();
    if !coverage.has_changes {
        doubts.push("`during` changed nothing on the drives".to_owned());
    }
    if coverage.syncs > search.states && failed == 0 {
        let (syncs, checked) = (coverage.syncs, search.states.div_ceil(2));
        doubts.push(format!(
            "of the {syncs} syncs of `file_ops`, {checked} got a state of their own; \
             `states: {syncs}` checks each"
        ));
    }
    if coverage.syncs > 0 && !steps().any(|step| matches!(step, Step::Verify(_))) {
        doubts.push("`check` has no `verify`, so nothing judges `file_ops`".to_owned());
    }
    if steps().all(|step| matches!(step, Step::Idle(_) | Step::Sync(_) | Step::PowerCut(_))) {
        doubts.push("no step of `check` looks at the drives".to_owned());
    }
    let makes_marks = search.check.iter().any(|listed| matches!(listed.action, Action::Mark(_)));
    let reads_marks = steps().any(|step| matches!(step, Step::Run(it) if it.0.contains("MARKS")));
    if reads_marks && !makes_marks && !coverage.has_marks {
        doubts.push("`check` uses $MARKS, which was empty in every state".to_owned());
    }
    let is_judged = cell.expect.iter().any(|line| line.to_string().contains(CRASH_FAILED))
        || cell.compare.iter().any(|metric| metric.contains(CRASH_FAILED));
    if failed > 0 && search.on_failure == OnFailure::Count && !is_judged {
        let states = counted(failed, "state");
        doubts.push(format!("{states} failed, and `expect` does not judge `{CRASH_FAILED}`"));
    }
    for (fault, _) in coverage.faults.values().filter(|(_, is_met)| !is_met && failed == 0) {
        let fault = crate::with_decimal_times(fault);
        doubts.push(format!("in no state did a command meet a fault of `check`: {fault}"));
    }
    doubts
}
