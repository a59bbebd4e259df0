//! Takes one run through its steps, and measures each.

use std::path::Path;
use std::time::Instant;

use indexmap::IndexMap;
use smrlab_drive::{Counters, Rack};
use smrlab_scenario::{Action, Cell, ListedStep};
use smrlab_scsi::Client;
use smrlab_steps::{Figures, Picture, Step};
use smrlab_units::Seed;

use super::crashes::CrashCounts;
use super::explanation::CrashCommands;
use super::output::Output;
use super::stopped::{Limit, Stopped};
use crate::charts::ChartsBuilder;
use crate::machine::{Boot, Deadline, Machine, Stop};
use crate::results::{FaultRecord, Metrics, StepRecord};
use crate::{Activity, Event, Harness};

const RECORDING: &str = "recording.smr";

/// What a run is given.
pub struct RunContext<'a> {
    pub harness: &'a Harness,
    pub id: &'a str,
    pub cell: &'a Cell,
    pub seed: Seed,
    pub rack: &'a Rack,
    /// Where its files go.
    pub folder: &'a Path,
    pub crash_commands: CrashCommands,
}

impl RunContext<'_> {
    pub fn announce(&self, activity: Activity<'_>) {
        self.harness.emit(Event::RunActivity { id: self.id, activity });
    }

    pub fn check(&self, deadline: Deadline) -> Result<(), Stop> {
        deadline.check(self.harness.interrupt())
    }
}

/// What was seen of a run, however far it got.
pub struct Observed {
    pub metrics: Metrics,
    pub steps: Vec<StepRecord>,
    pub faults: Vec<FaultRecord>,
    pub warnings: Vec<String>,
    pub charts: ChartsBuilder,
    pub ending: Result<(), Stopped>,
}

pub fn run(context: &RunContext<'_>, machine: Box<dyn Machine>, output: &mut Output) -> Observed {
    let RunContext { cell, rack, .. } = *context;
    let at_start = rack.counters();
    let mut runner = StepRunner {
        context,
        machine,
        output,
        is_on: false,
        boot: Boot::default(),
        marks_at_boot: 0,
        whole_run: Measured::default(),
        of_during: Figures::default(),
        by_id: IndexMap::new(),
        steps: Vec::new(),
        charts: ChartsBuilder::default(),
        warnings: Vec::new(),
        searches: 0,
    };
    let ending = runner.all_steps();
    let StepRunner { machine, mut whole_run, by_id, steps, mut warnings, charts, .. } = runner;
    drop(machine);
    let ending = ending.and(rack.finish_recording().map_err(|error| unrecordable(&error)));
    // Whatever the steps made of it, a full host disk says nothing about the thing under test.
    let ending = rack.take_host_error().map_or(ending, |error| {
        let folder = std::env::temp_dir();
        let reason = format!("cannot use a drive's image in {}: {error}", folder.display());
        Err(Stop::HarnessError(reason).into())
    });
    whole_run.counters = rack.counters().since(&at_start);
    let mut metrics = whole_run.metrics("");
    by_id.iter().for_each(|(id, own)| metrics.append(own.metrics(&format!("{id}."))));
    warnings.extend(unfired_faults(cell, rack));
    Observed { metrics, steps, faults: faults(cell, rack), warnings, charts, ending }
}

pub(super) struct StepRunner<'a> {
    pub context: &'a RunContext<'a>,
    pub machine: Box<dyn Machine>,
    pub output: &'a mut Output,
    pub is_on: bool,
    /// For when the machine next starts.
    boot: Boot,
    /// How many of the rack's marks `boot` accounts for.
    marks_at_boot: usize,
    whole_run: Measured,
    /// What the `explore_crashes` in hand has measured in its `during`.
    of_during: Figures,
    by_id: IndexMap<String, Measured>,
    steps: Vec<StepRecord>,
    charts: ChartsBuilder,
    pub warnings: Vec<String>,
    /// The `explore_crashes` steps that have ended.
    pub searches: usize,
}

/// Where a step stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Outermost,
    During,
    /// It runs for each crash state, and the drives then forget what it did.
    Check,
}

#[derive(Default)]
pub(super) struct Measured {
    counters: Counters,
    figures: Figures,
    /// Of one step only.
    occupancy: Vec<Picture>,
    pub crashes: Option<CrashCounts>,
}

impl Measured {
    fn add(&mut self, later: &Self) {
        self.counters = self.counters.plus(&later.counters);
        self.figures.add(&later.figures);
        if let Some(crashes) = later.crashes {
            self.crashes.get_or_insert_default().add(crashes);
        }
    }

    fn metrics(&self, prefix: &str) -> Metrics {
        let measured = self.counters.metrics().into_iter().chain(self.figures.metrics());
        let mut metrics = Metrics::default();
        for (name, value) in measured.chain(self.crashes.into_iter().flat_map(CrashCounts::metrics))
        {
            metrics.insert(format!("{prefix}{name}"), value);
        }
        metrics
    }
}

impl StepRunner<'_> {
    fn all_steps(&mut self) -> Result<(), Stopped> {
        let RunContext { cell, rack, folder, .. } = *self.context;
        let limit = Limit::from_now(cell.timeout);
        if cell.record {
            rack.record(&folder.join(RECORDING)).map_err(|error| unrecordable(&error))?;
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
        Ok(())
    }

    pub fn step(
        &mut self,
        title: &str,
        listed: &ListedStep,
        role: Role,
        outer: Limit,
    ) -> Result<(), Stopped> {
        let ListedStep { action, id, timeout, .. } = listed;
        // Booting is no part of a step's time or figures.
        if needs_the_machine(action) {
            self.power_on(title, outer)?;
        }
        tracing::debug!("starting {title}");
        match role {
            Role::Check => self.output.begin_repeated_step(title),
            _ => self.output.begin_step(title),
        }
        let (rack, limit) = (self.context.rack, outer.narrowed(*timeout));
        let (started, before) = (Instant::now(), rack.counters());
        let mut measured = Measured::default();
        let ending = self.perform(title, action, &mut measured, limit);
        measured.counters = rack.counters().since(&before);
        if role == Role::Outermost {
            let (name, wall_seconds) = (action.name().to_owned(), started.elapsed().as_secs_f64());
            self.steps.push(StepRecord { name, id: id.clone(), wall_seconds });
        }
        let is_search = matches!(action, Action::ExploreCrashes(_));
        if role != Role::Check && !is_search {
            self.charts.add_step(title, &measured.figures, &measured.occupancy);
        }
        match role {
            Role::Outermost => self.whole_run.add(&measured),
            Role::During => self.of_during.add(&measured.figures),
            Role::Check => {}
        }
        if let Some(id) = id {
            self.by_id.entry(id.clone()).or_default().add(&measured);
        }
        let last_output = self.output.end_step();
        // A search's own steps have quoted theirs.
        ending.map_err(|stopped| if is_search { stopped } else { stopped.quoting(last_output) })
    }

    fn perform(
        &mut self,
        title: &str,
        action: &Action,
        measured: &mut Measured,
        limit: Limit,
    ) -> Result<(), Stopped> {
        let (rack, here) = (self.context.rack, |stop| Stopped::new(stop, title, limit));
        self.context.check(limit.deadline).map_err(here)?;
        let broke = |error: &dyn std::error::Error| Stop::HarnessError(error.to_string());
        let done = match action {
            Action::ExploreCrashes(search) => {
                let counts = measured.crashes.insert(CrashCounts::default());
                let ending = self.explore(title, search, counts, limit);
                measured.figures = std::mem::take(&mut self.of_during);
                return ending;
            }
            Action::Step(Step::PowerCut(_)) => self.cut_power(limit.deadline),
            Action::Step(step) => self.run_step(step, measured, limit.deadline),
            Action::Inject { drive, fault } => {
                rack.bay(*drive).inject(fault.clone()).map_err(|error| broke(&error))
            }
            Action::Mark(mark) => Client::connect(rack.bay(0))
                .and_then(|mut drive| drive.mark(mark.as_str()))
                .map_err(|error| broke(&error)),
        };
        done.and_then(|()| self.follow_the_drives(limit.deadline)).map_err(here)
    }

    fn run_step(
        &mut self,
        step: &Step,
        measured: &mut Measured,
        deadline: Deadline,
    ) -> Result<(), Stop> {
        let rack = self.context.rack;
        // A guest that loses power under a script is in no state to hand its ledger over.
        let is_script = matches!(step, Step::Run(_));
        if is_script && rack.may_cut_power() {
            self.boot.ledger = Some(self.machine.ledger(deadline)?);
        }
        let outcome = self.machine.run_step(step, self.output, deadline);
        if is_script && rack.is_off() && !matches!(outcome, Err(Stop::Interrupted)) {
            self.is_on = false;
            return Ok(());
        }
        let outcome = outcome?;
        outcome.notes.iter().for_each(|note| self.output.note(note));
        (measured.figures, measured.occupancy) = (outcome.figures, outcome.occupancy);
        match outcome.error {
            Some(error) if !rack.is_off() => Err(error.into()),
            // A step that ended between two looks at the clock may still have been late.
            _ => self.context.check(deadline),
        }
    }

    /// A fault that cuts the drives' power cuts the machine's too.
    fn follow_the_drives(&mut self, deadline: Deadline) -> Result<(), Stop> {
        if !self.context.rack.is_off() {
            return Ok(());
        }
        self.output.note("The power failed, and the step ends here.");
        self.cut_power(deadline)
    }

    fn power_on(&mut self, title: &str, limit: Limit) -> Result<(), Stopped> {
        let rack = self.context.rack;
        while !self.is_on {
            let booted = self.machine.power_on(&self.boot, limit.deadline);
            // The kernel's first reads can set off such a fault too. Each fires only once.
            let booted = if rack.is_off() {
                self.cut_power(limit.deadline).and_then(|()| self.context.check(limit.deadline))
            } else {
                booted.map(|()| self.is_on = true)
            };
            booted.map_err(|stop| Stopped::new(stop, &format!("booting for {title}"), limit))?;
        }
        Ok(())
    }

    pub fn switch_off(&mut self) {
        self.machine.cut_power();
        self.is_on = false;
    }

    fn cut_power(&mut self, deadline: Deadline) -> Result<(), Stop> {
        if self.is_on {
            self.boot.ledger = Some(self.machine.ledger(deadline)?);
        }
        tracing::debug!("cutting the power");
        self.switch_off();
        self.context.rack.power_cut();
        self.set_boot(Boot { marks: self.marks(), ..self.boot.clone() });
        Ok(())
    }

    /// All that have been made so far.
    pub fn marks(&self) -> Vec<String> {
        let since_boot = self.context.rack.marks().into_iter().skip(self.marks_at_boot);
        self.boot.marks.iter().cloned().chain(since_boot).collect()
    }

    /// For a machine that is off, and drives that are in the state of which `boot` speaks.
    pub fn set_boot(&mut self, boot: Boot) {
        (self.boot, self.marks_at_boot) = (boot, self.context.rack.marks().len());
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

fn faults(cell: &Cell, rack: &Rack) -> Vec<FaultRecord> {
    let of_drive = |(drive, bay): (&smrlab_scenario::NamedDrive, smrlab_drive::Bay)| {
        let name = drive.name.clone();
        bay.faults().into_iter().map(move |report| FaultRecord { drive: name.clone(), report })
    };
    cell.drives.iter().zip(rack.bays()).flat_map(of_drive).collect()
}

/// A run that passes without meeting its faults has progress less than its author thinks.
fn unfired_faults(cell: &Cell, rack: &Rack) -> Vec<String> {
    let mut warnings = Vec::new();
    for (drive, bay) in cell.drives.iter().zip(rack.bays()) {
        let warning = |fault| format!("a fault on drive `{}` never fired: {fault}", drive.name);
        warnings.extend(bay.unfired_faults().into_iter().map(warning));
    }
    warnings
}
