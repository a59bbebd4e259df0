//! Slurm's own commands.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::Command;

use smrlab_process::{ProcessError, Run};
use smrlab_text::visible;

use super::SlurmError;

type Result<T> = std::result::Result<T, SlurmError>;

/// The states that a task never leaves.
const ENDED: [&str; 9] = [
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    /// The most tasks in one array.
    pub array: usize,
    /// The most tasks, of all users, that the controller holds.
    pub jobs: usize,
}

/// One task of an array.
pub struct Task {
    /// The job's id and the task's index, such as `12_3`.
    pub id: String,
    pub state: String,
    /// Why it is in that state, such as `Priority`.
    pub reason: String,
}

impl Task {
    pub fn has_ended(&self) -> bool {
        ENDED.contains(&self.state.as_str())
    }
}

pub fn limits() -> Result<Limits> {
    parse_limits(&call("scontrol", ["show", "config"])?)
}

fn parse_limits(config: &str) -> Result<Limits> {
    let number = |key: &str| {
        let settings = config.lines().flat_map(|line| line.split(','));
        settings.filter_map(|it| it.rsplit_once('=')).find_map(|(name, value)| {
            name.trim_end().ends_with(key).then(|| value.trim().parse::<usize>().ok())?
        })
    };
    let required = |key| number(key).ok_or_else(|| bad_answer(format!("scontrol gives no {key}")));
    let array = required("MaxArraySize")?.min(number("max_array_tasks").unwrap_or(usize::MAX));
    if array == 0 {
        return Err(bad_answer("this cluster allows no job arrays (MaxArraySize is 0)"));
    }
    Ok(Limits { array, jobs: required("MaxJobCount")? })
}

/// Returns the job's id.
pub fn submit(arguments: &[impl AsRef<OsStr>]) -> Result<String> {
    let answer = call("sbatch", arguments)?;
    let last = answer.lines().last().unwrap_or_default();
    let (id, cluster) = last.split_once(';').unwrap_or((last, ""));
    if id.parse::<u64>().is_err() {
        return Err(bad_answer("sbatch gave no job id"));
    }
    // A site's own filter can choose another cluster too, and only the answer then shows it.
    if !cluster.is_empty()
        && !call("scontrol", ["show", "config"]).is_ok_and(|it| is_named(&it, cluster))
    {
        call("scancel", [format!("--clusters={cluster}"), id.to_owned()])?;
        return Err(SlurmError::OtherCluster("sbatch".to_owned()));
    }
    Ok(id.to_owned())
}

fn is_named(config: &str, cluster: &str) -> bool {
    config.lines().any(|line| line.split_whitespace().eq(["ClusterName", "=", cluster]))
}

/// The tasks of this user's jobs with that name, including those that ended in the last few minutes.
///
/// A listing can be empty for other reasons than that all has ended. So each of the `submitted` jobs
/// that it lacks is looked up by its id, and counts as gone only if the controller says so.
pub fn tasks(name: &str, submitted: &[String]) -> Result<Vec<Task>> {
    let mut tasks = list(ours(name))?;
    for job in submitted {
        let is_part = |task: &Task| task.id.split('_').next() == Some(job);
        if tasks.iter().any(is_part) {
            continue;
        }
        match list([format!("--jobs={job}")]) {
            Err(SlurmError::Command(ProcessError::Failed { stderr, .. }))
                if stderr.contains("Invalid job id") => {}
            Ok(found) if found.is_empty() => {
                return Err(bad_answer(format!("squeue lists nothing for job {job}")));
            }
            found => tasks.extend(found?),
        }
    }
    Ok(tasks)
}

fn list(filters: impl IntoIterator<Item = String>) -> Result<Vec<Task>> {
    let fixed = ["--all", "--array", "--noheader", "--states=all", "--format=%i %T %r"];
    let listing = call("squeue", fixed.map(str::to_owned).into_iter().chain(filters))?;
    let parse = |line: &str| {
        let mut words = line.splitn(3, ' ').map(str::to_owned);
        let mut task =
            || Some(Task { id: words.next()?, state: words.next()?, reason: words.next()? });
        task().ok_or_else(|| bad_answer(format!("squeue printed `{}`", visible(line))))
    };
    let is_task = |line: &&str| !line.trim().is_empty() && !line.starts_with("CLUSTER:");
    listing.lines().filter(is_task).map(parse).collect()
}

pub fn cancel(name: &str) -> Result<()> {
    call("scancel", ours(name)).map(drop)
}

fn bad_answer(problem: impl Into<String>) -> SlurmError {
    SlurmError::BadAnswer(problem.into())
}

fn ours(name: &str) -> [String; 2] {
    [format!("--name={name}"), format!("--user={}", nix::unistd::getuid())]
}

fn call(program: &str, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<String> {
    let mut command = Command::new(program);
    // The command gets its own process group. If Ctrl-C killed `sbatch` half way, its job could
    // appear after the cancellation.
    command.args(arguments).process_group(0);
    // These variables set default filters, which could hide smrlab's jobs.
    for (name, _) in std::env::vars_os() {
        if ["SQUEUE_", "SCANCEL_"].iter().any(|it| name.to_string_lossy().starts_with(it)) {
            command.env_remove(name);
        }
    }
    command.capture().map_err(SlurmError::Command)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lower_of_the_two_array_limits_counts() {
        let config = "MaxArraySize            = 1001\nMaxJobCount             = 10000\n";
        assert_eq!(parse_limits(config).unwrap(), Limits { array: 1001, jobs: 10_000 });
        for parameters in ["max_array_tasks=50", "defer,max_array_tasks=50,bf_window=1"] {
            let config = format!("{config}SchedulerParameters     = {parameters}\n");
            assert_eq!(parse_limits(&config).unwrap().array, 50);
        }
        assert!(parse_limits(&config.replace("1001", "0")).is_err());
    }
}
