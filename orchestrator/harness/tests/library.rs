//! The library as another crate uses it. This test program is not `smrlab`, and never runs it.

#![allow(clippy::unwrap_used, reason = "a test's helpers should panic as the test would")]

use std::fs;
use std::num::NonZeroUsize;
use std::sync::{Arc, Mutex};

use smrlab_harness::{Activity, CompareError, CompareOptions, Comparison, Error, Event, Harness};
use smrlab_harness::{Interrupt, Overrides, Plan, Results, ResultsError, RunOptions};
use smrlab_harness::{SlurmError, SlurmOptions, Status, Verdict};
use tempfile::TempDir;

const SCENARIO: &str = "
name: writes
runs_on: host
drives: {main: {capacity: 16MiB}}
matrix: {count: [5, 9]}
steps:
  - id: load
    io: {pattern: random-write, size: 4KiB, count: '${{ count }}'}
";

struct Lab(TempDir);

impl Lab {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn plan(&self, settings: &[&str]) -> Result<Plan, Error> {
        let file = self.0.path().join("writes.yaml");
        fs::write(&file, SCENARIO).unwrap();
        let mut overrides = Overrides::default();
        overrides.set = settings.iter().map(|setting| setting.parse().unwrap()).collect();
        Plan::load(&[file], overrides)
    }

    /// Options for one run at a time, so that the events have a fixed order.
    fn options(&self, out: &str) -> RunOptions {
        let mut options = RunOptions::new(self.0.path().join(out));
        options.jobs = Some(NonZeroUsize::MIN);
        options
    }
}

fn run(harness: &Harness, plan: &Plan, options: &RunOptions) -> Results {
    harness.prepare(plan, options).unwrap().run().unwrap()
}

fn verdicts(results: &Results) -> Vec<Verdict> {
    results.records().iter().map(|record| record.verdict).collect()
}

/// A harness that keeps a line for each event.
fn listening() -> (Harness, Arc<Mutex<Vec<String>>>) {
    let lines = Arc::<Mutex<Vec<String>>>::default();
    let kept = lines.clone();
    let harness = Harness::default().on_event(move |event| {
        kept.lock().unwrap().push(match event {
            Event::BatchStarted { runs, .. } => format!("{runs} to run"),
            Event::RunStarted(record) => record.title(),
            Event::RunActivity { activity, .. } => activity.to_string(),
            Event::RunFinished(record) => record.verdict.to_string(),
            Event::Resuming { finished, .. } => format!("{finished} kept"),
            Event::MovedAside { has_runs, .. } => format!("moved, runs: {has_runs}"),
            Event::RunOutput { text, .. } => String::from_utf8_lossy(text).trim_end().to_owned(),
            other => format!("{other:?}"),
        });
    });
    (harness, lines)
}

#[test]
fn plans_runs_and_reads_back_a_scenario() {
    let (lab, (harness, events)) = (Lab::new(), listening());
    let (plan, options) = (lab.plan(&["expect=[load.work.ops == 5]"]).unwrap(), lab.options("out"));
    let results = run(&harness, &plan, &options);

    assert_eq!(verdicts(&results), [Verdict::Passed, Verdict::Failed]);
    assert_eq!(results.status(), Status::Failed);
    let steps = "preparing, booting, 1/1 io, == step 1 (load: io)";
    let expected = format!(
        "2 to run, writes count=5 seed=1, {steps}, passed, \
         writes count=9 seed=1, {steps}, failed, BatchFinished"
    );
    assert_eq!(events.lock().unwrap().join(", "), expected);

    let stored = Results::read(&options.out).unwrap();
    for ((run, record), count) in plan.runs().iter().zip(stored.records()).zip([5.0, 9.0]) {
        assert_eq!((&record.id, record.metrics.get("load.work.ops")), (&run.id, Some(count)));
        assert!(stored.folder_of(record).join("output.log").is_file());
        assert!(record.command.starts_with("smrlab run "), "{}", record.command);
    }
    assert_eq!(stored.summary(), results.summary());
    assert!(options.out.join("report.html").is_file());
}

#[test]
fn an_interrupt_stops_one_harness_and_another_resumes() {
    let (lab, interrupt) = (Lab::new(), Interrupt::default());
    let (plan, mut options) = (lab.plan(&[]).unwrap(), lab.options("out"));
    let stopping = Harness::default().with_interrupt(interrupt.clone()).on_event(move |event| {
        if let Event::RunActivity { id, activity: Activity::Booting, .. } = event
            && id.starts_with("writes-9-")
        {
            interrupt.request();
        }
    });
    let stopped = run(&stopping, &plan, &options);
    assert_eq!(verdicts(&stopped), [Verdict::Passed, Verdict::Skipped]);
    assert_eq!(stopped.status(), Status::Interrupted);

    let (harness, events) = listening();
    options.resume = true;
    assert_eq!(run(&harness, &plan, &options).status(), Status::Passed);
    assert_eq!(events.lock().unwrap()[..3], ["1 kept", "moved, runs: true", "1 to run"]);
}

#[test]
fn shards_merge_into_results_that_can_be_compared() {
    let (lab, harness) = (Lab::new(), Harness::default());
    let plan = lab.plan(&["repeat=4"]).unwrap();
    let shards = ["1/2", "2/2"].map(|shard| {
        let mut options = lab.options(shard);
        options.shard = Some(shard.parse().unwrap());
        run(&harness, &plan, &options).folder().to_owned()
    });
    assert!(Results::read(&shards[0]).unwrap().problems()[0].starts_with("4 runs missing"));
    let old = harness.merge(&shards, Some(&lab.options("old").out)).unwrap();
    assert_eq!((verdicts(&old), old.status()), (vec![Verdict::Passed; 8], Status::Passed));

    let failing = lab.plan(&["repeat=4", "expect=[load.work.ops == 5]"]).unwrap();
    let new = run(&harness, &failing, &lab.options("new"));
    let mut options = CompareOptions::default();
    assert_eq!(Comparison::new(&old, &old, &options).unwrap().status(), Status::Passed);
    assert_eq!(Comparison::new(&old, &new, &options).unwrap().regressions(), 1);
    options.confidence_percent = 250.0;
    assert!(matches!(Comparison::new(&old, &new, &options), Err(CompareError::BadOptions)));
}

#[test]
fn each_mistake_of_the_caller_has_its_own_error() {
    let (lab, harness) = (Lab::new(), Harness::default());
    assert!(matches!(lab.plan(&["repeat=many"]), Err(Error::Scenarios(all)) if all.len() == 1));

    let (plan, options) = (lab.plan(&[]).unwrap(), lab.options("out"));
    let in_a_guest = lab.plan(&["runs_on=vm"]).unwrap();
    let mut on_slurm = options.clone();
    on_slurm.slurm = Some(SlurmOptions::default());
    assert!(matches!(harness.prepare(&in_a_guest, &options), Err(Error::NoProgram)));
    assert!(matches!(harness.prepare(&plan, &on_slurm), Err(Error::NoProgram)));
    assert!(!options.out.exists());
    let lost = harness.clone().with_program("/no/such/smrlab");
    assert!(matches!(lost.prepare(&plan, &options), Err(Error::UnreadableProgram { .. })));

    let options = lab.options("locked");
    let batch = harness.prepare(&plan, &options).unwrap();
    let second = harness.prepare(&plan, &options).err().unwrap();
    assert!(matches!(second, Error::Results(ResultsError::Locked { .. })));
    assert_eq!(second.status(), Status::BadInput);
    assert!(matches!(batch.submit(), Err(Error::Slurm(SlurmError::NotConfigured))));
    let empty = Results::read(&options.out);
    assert!(matches!(empty, Err(Error::Results(ResultsError::NoResults { .. }))));
}
