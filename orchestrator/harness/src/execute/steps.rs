//! Takes one run through its steps, and measures each.

use std::path::Path;
use std::time::Instant;

use indexmap::IndexMap;
use smrlab_drive::{Counters, DriveLatencies, DriveSet};
use smrlab_scenario::{Action, Cell, ListedStep};
use smrlab_scsi::Client;
use smrlab_steps::{Figures, OccupancySample, Step};
use smrlab_units::Seed;

use super::crashes::CrashCounts;
use super::explanation::CrashCommands;
use super::output::Output;
use super::stopped::{Limit, Stopped};
use super::tables::Tables;
use super::unchecked::Unchecked;
use super::user_results::UserFigures;
use crate::charts::ChartsBuilder;
use crate::machine::{Boot, Deadline, Machine, Stop};
use crate::results::{CaseRecord, FaultRecord, Metrics, StepRecord};
use crate::{Activity, Event, Harness, with_decimal_times};

const RECORDING: &str = "recording.smr";

/// What a run's steps need from the executor.
#[derive(Clone)]
pub struct RunContext<'a> {
    pub harness: &'a Harness,
    pub id: &'a str,
    pub cell: &'a Cell,
    pub seed: Seed,
    pub drive_set: &'a DriveSet,
    /// The folder for the run's files.
    pub folder: &'a Path,
    pub crash_commands: CrashCommands,
    /// Whether the steps are those of `prepare`, whose state is saved at their end.
    pub is_preparation: bool,
    pub start_again: &'a StartAgain<'a>,
}

/// Makes new drives and a new machine, as the run had at its start, with its files in a folder.
pub type StartAgain<'a> = dyn Fn(&Path) -> Result<(DriveSet, Box<dyn Machine>, Boot), Stop> + 'a;

impl RunContext<'_> {
    pub fn announce(&self, activity: Activity<'_>) {
        self.harness.emit(Event::RunActivity { id: self.id, activity });
    }

    pub fn check(&self, deadline: Deadline) -> Result<(), Stop> {
        match deadline.check(self.harness.interrupt()) {
            Err(Stop::TimedOut(_)) if self.harness.gdb().is_some() && self.cell.guest.is_some() => {
                Ok(())
            }
            checked => checked,
        }
    }
}

/// What was measured during a run, however far it got.
pub struct Observed {
    pub metrics: Metrics,
    pub steps: Vec<StepRecord>,
    pub faults: Vec<FaultRecord>,
    pub warnings: Vec<String>,
    pub charts: ChartsBuilder,
    pub tables: Tables,
    pub ending: Result<(), Stopped>,
    pub cases: Vec<CaseRecord>,
    pub accelerator: Option<String>,
}

pub fn run(
    context: &RunContext<'_>,
    machine: Box<dyn Machine>,
    boot: Boot,
    output: &mut Output,
) -> Observed {
    let RunContext { cell, drive_set, .. } = *context;
    let (counters_at_start, latencies_at_start) = (drive_set.counters(), drive_set.latencies());
    let mut runner = StepRunner::new(context, machine, boot, output);
    let ending = runner.all_steps().and_then(|()| runner.unchecked.end_of_steps());
    runner.warnings.extend(runner.unchecked.warnings());
    let StepRunner {
        machine,
        mut whole_run,
        by_id,
        steps,
        cases,
        mut warnings,
        mut charts,
        tables,
        ..
    } = runner;
    warnings.extend(machine.warnings());
    let accelerator = machine.accelerator();
    drop(machine);
    let ending = ending.and(drive_set.finish_recording().map_err(|error| unrecordable(&error)));
    // An I/O error on the host, such as a full disk, overrides the steps' verdict: it says nothing
    // about the system under test.
    let ending = drive_set
        .take_host_error()
        .map_or(ending, |error| Err(Stop::HarnessError(error.to_string()).into()));
    whole_run.counters = drive_set.counters().since(&counters_at_start);
    whole_run.latencies = drive_set.latencies().since(&latencies_at_start);
    charts.add_whole_run(&whole_run.latencies);
    let mut metrics = whole_run.metrics("");
    by_id.iter().for_each(|(id, own)| metrics.append(own.metrics(&format!("{id}."))));
    warnings.extend(unfired_faults(cell, drive_set));
    Observed {
        metrics,
        steps,
        faults: faults(cell, drive_set),
        warnings,
        charts,
        tables,
        ending,
        cases,
        accelerator,
    }
}

pub(super) struct StepRunner<'a> {
    pub context: &'a RunContext<'a>,
    pub machine: Box<dyn Machine>,
    pub output: &'a mut Output,
    pub is_on: bool,
    /// What the machine is told at its next boot.
    pub boot: Boot,
    /// How many of the drive set's marks `boot` already includes.
    marks_at_boot: usize,
    whole_run: Measured,
    /// What the current `explore_crashes` step has measured in its `during` steps.
    of_during: Figures,
    by_id: IndexMap<String, Measured>,
    steps: Vec<StepRecord>,
    pub cases: Vec<CaseRecord>,
    charts: ChartsBuilder,
    tables: Tables,
    pub warnings: Vec<String>,
    /// How many `explore_crashes` steps have ended.
    pub searches: usize,
    pub unchecked: Unchecked,
}

/// Where a step is listed: in the scenario itself, or in an `explore_crashes` step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Outermost,
    During,
    /// A check step runs once for each crash state, and its writes are then discarded.
    Check,
}

#[derive(Default)]
pub(super) struct Measured {
    counters: Counters,
    latencies: DriveLatencies,
    figures: Figures,
    user: UserFigures,
    /// This is only set for a single step; `add` does not accumulate it.
    occupancy: Vec<OccupancySample>,
    pub crashes: Option<CrashCounts>,
    /// The step is there to check something, and found nothing to check.
    checked_nothing: bool,
}

impl Measured {
    fn add(&mut self, later: &Self) {
        self.counters = self.counters.plus(&later.counters);
        self.latencies.add(&later.latencies);
        self.figures.add(&later.figures);
        self.user.add(&later.user);
        if let Some(crashes) = later.crashes {
            self.crashes.get_or_insert_default().add(crashes);
        }
    }

    fn metrics(&self, prefix: &str) -> Metrics {
        let of_drives = self.counters.metrics().into_iter().chain(self.latencies.metrics());
        let measured = of_drives.chain(self.figures.metrics());
        let mut metrics = Metrics::default();
        for (name, value) in measured.chain(self.crashes.into_iter().flat_map(CrashCounts::metrics))
        {
            metrics.insert(format!("{prefix}{name}"), value);
        }
        self.user.metrics().for_each(|(name, it)| metrics.insert(format!("{prefix}{name}"), it));
        metrics
    }
}

impl<'a> StepRunner<'a> {
    pub fn new(
        context: &'a RunContext<'a>,
        machine: Box<dyn Machine>,
        boot: Boot,
        output: &'a mut Output,
    ) -> Self {
        Self {
            context,
            machine,
            output,
            is_on: false,
            boot,
            marks_at_boot: 0,
            whole_run: Measured::default(),
            of_during: Figures::default(),
            by_id: IndexMap::new(),
            steps: Vec::new(),
            cases: Vec::new(),
            charts: ChartsBuilder::default(),
            tables: Tables::new(context.folder),
            warnings: Vec::new(),
            searches: 0,
            unchecked: Unchecked::default(),
        }
    }

    fn all_steps(&mut self) -> Result<(), Stopped> {
        let RunContext { cell, drive_set, folder, .. } = *self.context;
        let limit = Limit::from_now(cell.timeout);
        if cell.record {
            drive_set.record(&folder.join(RECORDING)).map_err(|error| unrecordable(&error))?;
        }
        if let Some(kept) = &cell.crash {
            let mut counts = CrashCounts::default();
            let ending = self.check_kept_crash(kept, &mut counts, limit);
            self.whole_run.crashes = Some(counts);
            return ending;
        }
        for (number, listed) in (1..).zip(&cell.steps) {
            let (total, name) = (cell.steps.len(), listed.action.name());
            let title = title(&format!("step {number}"), listed);
            if needs_the_machine(&listed.action) && !self.is_on {
                self.context.announce(Activity::Booting);
                self.power_on(&title, limit)?;
            }
            self.context.announce(Activity::Step { number, total, name });
            self.step(&title, listed, Role::Outermost, limit)?;
        }
        if self.context.is_preparation { self.end_preparation(limit) } else { Ok(()) }
    }

    pub fn step(
        &mut self,
        title: &str,
        listed: &ListedStep,
        role: Role,
        outer: Limit,
    ) -> Result<(), Stopped> {
        let ListedStep { action, id, timeout, .. } = listed;
        // Boot first, so that the boot does not count towards the step's time or metrics.
        if needs_the_machine(action) {
            self.power_on(title, outer)?;
        }
        tracing::debug!("starting {title}");
        match role {
            Role::Check => self.output.begin_repeated_step(title),
            _ => self.output.begin_step(title),
        }
        let (drive_set, limit) = (self.context.drive_set, outer.narrowed(*timeout));
        let (started, before) = (Instant::now(), drive_set.counters());
        // A check step runs thousands of times, so its histograms are copied only if it has an id.
        let latencies_before = (role != Role::Check || id.is_some()).then(|| drive_set.latencies());
        let mut measured = Measured::default();
        let begun = self.before_user_results(title, listed, role, limit);
        let ending = self.perform(title, action, &mut measured, limit);
        let ending = self.collect_user_results(begun, &mut measured.user, ending);
        let after = drive_set.counters();
        measured.counters = after.since(&before);
        if let Some(before) = latencies_before {
            measured.latencies = drive_set.latencies().since(&before);
        }
        if role == Role::Outermost {
            let (name, wall_seconds) = (action.name().to_owned(), started.elapsed().as_secs_f64());
            self.steps.push(StepRecord { name, id: id.clone(), wall_seconds });
        }
        let is_search = matches!(action, Action::ExploreCrashes(_));
        if role != Role::Check && !is_search {
            self.charts.add_span(title, [&before, &after], &measured.figures);
            self.charts.add_step(title, &measured.figures, &measured.occupancy);
            self.charts.add_drive_latencies(title, &measured.latencies);
            self.warnings.extend(self.tables.add_step(title, id.as_deref(), &measured.figures));
        }
        match role {
            Role::Outermost => self.whole_run.add(&measured),
            Role::During => {
                self.of_during.add(&measured.figures);
                self.whole_run.user.add(&measured.user);
            }
            Role::Check => {}
        }
        if let Some(id) = id {
            self.by_id.entry(id.clone()).or_default().add(&measured);
        }
        let last_output = self.output.end_step();
        // The inner steps of a search have already quoted their own output.
        ending.map_err(|stopped| if is_search { stopped } else { stopped.quoting(last_output) })
    }

    fn perform(
        &mut self,
        title: &str,
        action: &Action,
        measured: &mut Measured,
        limit: Limit,
    ) -> Result<(), Stopped> {
        let (drive_set, here) = (self.context.drive_set, |stop| Stopped::new(stop, title, limit));
        self.context.check(limit.deadline).map_err(here)?;
        let harness_error = |error: &dyn std::error::Error| Stop::HarnessError(error.to_string());
        let done = match action {
            Action::ExploreCrashes(search) => {
                let counts = measured.crashes.insert(CrashCounts::default());
                let ending = self.explore(title, search, counts, limit);
                measured.figures = std::mem::take(&mut self.of_during);
                return ending;
            }
            Action::Step(Step::PowerCut(_)) => self.cut_power(limit.deadline),
            Action::Step(step) => {
                self.run_step(step, measured, limit.deadline).map(|()| match drive_set.is_off() {
                    true => self.unchecked.note_cut_short(title, step),
                    false => self.unchecked.note_finished(title, step, measured.checked_nothing),
                })
            }
            Action::Inject { drive, fault } => {
                drive_set.drive(*drive).inject(fault.clone()).map_err(|error| harness_error(&error))
            }
            Action::Mark(mark) => Client::connect(drive_set.drive(0))
                .and_then(|mut drive| drive.mark(mark.as_str()))
                .map_err(|error| harness_error(&error)),
        };
        done.and_then(|()| self.follow_power_failure(limit.deadline)).map_err(here)?;
        match action {
            Action::Step(Step::Save(save)) => {
                self.save_state(&save.folder(), limit.deadline).map_err(here)
            }
            _ => Ok(()),
        }
    }

    pub fn run_step(
        &mut self,
        step: &Step,
        measured: &mut Measured,
        deadline: Deadline,
    ) -> Result<(), Stop> {
        let drive_set = self.context.drive_set;
        // Fetch the oracle now, because a guest that loses power during a script cannot send it
        // afterwards.
        let is_script = matches!(step, Step::Run(_));
        if is_script && drive_set.may_cut_power() {
            self.boot.oracle = Some(self.machine.oracle(deadline)?);
        }
        let outcome = self.machine.run_step(step, self.output, deadline);
        if is_script && drive_set.is_off() && !matches!(outcome, Err(Stop::Interrupted)) {
            self.is_on = false;
            return Ok(());
        }
        let outcome = outcome?;
        outcome.notes.iter().for_each(|note| self.output.note(note));
        (measured.figures, measured.occupancy) = (outcome.figures, outcome.occupancy);
        measured.checked_nothing = outcome.checked_nothing;
        match outcome.error {
            Some(error) if !drive_set.is_off() => Err(error.into()),
            // The deadline is only polled, so a step that has ended may still have overrun it.
            _ => self.context.check(deadline),
        }
    }

    /// If a fault has cut the drives' power, this cuts the machine's power too.
    pub fn follow_power_failure(&mut self, deadline: Deadline) -> Result<(), Stop> {
        if !self.context.drive_set.is_off() {
            return Ok(());
        }
        self.output.note("The power failed, and the step ends here.");
        self.cut_power(deadline)
    }

    pub fn power_on(&mut self, title: &str, limit: Limit) -> Result<(), Stopped> {
        let drive_set = self.context.drive_set;
        while !self.is_on {
            let booted = self.machine.power_on(&self.boot, limit.deadline);
            // The kernel's first reads can fire a `power-cut` fault too. The loop ends because each
            // fault fires only once.
            let booted = if drive_set.is_off() {
                self.unchecked
                    .warn(title, "the power failed in the boot before it, not in the step");
                self.cut_power(limit.deadline).and_then(|()| self.context.check(limit.deadline))
            } else {
                booted.map(|()| self.is_on = true)
            };
            booted.map_err(|stop| Stopped::new(stop, &format!("booting for {title}"), limit))?;
            if self.is_on && self.context.cell.raw_latencies {
                let kept = self.machine.keep_latencies(limit.deadline);
                kept.map_err(|stop| Stopped::new(stop, title, limit))?;
            }
        }
        Ok(())
    }

    pub fn switch_off(&mut self) {
        self.machine.cut_power();
        self.is_on = false;
    }

    pub fn cut_power(&mut self, deadline: Deadline) -> Result<(), Stop> {
        if self.is_on {
            self.boot.oracle = Some(self.machine.oracle(deadline)?);
        }
        tracing::debug!("cutting the power");
        self.switch_off();
        self.context.drive_set.power_cut();
        self.set_boot(Boot { marks: self.marks(), ..self.boot.clone() });
        Ok(())
    }

    /// Every mark that the run has made so far.
    pub fn marks(&self) -> Vec<String> {
        let since_boot = self.context.drive_set.marks().into_iter().skip(self.marks_at_boot);
        self.boot.marks.iter().cloned().chain(since_boot).collect()
    }

    /// Sets what the next boot is told. The machine must be off, and the drives in the state that
    /// `boot` describes.
    pub fn set_boot(&mut self, boot: Boot) {
        (self.boot, self.marks_at_boot) = (boot, self.context.drive_set.marks().len());
    }
}

pub(super) fn title(place: &str, listed: &ListedStep) -> String {
    let own_name = listed.id.as_ref().map(|id| format!("{id}: ")).unwrap_or_default();
    format!("{place} ({own_name}{})", listed.action.name())
}

fn needs_the_machine(action: &Action) -> bool {
    !action.cuts_power() && matches!(action, Action::Step(_) | Action::ExploreCrashes(_))
}

fn unrecordable(error: &dyn std::error::Error) -> Stopped {
    Stop::HarnessError(format!("cannot write {RECORDING}: {error}")).into()
}

fn faults(cell: &Cell, drive_set: &DriveSet) -> Vec<FaultRecord> {
    let of_drive = |(drive, handle): (&smrlab_scenario::NamedDrive, smrlab_drive::DriveHandle)| {
        let name = drive.name.clone();
        handle.faults().into_iter().map(move |report| FaultRecord { drive: name.clone(), report })
    };
    cell.drives.iter().zip(drive_set.drives()).flat_map(of_drive).collect()
}

/// Warns of each fault that never fired, since the run then tested less than its author intended.
fn unfired_faults(cell: &Cell, drive_set: &DriveSet) -> Vec<String> {
    let mut warnings = Vec::new();
    for (drive, handle) in cell.drives.iter().zip(drive_set.drives()) {
        let warning = |fault: String| {
            format!("a fault on drive `{}` never fired: {}", drive.name, with_decimal_times(&fault))
        };
        warnings.extend(handle.unfired_faults().into_iter().map(warning));
    }
    warnings
}
