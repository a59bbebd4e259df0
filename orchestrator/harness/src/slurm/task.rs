//! What each task of a job array does on its node.

use std::path::Path;

use super::SubmissionFolder;
use crate::execute::{Executor, Job};
use crate::fingerprint::Fingerprinter;
use crate::results::RunFolders;
use crate::{Error, Harness, Record, ResultsError, SlurmError, Status};

pub fn run_task(
    harness: &Harness,
    results: &Path,
    array: usize,
    task: usize,
) -> Result<Status, Error> {
    let submissions = SubmissionFolder::within(results)?;
    let (submission, runs) = submissions.read_task(array, task)?;
    let folders = RunFolders::new(results, &submissions.staging())
        .map_err(|cause| ResultsError::WriteFailed { path: results.to_owned(), cause })?;
    let harness = harness.clone().with_accel(submission.accel);
    let harness = &harness.with_qemu_arguments(submission.invocation.qemu_arguments.clone());
    let mut status = Status::Passed;
    // A task whose node was lost starts again from its first run, so finished runs are skipped.
    for wanted in runs.iter().filter(|run| folders.read_finished(&run.id).is_none()) {
        let plan = submission.plan_for(wanted)?;
        let gone = || SlurmError::BadTask("the scenario no longer has this run".to_owned());
        let mut run = plan.runs().into_iter().find(|run| run.id == wanted.id).ok_or_else(gone)?;
        run.position = wanted.position;
        let fingerprinter = Fingerprinter::new(harness, results, true)?;
        let jobs = Job::for_each(&[run], &submission.invocation, fingerprinter);
        let records = Executor { harness, folders: &folders }.run_all(&jobs, 1);
        status = records.iter().map(Record::status).fold(status, Status::max);
    }
    Ok(status)
}
