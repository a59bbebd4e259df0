//! Runs a plan as job arrays on a Slurm cluster that shares the results folder.

mod client;
mod error;
mod submission;
mod sweep;
mod task;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::Path;

use smrlab_text::visible;
use smrlab_units::Bytes;

use self::client::Limits;
pub use self::error::SlurmError;
pub use self::submission::{Submission, SubmissionFolder};
pub use self::sweep::Sweep;
pub use self::task::run_task;
use crate::resources::Resources;

/// Only `sbatch` heeds this one. All of Slurm's commands heed `SLURM_CLUSTERS`.
const CLUSTER_VARIABLE: &str = "SBATCH_CLUSTERS";

/// How to submit runs to Slurm.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct SlurmOptions {
    /// The partition to run in.
    pub partition: Option<String>,
    /// The account to charge.
    pub account: Option<String>,
    /// More options for `sbatch`, such as `--time=2:00:00`.
    pub sbatch: Vec<OsString>,
    /// The most array tasks to submit. With more runs than that, each task takes several. The
    /// default is half of the cluster's `MaxJobCount`.
    pub max_tasks: Option<NonZeroUsize>,
}

/// Runs that have been left with Slurm.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Submitted {
    /// The name that all of the jobs have, for `squeue --name` and `scancel --name`.
    pub job_name: String,
    /// How many runs have no result yet.
    pub runs: usize,
}

/// A cluster that answers, with its limits and the user's options.
pub struct Cluster<'a> {
    options: &'a SlurmOptions,
    limits: Limits,
    at_once: Option<NonZeroUsize>,
}

/// Tasks that need the same resources, each with the runs that it does one after another.
struct Array<T> {
    needs: Resources,
    tasks: Vec<Vec<T>>,
}

impl<'a> Cluster<'a> {
    pub fn find(
        options: &'a SlurmOptions,
        at_once: Option<NonZeroUsize>,
        results: &Path,
    ) -> Result<Self, SlurmError> {
        // A backslash turns off the file name pattern that gives each task its own log.
        let path = std::path::absolute(results).unwrap_or_else(|_| results.to_owned());
        if path.to_str().is_none_or(|path| path.contains('\\')) {
            return Err(SlurmError::UnusablePath);
        }
        let option =
            options.sbatch.iter().map(|it| it.to_string_lossy()).find(|it| names_cluster(it));
        let is_set = std::env::var_os(CLUSTER_VARIABLE).is_some_and(|value| !value.is_empty());
        let variable = is_set.then(|| format!("${CLUSTER_VARIABLE}"));
        if let Some(cause) = option.map(|it| format!("--sbatch={}", visible(&it))).or(variable) {
            return Err(SlurmError::OtherCluster(cause));
        }
        let limits = client::limits().map_err(|error| SlurmError::NoCluster(error.into()))?;
        Ok(Self { options, limits, at_once })
    }

    fn arrays<T: Clone>(&self, runs: impl Iterator<Item = (Resources, T)>) -> Vec<Array<T>> {
        let max_tasks = self.options.max_tasks.map_or(self.limits.jobs / 2, usize::from);
        pack(runs, max_tasks, self.limits.array)
    }

    /// In `sbatch` a later option overrides an earlier one. So the user's options come after
    /// smrlab's defaults, and before the options that smrlab depends on.
    fn sbatch_options(&self, array: &Array<impl Sized>, previous: Option<&str>) -> Vec<OsString> {
        let SlurmOptions { partition, account, sbatch, .. } = self.options;
        let mut options = vec![
            "--requeue".to_owned(),
            "--ntasks=1".to_owned(),
            format!("--cpus-per-task={}", array.needs.cpus),
        ];
        // `sbatch` refuses `--mem` together with `--mem-per-cpu` or `--mem-per-gpu`.
        if !sbatch.iter().any(|option| option.to_string_lossy().starts_with("--mem-per-")) {
            options.push(format!("--mem={}M", array.needs.memory.0.div_ceil(Bytes::mib(1).0)));
        }
        options.extend(partition.iter().map(|name| format!("--partition={name}")));
        options.extend(account.iter().map(|name| format!("--account={name}")));
        // Slurm's throttle applies to each array separately, so with `--jobs` the arrays must run
        // one after another.
        let previous = previous.filter(|_| self.at_once.is_some());
        options.extend(previous.map(|job| format!("--dependency=afterany:{job}")));
        let throttle = self.at_once.map(|limit| format!("%{limit}")).unwrap_or_default();
        let range = format!("--array=0-{}{throttle}", array.tasks.len() - 1);
        let defaults = options.into_iter().map(OsString::from);
        defaults.chain(sbatch.iter().cloned()).chain([range.into()]).collect()
    }
}

/// Whether an option of `sbatch` chooses the cluster. `sbatch` takes any unique start of a name.
fn names_cluster(option: &str) -> bool {
    option.starts_with("-M") || option.starts_with("--cl")
}

/// Packs runs into arrays, with as few runs in each task as `max_tasks` allows.
fn pack<T: Clone>(
    runs: impl Iterator<Item = (Resources, T)>,
    max_tasks: usize,
    array_size: usize,
) -> Vec<Array<T>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    runs.for_each(|(needs, run)| groups.entry(needs).or_default().push(run));
    let largest = groups.values().map(Vec::len).max().unwrap_or(1);
    let tasks = |each| groups.values().map(|runs| runs.len().div_ceil(each)).sum::<usize>();
    let each = (1..largest).find(|&each| tasks(each) <= max_tasks).unwrap_or(largest);
    let mut arrays = Vec::new();
    for (needs, runs) in groups {
        let tasks: Vec<_> = runs.chunks(each).map(<[T]>::to_vec).collect();
        arrays.extend(tasks.chunks(array_size).map(|it| Array { needs, tasks: it.to_vec() }));
    }
    arrays
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The CPUs, tasks and runs of each array.
    fn packed(runs: usize, cpus: fn(usize) -> usize) -> Vec<(usize, usize, usize)> {
        let needs = |run| (Resources { cpus: cpus(run), memory: Bytes::gib(1) }, run);
        let arrays = pack((0..runs).map(needs), 5000, 1001);
        let mut all: Vec<_> = arrays.iter().flat_map(|array| array.tasks.concat()).collect();
        all.sort_unstable();
        assert!(all.into_iter().eq(0..runs));
        arrays.iter().map(|it| (it.needs.cpus, it.tasks.len(), it.tasks.concat().len())).collect()
    }

    #[test]
    fn arrays_keep_within_both_limits_and_to_one_size_of_run() {
        assert_eq!(packed(1200, |_| 1), [(1, 1001, 1001), (1, 199, 199)]);
        assert_eq!(packed(10, |run| 1 + run % 2), [(1, 5, 5), (2, 5, 5)]);
        assert_eq!(packed(5001, |_| 1), [(1, 1001, 2002), (1, 1001, 2002), (1, 499, 997)]);
        assert_eq!(packed(0, |_| 1), []);
    }
}
