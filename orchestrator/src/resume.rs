//! Which runs of a plan an earlier command has finished.

use indexmap::IndexMap;

use crate::execute::Job;
use crate::print::counted;
use crate::results::{Record, RunFolders, Verdict};

/// Parts `jobs` into the records that still stand and the jobs that remain, and says why.
pub fn sort_out<'a>(jobs: Vec<Job<'a>>, folders: &RunFolders) -> (Vec<Record>, Vec<Job<'a>>) {
    let (mut finished, mut remaining) = (Vec::new(), Vec::new());
    let mut repeated = IndexMap::<_, usize>::new();
    for job in jobs {
        let Ok(stored) = folders.read(&job.run.id) else {
            remaining.push(job);
            continue;
        };
        let change = job.blank.fingerprint.change_from(&stored.fingerprint);
        let broke = (stored.verdict == Verdict::Error).then(|| "of an error".to_owned());
        if let Some(why) = change.map(|what| format!("{what} has changed")).or(broke) {
            *repeated.entry(why).or_default() += 1;
            remaining.push(job);
        } else {
            finished.push(stored.placed_as(&job.blank));
        }
    }
    errln!("Resuming: {} finished, {} to go.", counted(finished.len(), "run"), remaining.len());
    for (why, count) in repeated {
        errln!("Repeating {} because {why}.", counted(count, "run"));
    }
    (finished, remaining)
}
