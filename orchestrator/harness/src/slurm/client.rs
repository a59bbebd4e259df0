//! Slurm's own commands.

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::Command;

use smrlab_process::Run;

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
    let id = answer.lines().last().and_then(|line| line.split(';').next());
    let id = id.filter(|id| id.parse::<u64>().is_ok());
    id.map(str::to_owned).ok_or_else(|| bad_answer("sbatch gave no job id"))
}

/// This user's tasks with that job name, including those that ended in the last few minutes.
pub fn tasks(name: &str) -> Result<Vec<Task>> {
    let fixed = ["--all", "--array", "--noheader", "--states=all", "--format=%i %T %r"];
    let listing = call("squeue", fixed.map(str::to_owned).into_iter().chain(ours(name)))?;
    let parse = |line: &str| {
        let mut words = line.splitn(3, ' ').map(str::to_owned);
        Some(Task { id: words.next()?, state: words.next()?, reason: words.next()? })
    };
    Ok(listing.lines().filter_map(parse).collect())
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
