//! `smrlab run`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use smrlab_harness::{Error, Results, RunOptions, Shard, SlurmOptions, Submitted};
use smrlab_scenario::shell;
use smrlab_text::counted;

use super::debugging::Debugging;
use super::select::{AccelOption, Suite};
use crate::exit::{Result, Status};
use crate::progress::Progress;
use crate::{interrupt, print};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    suite: Suite,

    /// The folder for results; any that are already there move to its earlier/ folder
    #[arg(short, long, value_name = "DIR", default_value = "results")]
    out: PathBuf,

    /// How many runs go at once [default: what the cores and the memory allow, or Slurm's choice]
    #[arg(short, long, value_name = "N")]
    jobs: Option<NonZeroUsize>,

    /// Keep the runs that are finished in --out, unless what decides them has changed
    #[arg(long)]
    resume: bool,

    /// Run only part I of N even parts, counting from 1; `smrlab report` merges them
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,

    /// What runs the guests
    #[arg(long, value_enum, default_value_t)]
    accel: AccelOption,

    /// Print results.json in place of the summary
    #[arg(long)]
    json: bool,

    /// Show what the steps print as they print it, on standard error
    #[arg(short, long)]
    follow: bool,

    #[command(flatten)]
    debugging: Debugging,

    #[command(flatten)]
    slurm: SlurmArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "On a cluster")]
struct SlurmArgs {
    /// Run as job arrays on a Slurm cluster whose nodes see --out and the scenarios' files
    #[arg(long = "slurm", id = "slurm", conflicts_with_all = ["follow", "gdb"])]
    is_wanted: bool,

    /// Slurm's partition
    #[arg(long, value_name = "NAME", requires = "slurm")]
    partition: Option<String>,

    /// The account to charge
    #[arg(long, value_name = "NAME", requires = "slurm")]
    account: Option<String>,

    /// One more option for sbatch, as in --sbatch=--time=2:00:00; repeat it for more
    #[arg(long, value_name = "OPTION", requires = "slurm", allow_hyphen_values = true)]
    sbatch: Vec<OsString>,

    /// The most array tasks to submit; each then takes several runs [default: half of MaxJobCount]
    #[arg(long, value_name = "N", requires = "slurm")]
    max_tasks: Option<NonZeroUsize>,

    /// Submit the jobs and leave; collect with --resume in its place
    #[arg(long, requires = "slurm", conflicts_with = "json")]
    detach: bool,
}

impl Args {
    fn options(&self) -> RunOptions {
        let mut options = RunOptions::new(&self.out);
        (options.jobs, options.resume, options.shard) = (self.jobs, self.resume, self.shard);
        if self.slurm.is_wanted {
            let slurm = options.slurm.insert(SlurmOptions::default());
            slurm.partition.clone_from(&self.slurm.partition);
            slurm.account.clone_from(&self.slurm.account);
            slurm.sbatch.clone_from(&self.slurm.sbatch);
            slurm.max_tasks = self.slurm.max_tasks;
        }
        options
    }
}

pub fn run(args: &Args) -> Result<Status> {
    let (plan, options) = (args.suite.plan()?, args.options());
    let progress = if args.follow { Progress::following() } else { Progress::default() };
    let harness = super::harness_showing(progress).with_accel(args.accel.into());
    let harness = args.debugging.apply(harness, &plan)?;
    let batch = harness.prepare(&plan, &options)?;
    // Until now there was nothing to clean up, so a signal could simply end the process.
    interrupt::catch()?;
    if args.slurm.detach {
        say_how_to_collect(&batch.submit()?, &args.out);
        return Ok(Status::Passed);
    }
    show(batch.run(), args.json)
}

fn say_how_to_collect(submitted: &Submitted, out: &Path) {
    outln!(
        "Slurm has {} to do.\n  \
         To wait and collect: the same command, with --resume in place of --detach\n  \
         To see what is done: smrlab report {}\n  \
         To cancel:           scancel --name={}",
        counted(submitted.runs, "run"),
        shell::quote(&out.to_string_lossy()),
        submitted.job_name
    );
}

/// Prints the results, even if their reports could not be written, and returns their status.
pub fn show(outcome: std::result::Result<Results, Error>, as_json: bool) -> Result<Status> {
    let shown = match &outcome {
        Ok(results) => Some(results),
        Err(Error::ReportsNotWritten { results, .. }) => Some(&**results),
        Err(_) => None,
    };
    match shown {
        Some(results) if as_json => print::json(results)?,
        Some(results) => outln!("\n{}", results.summary()),
        None => {}
    }
    let results = outcome?;
    results.problems().iter().for_each(|problem| errln!("error: {problem}"));
    Ok(results.status())
}
