//! Shrinks the operations of `file_ops` behind a failing crash state.
//!
//! `during` needs the machine as the earlier steps left it, so each attempt runs those again, on
//! new drives and in a folder that is thrown away.

use std::fs;
use std::path::Path;

use smrlab_scenario::{Action, Exploration, ListedStep};
use smrlab_steps::{FileOpsSequence, Step};
use smrlab_text::counted;

use super::crashes::{Failure, Search, unbuildable};
use super::output::Output;
use super::steps::{Role, RunContext, StepRunner};
use super::stopped::Stopped;
use crate::machine::{Boot, Stop};
use crate::scratch::Scratch;

/// Each attempt in a guest takes a boot.
const MAX_ATTEMPTS_IN_A_GUEST: usize = 30;
const MAX_ATTEMPTS_ON_THE_HOST: usize = 500;
/// An attempt checks at least this many states, beyond one for each operation.
const MIN_STATES: usize = 4;
/// A longer script is only saved.
const MAX_PRINTED: usize = 30;
const SCRIPT_FILE: &str = "operations.sh";

/// Operations, and the crash state of theirs that fails.
struct Failing {
    sequence: FileOpsSequence,
    /// Whether the power fails just as the last operation has returned.
    is_cut_at_end: bool,
    lost: usize,
    cause: String,
}

impl Failing {
    fn new(search: &Search<'_>, failure: &Failure) -> Option<Self> {
        let Failure { state, cause, .. } = failure;
        Some(Self {
            sequence: search.history.as_of(state.time).last_file_ops()?,
            is_cut_at_end: search.history.promise_times().contains(&state.time),
            lost: state.lost.len(),
            cause: cause.reason(),
        })
    }

    fn blames_a_file(&self) -> bool {
        self.sequence.is_named_in(&self.cause)
    }

    fn script(&self) -> Vec<String> {
        let when = if self.is_cut_at_end { "here" } else { "during or after the last commands" };
        let lost = counted(self.lost, "cached write");
        let mut lines = vec!["# In an empty directory that has been synced:".to_owned()];
        lines.extend(self.sequence.script());
        lines.push(format!("# The power fails {when}, and the drives lose {lost}. Then:"));
        lines.extend(self.cause.lines().map(|line| format!("# {line}")));
        lines
    }
}

fn is_file_ops(listed: &ListedStep) -> bool {
    matches!(listed.action.as_step(), Some(Step::FileOps(_)))
}

fn unwritable(error: std::io::Error) -> Stopped {
    Stop::HarnessError(format!("cannot write the files of a shrunk failure: {error}")).into()
}

impl StepRunner<'_> {
    /// Returns the report's lines about the operations, and saves their script in `kept`.
    pub(super) fn report_operations(
        &mut self,
        search: &Search<'_>,
        failure: &Failure,
        kept: &Path,
        may_shrink: bool,
    ) -> Result<Vec<String>, Stopped> {
        let steps = search.options.during.iter().filter(|listed| is_file_ops(listed)).count();
        let Some(mut best) = Failing::new(search, failure).filter(|_| steps == 1) else {
            return Ok(Vec::new());
        };
        let before = best.sequence.lines().len();
        if may_shrink && let Err(why) = self.shrink_operations(search, failure.number, &mut best) {
            let why = why.lines().next().unwrap_or_default();
            self.warnings.push(format!("fewer operations may fail too: {why}"));
        }
        let (list, script) = (best.sequence.lines(), best.script());
        fs::write(kept.join(SCRIPT_FILE), script.join("\n") + "\n").map_err(unwritable)?;
        let count = counted(list.len(), "operation");
        let shrunk =
            if list.len() < before { format!(" (shrunk from {before})") } else { "".into() };
        let mut lines = vec![format!("It takes {count} of `file_ops`{shrunk}:")];
        match list.len() {
            0 => lines = vec!["The check fails with no operation of `file_ops` too.".to_owned()],
            1..=MAX_PRINTED => {
                lines.extend(script.iter().map(|line| format!("  {line}")));
                let step = format!("file_ops: {{list: [{}]}}", list.join(", "));
                lines.extend(["To run just these in `during`:".to_owned(), format!("  {step}")]);
            }
            _ => lines.push(format!("  They are in {SCRIPT_FILE}, in the state's folder.")),
        }
        Ok(lines)
    }

    /// `number` is that of the failing state. An error says why the shrinking ended early.
    fn shrink_operations(
        &self,
        search: &Search<'_>,
        number: usize,
        best: &mut Failing,
    ) -> Result<(), String> {
        let scratch = Scratch::new_in(&std::env::temp_dir()).map_err(|it| it.to_string())?;
        let in_guest = self.context.cell.guest.is_some();
        let max = if in_guest { MAX_ATTEMPTS_IN_A_GUEST } else { MAX_ATTEMPTS_ON_THE_HOST };
        let mut attempts = 1..=max;
        let (found, complaint) = (best.sequence.clone(), best.cause.clone());
        let blames_a_file = best.blames_a_file();
        // A state at the return of a sync is among the first of any search.
        let further = if best.is_cut_at_end { 0 } else { 2 * number };
        let shrunk = found.shrink(&complaint, |fewer| {
            let attempt = attempts.next().ok_or_else(|| format!("{max} attempts were made"))?;
            let folder = scratch.path().join(attempt.to_string());
            let mut options = search.options.clone();
            for listed in options.during.iter_mut().filter(|listed| is_file_ops(listed)) {
                listed.action = Action::Step(fewer.step());
            }
            options.states = fewer.lines().len() + further.max(MIN_STATES);
            let failing = self.attempt(search, &options, &folder).map_err(|it| it.to_string())?;
            // A wrong file must not shrink into, say, a failed mount, which may be another bug.
            let is_alike = |failing: &Failing| failing.blames_a_file() == blames_a_file;
            Ok(failing.filter(is_alike).map(|failing| *best = failing).is_some())
        });
        shrunk.map(drop)
    }

    /// Runs the scenario up to `search` again, and then searches with `options` in its place.
    fn attempt(
        &self,
        search: &Search<'_>,
        options: &Exploration,
        folder: &Path,
    ) -> Result<Option<Failing>, Stopped> {
        let (title, limit) = (search.title, search.limit);
        fs::create_dir(folder).map_err(unwritable)?;
        let mut output = Output::create(&folder.join("output.log")).map_err(unwritable)?;
        let (drive_set, machine, boot) = (self.context.start_again)(folder)?;
        let context = RunContext { drive_set: &drive_set, folder, ..self.context.clone() };
        let boot = Boot { is_reusable: !options.reboot, ..boot };
        let mut runner = StepRunner::new(&context, machine, boot, &mut output);
        for listed in &context.cell.steps {
            match &listed.action {
                Action::ExploreCrashes(this) if std::ptr::eq(this, search.options) => break,
                Action::ExploreCrashes(earlier) => {
                    runner.power_on(title, limit)?;
                    let mut during = earlier.during.iter();
                    during.try_for_each(|it| runner.step(title, it, Role::During, limit))?;
                    runner.cut_power(limit.deadline)?;
                }
                _ => runner.step(title, listed, Role::During, limit)?,
            }
        }
        runner.power_on(title, limit)?;
        let history = runner.watch(title, &options.during, limit)?;
        // From here on the guest writes to copies of the drives, so it can unmount and be reused.
        let crashes = drive_set.crash_states().map_err(|error| unbuildable(&error))?;
        if options.reboot || runner.machine.retire(limit.deadline).is_err() {
            runner.switch_off();
        }
        runner.is_on = false;
        let search = Search { title, options, crashes, history: &history, limit };
        let mut states = (1..).zip(search.states(context.seed));
        let failure = states.find_map(|(number, state)| {
            let cause = runner.check_state(&search, title, &state).transpose()?;
            Some(cause.map(|cause| Failure { number, state, cause }))
        });
        runner.switch_off();
        Ok(failure.transpose()?.and_then(|failure| Failing::new(&search, &failure)))
    }
}
