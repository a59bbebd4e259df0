//! Does the `prepare` steps once for all the runs that share them, in any thread or on any node.
//!
//! They are a run of their own, with a folder in `prepared/`. The first run that needs it does it,
//! and the others wait for that run's lock.

use std::collections::HashSet;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use smrlab_agent::mirror::Replica;

use super::{Executor, Job};
use crate::machine::{Deadline, Stop};
use crate::results::{Record, RunFolders, Verdict};
use crate::{Activity, Event, kept_crash};

/// The folder of a preparation that holds the state which it left.
pub const STATE_FOLDER: &str = "state";
/// A run that could not start gets these files of its preparation, since they say why.
const LOGS: [&str; 2] = ["output.log", "console.log"];

/// The jobs in the order of starting. Those that will do a preparation go first, so that no core
/// waits for one while another could be started.
pub fn starting_order<'j, 'a>(jobs: &'j [Job<'a>]) -> Vec<&'j Job<'a>> {
    let mut seen = HashSet::new();
    let is_first =
        |job: &&'j Job<'a>| job.preparation.as_ref().is_some_and(|it| seen.insert(&it.run.id));
    let (first, rest): (Vec<_>, Vec<_>) = jobs.iter().partition(is_first);
    [first, rest].concat()
}

impl Executor<'_> {
    /// Returns the folder of the prepared state, and gives `record` and `folder` what the run
    /// inherits from it.
    pub(super) fn prepared_state(
        &self,
        preparation: &Job<'_>,
        record: &mut Record,
        folder: &Path,
    ) -> Result<PathBuf, Stop> {
        let unusable =
            |error| Stop::HarnessError(format!("cannot use the prepared state: {error}"));
        let id = &preparation.run.id;
        let (done, prepared) = match self.folders.read_preparation(id) {
            Some(found) => found,
            None => {
                let folders = self.folders.for_preparations().map_err(unusable)?;
                (self.find_or_prepare(preparation, &folders)?, folders.path_of(id))
            }
        };
        record.warnings.extend(done.warnings.iter().map(|it| format!("in `prepare`: {it}")));
        for id in done.steps.iter().filter_map(|step| step.id.as_deref()) {
            record.metrics.append(done.metrics.of_step(id));
        }
        record.cases.clone_from(&done.cases);
        if done.verdict == Verdict::Passed {
            let mut out = Replica::new(kept_crash::out(folder));
            out.copy_from(&kept_crash::out(&prepared)).map_err(unusable)?;
            return Ok(prepared.join(STATE_FOLDER));
        }
        for log in LOGS {
            // A run on the host has no console, and the reason is worth more than a copying error.
            let _ = fs::copy(prepared.join(log), folder.join(log));
        }
        let reason = format!("in `prepare`, {}", done.reason.unwrap_or_default());
        Err(match done.verdict {
            Verdict::Failed => Stop::Failed(reason),
            Verdict::Error if done.bad_input => Stop::BadInput(reason),
            Verdict::Error => Stop::HarnessError(reason),
            _ => Stop::Interrupted,
        })
    }

    fn find_or_prepare(&self, preparation: &Job<'_>, folders: &RunFolders) -> Result<Record, Stop> {
        let id = &preparation.run.id;
        let lock_file = folders.path_of(&format!(".{id}.lock"));
        let mut is_announced = false;
        let _lock = loop {
            if let Some(done) = folders.read_finished(id) {
                return Ok(done);
            }
            let unlockable = |error| Stop::HarnessError(format!("cannot lock `prepare`: {error}"));
            if let Some(lock) = try_lock(&lock_file).map_err(unlockable)? {
                break lock;
            }
            if self.harness.interrupt().is_requested() {
                return Err(Stop::Interrupted);
            }
            if !std::mem::replace(&mut is_announced, true) {
                let (id, activity) = (&preparation.shown_as, Activity::WaitingForPrepare);
                self.harness.emit(Event::RunActivity { id, activity });
            }
            std::thread::sleep(Deadline::POLL);
        };
        // The last holder may have finished just before we got the lock.
        let own = folders
            .read_finished(id)
            .unwrap_or_else(|| Executor { folders, ..*self }.carry_out(preparation));
        // Where locks do not work, several nodes prepare, and all go on from the first result.
        let published = folders.read_finished(id).inspect(|_| drop(fs::remove_file(&lock_file)));
        Ok(published.unwrap_or(own))
    }
}

/// Returns `None` if someone else holds the lock. The system releases it if its holder dies.
fn try_lock(path: &Path) -> io::Result<Option<File>> {
    let file = File::options().append(true).create(true).open(path)?;
    Ok((!matches!(file.try_lock(), Err(TryLockError::WouldBlock))).then_some(file))
}
