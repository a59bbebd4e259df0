//! `smrlab run`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use smrlab_units::Bytes;

use super::select::{self, Suite};
use crate::execute::{Executor, Invocation};
use crate::exit::{OrBadInput, Result, Status};
use crate::plan::{self, Run};
use crate::results::{self, Results, ResultsFolder};
use crate::vm::Accel;
use crate::{interrupt, print};

/// A generous guess at what a run takes beside its guest's memory: QEMU, caches and ledgers.
const MEMORY_OVERHEAD: Bytes = Bytes::mib(384);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    suite: Suite,

    /// The folder for results; any that are already there move to its earlier/ folder
    #[arg(short, long, value_name = "DIR", default_value = "results")]
    out: PathBuf,

    /// How many runs go at once [default: what the cores and the memory allow]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,

    /// What runs the guests
    #[arg(long, value_enum, default_value_t)]
    accel: Accel,

    /// Print results.json in place of the summary
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let overrides = args.suite.overrides();
    let scenarios = select::load(&args.suite.scenarios, &overrides)?;
    let runs = plan::runs(&scenarios);
    interrupt::catch()?;
    let folder = ResultsFolder::open(&args.out, &runs).or_bad_input()?;
    if let Some(earlier) = &folder.earlier {
        errln!("The earlier results have moved to {}", earlier.display());
    }
    let executor = Executor {
        folder: &folder,
        invocation: Invocation::current(&overrides, args.accel),
        accel: args.accel,
    };
    let jobs = args.jobs.map_or_else(|| default_jobs(&runs), NonZeroUsize::get);
    let (records, status) = executor.run_all(&runs, jobs);
    // Even if the disk is full, the figures reach the terminal.
    let written = folder.write_reports(&records);
    if args.json {
        print::json(&Results::new(&records))?;
    } else {
        outln!("\n{}", results::summary(&records, &folder));
    }
    written?;
    Ok(status)
}

fn default_jobs(runs: &[Run<'_>]) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, NonZeroUsize::get);
    let guests = runs.iter().filter_map(|run| Some(run.cell.guest.as_ref()?.memory));
    let each = guests.max().unwrap_or_default() + MEMORY_OVERHEAD;
    let fitting = available_memory().map_or(usize::MAX, |free| free.as_usize() / each.as_usize());
    fitting.clamp(1, cores)
}

/// What the machine has free, within the limit of our container.
fn available_memory() -> Option<Bytes> {
    let text = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    let free = Bytes::kib(line.split_whitespace().next()?.parse().ok()?);
    let limit = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok();
    Some(limit.and_then(|it| it.trim().parse().ok()).map_or(free, |it| free.min(Bytes(it))))
}
