//! Merges folders of results into one, and writes its reports.

use std::collections::HashSet;
use std::path::Path;

use crate::results::{Entry, Merged, ResultsFolder, Stored};
use crate::slurm::SubmissionFolder;
use crate::{Error, Harness, Results, ResultsError};

pub fn merge(
    harness: &Harness,
    folders: &[impl AsRef<Path>],
    out: Option<&Path>,
) -> Result<Results, Error> {
    let sources = folders.iter().map(|path| Stored::read(path.as_ref()));
    let sources = sources.collect::<Result<Vec<_>, _>>()?;
    let out = match (out, &sources[..]) {
        (Some(out), _) => out,
        (None, [only]) => &only.folder,
        (None, _) => return Err(ResultsError::NoDestination.into()),
    };
    let folder = ResultsFolder::lock(out)?;
    let is_out = |path: &Path| path.canonicalize().ok() == out.canonicalize().ok();
    let in_place = sources.iter().any(|source| is_out(&source.folder));
    if !in_place && let Some(submission) = SubmissionFolder::within(out)?.in_queue()? {
        return Err(submission.still_running().into());
    }

    let merged = Merged::of(&sources);
    let arriving: Vec<_> = merged.origins().filter(|(_, origin)| !is_out(origin)).collect();
    let ids: HashSet<_> = arriving.iter().map(|(id, _)| *id).collect();
    let must_move = |entry: &Entry| match entry {
        Entry::Run(id) => !in_place || ids.contains(id.as_str()),
        Entry::Slurm | Entry::Prepared(_) => !in_place,
        Entry::Plan | Entry::Report(_) => true,
    };
    folder.clear_for(harness, ids.iter().map(|&id| Entry::Run(id.to_owned())), must_move)?;
    folder.write_plan(&merged.plan)?;
    for (id, origin) in arriving {
        folder.runs().copy_from(origin, id).map_err(|cause| ResultsError::CopyFailed {
            id: id.to_owned(),
            from: origin.to_owned(),
            cause,
        })?;
    }
    folder.finish(Results::of_merge(out, merged))
}
