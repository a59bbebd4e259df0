//! Takes one run through its steps, and measures each.

use std::fmt;
use std::time::Instant;

use smrlab_drive::{FaultKind, Rack};
use smrlab_scenario::{Cell, ListedStep};
use smrlab_steps::{Blame, Figures, Inject, Step};
use smrlab_units::Time;

use super::output::Output;
use super::progress::RunProgress;
use crate::machine::{Deadline, Machine, Stop};
use crate::results::{Metrics, StepRecord};

/// What was seen of a run, however far it got.
pub struct Observed {
    pub metrics: Metrics,
    pub steps: Vec<StepRecord>,
    pub warnings: Vec<String>,
    pub ending: Result<(), Stopped>,
}

/// A [`Stop`], with what a reader needs to place it.
pub struct Stopped {
    pub stop: Stop,
    activity: Option<String>,
    /// The `timeout` that was in force.
    limit: Time,
    last_output: String,
}

pub fn run(
    cell: &Cell,
    rack: &Rack,
    machine: Box<dyn Machine>,
    output: &mut Output,
    shown: &RunProgress,
) -> Observed {
    let at_start = rack.counters();
    let mut session = Session {
        cell,
        rack,
        machine,
        output,
        shown,
        is_on: false,
        whole_run: Limit::from_now(cell.timeout),
        figures: Figures::default(),
        step_metrics: Metrics::default(),
        steps: Vec::new(),
    };
    let ending =
        cell.steps.iter().enumerate().try_for_each(|(at, step)| session.step(at + 1, step));
    let Session { machine, figures, step_metrics, steps, .. } = session;
    drop(machine);
    // Whatever the steps made of it, a full host disk says nothing about the thing under test.
    let ending = rack.take_host_error().map_or(ending, |error| {
        let folder = std::env::temp_dir();
        let reason = format!("cannot use a drive's image in {}: {error}", folder.display());
        Err(Stop::RigBroke(reason).into())
    });
    let mut metrics = named("", rack.counters().since(&at_start).metrics(), &figures);
    metrics.append(step_metrics);
    Observed { metrics, steps, warnings: unfired_faults(cell, rack), ending }
}

struct Session<'a> {
    cell: &'a Cell,
    rack: &'a Rack,
    machine: Box<dyn Machine>,
    output: &'a mut Output,
    shown: &'a RunProgress<'a>,
    is_on: bool,
    whole_run: Limit,
    /// Of all steps so far.
    figures: Figures,
    step_metrics: Metrics,
    steps: Vec<StepRecord>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Limit {
    deadline: Deadline,
    length: Time,
}

impl Limit {
    fn from_now(length: Time) -> Self {
        Self { deadline: Deadline::after(length.into()), length }
    }
}

impl Session<'_> {
    fn step(&mut self, number: usize, listed: &ListedStep) -> Result<(), Stopped> {
        let ListedStep { step, id, timeout, .. } = listed;
        let own_name = id.as_ref().map(|id| format!("{id}: ")).unwrap_or_default();
        let title = format!("step {number} ({own_name}{})", step.name());
        // Booting is no part of a step's time or figures.
        if !self.is_on && !matches!(step, Step::PowerCut(_) | Step::Inject(_)) {
            self.shown.set_activity("booting");
            let booted = self.machine.power_on(self.whole_run.deadline);
            booted.map_err(|stop| stopped(stop, format!("booting for {title}"), self.whole_run))?;
            self.is_on = true;
        }
        self.shown.set_activity(&format!("{number}/{} {}", self.cell.steps.len(), step.name()));
        self.output.begin_step(&title);
        let limit = timeout.map_or(self.whole_run, |own| Limit::from_now(own).min(self.whole_run));
        let (started, before) = (Instant::now(), self.rack.counters());
        let mut figures = Figures::default();
        let ending = self.perform(step, &mut figures, limit.deadline);
        let wall_seconds = started.elapsed().as_secs_f64();
        self.steps.push(StepRecord { name: step.name().to_owned(), id: id.clone(), wall_seconds });
        if let Some(id) = id {
            let drive = self.rack.counters().since(&before).metrics();
            self.step_metrics.append(named(&format!("{id}."), drive, &figures));
        }
        self.figures.add(&figures);
        let last_output = self.output.end_step();
        ending.map_err(|stop| Stopped { last_output, ..stopped(stop, title, limit) })
    }

    fn perform(
        &mut self,
        step: &Step,
        figures: &mut Figures,
        deadline: Deadline,
    ) -> Result<(), Stop> {
        deadline.check()?;
        match step {
            Step::PowerCut(_) => self.cut_power(deadline),
            Step::Inject(inject) => self.inject(inject),
            _ => {
                let outcome = self.machine.run_step(step, self.output, deadline)?;
                outcome.notes.iter().for_each(|note| self.output.note(note));
                *figures = outcome.figures;
                // A step that ended between two looks at the clock may still have been late.
                outcome.error.map_or_else(
                    || deadline.check(),
                    |error| {
                        Err(match error.blame {
                            Blame::Subject => Stop::Failed(error.message),
                            Blame::Input => Stop::BadInput(error.message),
                            Blame::Rig => Stop::RigBroke(error.message),
                        })
                    },
                )
            }
        }
    }

    fn cut_power(&mut self, deadline: Deadline) -> Result<(), Stop> {
        if std::mem::take(&mut self.is_on) {
            self.machine.cut_power(deadline)?;
        }
        self.rack.power_cut();
        Ok(())
    }

    fn inject(&mut self, inject: &Inject) -> Result<(), Stop> {
        let mut names = self.cell.drives.iter().map(|drive| &drive.name);
        let index = inject.drive.as_ref().map_or(Some(0), |name| names.position(|it| it == name));
        let index = index.ok_or_else(|| Stop::BadInput("there is no such drive".to_owned()))?;
        let fault = match inject.fault {
            smrlab_steps::Fault::Dead => FaultKind::Dead,
        };
        self.rack.bay(index).inject(fault).map_err(|error| Stop::RigBroke(error.to_string()))
    }
}

fn named(prefix: &str, drive: Vec<(&str, f64)>, figures: &Figures) -> Metrics {
    let mut metrics = Metrics::default();
    for (name, value) in drive.into_iter().chain(figures.metrics()) {
        metrics.insert(format!("{prefix}{name}"), value);
    }
    metrics
}

/// A run that passes without meeting its faults has shown less than its author thinks.
fn unfired_faults(cell: &Cell, rack: &Rack) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, drive) in cell.drives.iter().enumerate() {
        let warning = |fault| format!("a fault on drive `{}` never fired: {fault}", drive.name);
        warnings.extend(rack.bay(index).unfired_faults().into_iter().map(warning));
    }
    warnings
}

fn stopped(stop: Stop, activity: String, limit: Limit) -> Stopped {
    Stopped { activity: Some(activity), limit: limit.length, ..stop.into() }
}

impl From<Stop> for Stopped {
    fn from(stop: Stop) -> Self {
        Self { stop, activity: None, limit: Time::ZERO, last_output: String::new() }
    }
}

impl fmt::Display for Stopped {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = self.activity.as_ref().map(|it| format!("{it}: ")).unwrap_or_default();
        text += &match &self.stop {
            Stop::Failed(why) | Stop::BadInput(why) | Stop::RigBroke(why) => why.clone(),
            Stop::TimedOut(console) => {
                format!("timed out (`timeout` is {})\n{console}", self.limit)
            }
            Stop::Interrupted => "interrupted".to_owned(),
        };
        formatter.write_str(text.trim_end())?;
        if !self.last_output.is_empty() {
            write!(formatter, "\nThe step's last output:\n{}", self.last_output)?;
        }
        Ok(())
    }
}
