//! Finds the runs of a plan that an earlier batch has finished.

use indexmap::IndexMap;

use crate::execute::Job;
use crate::results::RunFolders;
use crate::{Event, Harness, Record, Verdict, conditions};

/// Removes from `jobs` those whose stored result is still valid, and returns those results.
pub fn take_finished(
    harness: &Harness,
    jobs: &mut Vec<Job<'_>>,
    folders: &RunFolders,
    on_slurm: bool,
) -> Vec<Record> {
    let mut finished = Vec::new();
    let mut repeated = IndexMap::<_, usize>::new();
    jobs.retain(|job| {
        let Some(stored) = folders.read_finished(&job.run.id) else { return true };
        let change = conditions::change_since(&stored, harness, on_slurm);
        let change = change.map(|what| format!("{what} has changed"));
        let Some(because) = change.or_else(|| reason_to_repeat(&job.planned, &stored)) else {
            finished.push(stored.placed_as(&job.planned));
            return false;
        };
        tracing::debug!(id = job.run.id, "repeating a run because {because}");
        *repeated.entry(because).or_default() += 1;
        true
    });
    harness.emit(Event::Resuming { finished: finished.len(), remaining: jobs.len() });
    for (because, &runs) in &repeated {
        harness.emit(Event::Repeating { runs, because });
    }
    finished
}

/// Why `stored` cannot stand for `planned`, in words that follow "because".
pub fn reason_to_repeat(planned: &Record, stored: &Record) -> Option<String> {
    let change = planned.fingerprint.change_from(&stored.fingerprint);
    let error = (stored.verdict == Verdict::Error).then(|| "of an error".to_owned());
    change.map(|what| format!("{what} has changed")).or(error)
}
