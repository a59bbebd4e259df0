//! The stored form of a run's result: `run.json`, and each entry of `results.json`.

use std::fmt;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Number, Value as Json};
use smrlab_scenario::RunsOn;

use crate::exit::Status;
use crate::fingerprint::Fingerprint;

/// Rises only if a reader of the last format would misread the new one.
pub const FORMAT: u32 = 1;
pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The terminal, the JUnit file and the exit status all follow from this.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Passed,
    /// The thing under test broke a promise, panicked or timed out.
    Failed,
    /// The rig broke.
    Error,
    /// The run never started, or was interrupted.
    #[default]
    Skipped,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Passed, Self::Failed, Self::Error, Self::Skipped];

    pub fn count_in<'a>(self, records: impl IntoIterator<Item = &'a Record>) -> usize {
        records.into_iter().filter(|record| record.verdict == self).count()
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(formatter)
    }
}

/// A field that another release did not write has its default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    pub id: String,
    pub scenario: String,
    pub params: IndexMap<String, Json>,
    pub seed: u64,
    pub verdict: Verdict,
    /// One line, and then any last words of the step or the console.
    pub reason: Option<String>,
    /// Whether an `error` is a mistake in the scenario, and not of the rig.
    pub bad_input: bool,
    pub metrics: Metrics,
    pub faults: Vec<FaultRecord>,
    pub warnings: Vec<String>,
    pub about: Option<String>,
    /// The params as tables show them.
    pub labels: IndexMap<String, String>,
    pub compare: Vec<String>,
    /// The run's place in its plan.
    pub position: usize,
    pub runs_on: RunsOn,
    pub accelerator: Option<String>,
    /// The release of the guest's kernel.
    pub kernel: Option<String>,
    /// The release of QEMU.
    pub qemu: Option<String>,
    pub smrlab: String,
    pub fingerprint: Fingerprint,
    /// The name of the machine.
    pub host: Option<String>,
    /// Repeats just this run, when given in `directory`.
    pub command: String,
    pub directory: String,
    pub wall_seconds: f64,
    /// Those that started.
    pub steps: Vec<StepRecord>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StepRecord {
    pub name: String,
    pub id: Option<String>,
    pub wall_seconds: f64,
}

/// What became of a fault that the scenario asked for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FaultRecord {
    pub drive: String,
    #[serde(flatten)]
    pub report: smrlab_drive::FaultReport,
}

impl Record {
    /// The exit status that the run calls for.
    pub fn status(&self) -> Status {
        match self.verdict {
            Verdict::Passed => Status::Passed,
            Verdict::Failed => Status::Failed,
            Verdict::Error if self.bad_input => Status::BadInput,
            Verdict::Error => Status::RigBroke,
            Verdict::Skipped => Status::Interrupted,
        }
    }

    /// A stored result, as part of a plan that may have changed around it.
    pub fn placed_as(self, planned: &Self) -> Self {
        let (about, compare) = (planned.about.clone(), planned.compare.clone());
        Self { position: planned.position, about, compare, ..self }
    }

    /// For results that another tool has cut down to their documented core.
    pub(super) fn label_params(&mut self) {
        for (key, value) in &self.params {
            let spell = || value.as_str().map_or_else(|| value.to_string(), str::to_owned);
            self.labels.entry(key.clone()).or_insert_with(spell);
        }
    }

    pub fn label(&self, key: &str) -> &str {
        self.labels.get(key).map_or("", String::as_str)
    }

    /// What tells its cell from the others of its scenario.
    pub fn cell(&self) -> String {
        self.labels.iter().map(|(key, it)| format!("{key}={it}")).collect::<Vec<_>>().join(" ")
    }

    /// What tells it from the other runs of its scenario.
    pub fn case(&self) -> String {
        let gap = if self.labels.is_empty() { "" } else { " " };
        format!("{}{gap}seed={}", self.cell(), self.seed)
    }

    pub fn title(&self) -> String {
        format!("{} {}", self.scenario, self.case())
    }

    /// The reason and the warnings.
    pub fn explanation(&self) -> String {
        let mut lines: Vec<_> = self.reason.iter().cloned().collect();
        lines.extend(self.warnings.iter().map(|warning| format!("warning: {warning}")));
        lines.join("\n")
    }

    pub fn headline(&self) -> &str {
        self.reason.as_deref().and_then(|reason| reason.lines().next()).unwrap_or_default()
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Metrics(IndexMap<String, Number>);

impl Metrics {
    /// A count is stored as a whole number. What is not a number, such as 0/0, is no metric.
    pub fn insert(&mut self, name: String, value: f64) {
        let is_count = value.fract() == 0.0 && (0.0..u64::MAX as f64).contains(&value);
        let number = if is_count { Some((value as u64).into()) } else { Number::from_f64(value) };
        self.0.extend(number.map(|number| (name, number)));
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn get(&self, name: &str) -> Option<f64> {
        self.0.get(name)?.as_f64()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }
}

/// `results.json`, and `plan.json`.
#[derive(Serialize)]
pub struct Results<'a> {
    format: u32,
    smrlab: &'static str,
    runs: &'a [Record],
}

impl<'a> Results<'a> {
    pub fn new(runs: &'a [Record]) -> Self {
        Self { format: FORMAT, smrlab: VERSION, runs }
    }
}

/// `run.json`.
#[derive(Serialize)]
pub struct RunFile<'a> {
    pub format: u32,
    #[serde(flatten)]
    pub record: &'a Record,
    /// The scenario with this run's values put in. Its paths start at `scenario_folder`.
    pub resolved: &'a Json,
    pub scenario_folder: String,
}

/// What marks a file as one that smrlab wrote.
#[derive(Deserialize)]
pub struct Stamp {
    #[expect(dead_code, reason = "that it is there is what counts")]
    smrlab: String,
}
