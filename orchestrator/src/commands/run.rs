//! `smrlab run`.

use std::collections::HashSet;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use super::select::{self, Suite};
use crate::execute::{Executor, Invocation, Job};
use crate::exit::{OrBadInput, Result, Status};
use crate::plan::{self, Shard};
use crate::resources::Resources;
use crate::results::{self, Entry, Record, Results, ResultsFolder};
use crate::slurm::{self, Cluster, Order, OrderFolder};
use crate::vm::Accel;
use crate::{interrupt, print, resume};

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
    accel: Accel,

    /// Print results.json in place of the summary
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    slurm: slurm::Options,
}

pub fn run(args: &Args) -> Result<Status> {
    let overrides = args.suite.overrides();
    let scenarios = select::load(&args.suite.scenarios, &overrides)?;
    let runs = plan::runs(&scenarios);
    let cluster = args
        .slurm
        .is_wanted
        .then(|| Cluster::find(&args.slurm, args.jobs, &args.out))
        .transpose()?;
    let folder = ResultsFolder::lock(&args.out).or_bad_input()?;
    let invocation = Invocation::current(&overrides, args.accel);
    let jobs = Job::for_each(&runs, &invocation, &args.out)?;
    let plan: Vec<_> = jobs.iter().map(|job| job.blank.clone()).collect();
    let jobs = args.shard.unwrap_or(Shard::WHOLE).take(jobs, |job| &job.run.id);

    let order = Order::new(&scenarios, overrides, invocation, args.accel, &jobs);
    let orders = OrderFolder::within(&args.out)?;
    let in_queue = orders.in_queue()?;
    if let Some(earlier) = &in_queue {
        earlier.check_same_as(&order, args.resume && cluster.is_some()).or_bad_input()?;
    }
    interrupt::catch()?;
    let (mut records, jobs) =
        if args.resume { resume::sort_out(jobs, folder.runs()) } else { (Vec::new(), jobs) };
    make_room(args, &folder, &jobs, in_queue.is_some())?;
    folder.write_plan(&plan)?;

    if let Some(cluster) = cluster {
        let sweep = cluster.start(orders, order, in_queue, &jobs)?;
        if args.slurm.detach {
            outln!("{}", sweep.how_to_collect(&args.out));
            return Ok(Status::Passed);
        }
        records.extend(sweep.wait(folder.runs())?);
    } else {
        let needs = jobs.iter().map(|job| Resources::needed_by(job.run.cell));
        let at_once = args.jobs.map_or_else(|| Resources::available().room_for(needs), usize::from);
        records
            .extend(Executor { folders: folder.runs(), accel: args.accel }.run_all(&jobs, at_once));
    }
    records.sort_by_key(|record| record.position);
    report(&records, &folder, args.json)
}

fn make_room(args: &Args, folder: &ResultsFolder, jobs: &[Job<'_>], in_queue: bool) -> Result<()> {
    let coming: HashSet<_> = jobs.iter().map(|job| &job.run.id).collect();
    let runs = coming.iter().map(|&id| Entry::Run(id.clone()));
    let needed = runs.chain(args.slurm.is_wanted.then_some(Entry::Slurm));
    let goes = |entry: &Entry| match entry {
        // While Slurm works, a folder may have appeared since we looked.
        Entry::Run(id) if in_queue => {
            folder.runs().read(id).is_ok_and(|it| it.verdict == results::Verdict::Error)
        }
        Entry::Run(id) => !args.resume || coming.contains(id),
        // The logs of a detached sweep stay with its results.
        Entry::Slurm => !in_queue && (!args.resume || (args.slurm.is_wanted && !jobs.is_empty())),
        Entry::Plan | Entry::Report(_) => true,
    };
    folder.make_room(needed, goes).or_bad_input()
}

/// Writes the reports and prints the summary, and gives the status that the runs add up to.
pub fn report(records: &[Record], folder: &ResultsFolder, as_json: bool) -> Result<Status> {
    // Even if the disk is full, the figures reach the terminal.
    let written = folder.write_reports(records);
    if as_json {
        print::json(&Results::new(records))?;
    } else {
        outln!("\n{}", results::summary(records, folder));
    }
    written?;
    Ok(records.iter().map(Record::status).max().unwrap_or(Status::Passed))
}
