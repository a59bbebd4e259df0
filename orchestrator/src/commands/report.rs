//! `smrlab report`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use crate::exit::{Error, OrBadInput, Result, Status};
use crate::results::{Entry, Merged, ResultsFolder, Stored};
use crate::slurm::OrderFolder;

#[derive(clap::Args)]
pub struct Args {
    /// Folders of results, such as the shards of one suite
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,

    /// The folder for the merged results [default: DIR, if there is only one]
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print results.json in place of the summary
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let sources = args.folders.iter().map(|path| Stored::read(path));
    let sources = sources.collect::<anyhow::Result<Vec<_>>>().or_bad_input()?;
    let out = match (&args.out, &sources[..]) {
        (Some(out), _) => out,
        (None, [only]) => &only.folder,
        (None, _) => {
            return Err(Error::bad_input(anyhow!("give --out DIR for the merged results")));
        }
    };
    let folder = ResultsFolder::lock(out).or_bad_input()?;
    let is_out = |path: &Path| path.canonicalize().ok() == out.canonicalize().ok();
    let in_place = sources.iter().any(|source| is_out(&source.folder));
    if !in_place && let Some(order) = OrderFolder::within(out)?.in_queue()? {
        return Err(Error::bad_input(order.still_at_work()));
    }

    let merged = Merged::of(&sources);
    let arriving: Vec<_> = merged.origins().filter(|(_, origin)| !is_out(origin)).collect();
    let ids: HashSet<_> = arriving.iter().map(|(id, _)| *id).collect();
    let goes = |entry: &Entry| match entry {
        Entry::Run(id) => !in_place || ids.contains(id.as_str()),
        Entry::Slurm => !in_place,
        Entry::Plan | Entry::Report(_) => true,
    };
    folder.make_room(ids.iter().map(|&id| Entry::Run(id.to_owned())), goes).or_bad_input()?;
    folder.write_plan(&merged.plan)?;
    for (id, origin) in arriving {
        let copied = folder.runs().copy_from(origin, id);
        copied.with_context(|| format!("cannot copy the run {id} from {}", origin.display()))?;
    }

    super::run::report(&merged.records, &folder, args.json)?;
    merged.flaws.iter().for_each(|flaw| errln!("error: {flaw}"));
    Ok(merged.status())
}
