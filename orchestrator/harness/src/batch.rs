//! One execution of a plan, from locking the results folder to writing the reports.

use std::collections::{HashMap, HashSet};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use crate::execute::{Executor, Invocation, Job};
use crate::fingerprint::Fingerprinter;
use crate::resources::Resources;
use crate::results::{Entry, ResultsFolder};
use crate::slurm::{Cluster, Submission, SubmissionFolder, Sweep};
use crate::{Error, Harness, Plan, Record, Results, Shard, SlurmError, SlurmOptions, Submitted};
use crate::{ResultsError, Verdict, resume};

/// Where a plan's results go, which of its runs are done, and on what.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RunOptions {
    /// The results folder. Results that it already holds are moved to its `earlier/` folder.
    pub out: PathBuf,
    /// How many runs go at once. The default is what the cores and memory allow, or Slurm's choice.
    pub jobs: Option<NonZeroUsize>,
    /// Whether to keep the finished runs in `out` whose scenario, inputs and program are unchanged.
    pub resume: bool,
    /// The part of the plan to run. The default is all of it.
    pub shard: Option<Shard>,
    /// With this, the runs are job arrays on a Slurm cluster whose nodes see `out`.
    pub slurm: Option<SlurmOptions>,
}

impl RunOptions {
    /// Options to run a whole plan on this machine, with its results in `out`.
    pub fn new(out: impl Into<PathBuf>) -> Self {
        Self { out: out.into(), jobs: None, resume: false, shard: None, slurm: None }
    }
}

/// Runs that are ready to start. It holds the lock on the results folder until it is dropped.
#[must_use = "nothing runs until `run` or `submit` is called"]
pub struct Batch<'a> {
    harness: &'a Harness,
    options: &'a RunOptions,
    cluster: Option<Cluster<'a>>,
    folder: ResultsFolder,
    /// The runs of every shard, for `plan.json`.
    planned: Vec<Record>,
    /// The runs of this shard that are still to do.
    jobs: Vec<Job<'a>>,
    submissions: SubmissionFolder,
    submission: Submission,
    /// An earlier submission of the same runs, whose jobs Slurm still has.
    in_queue: Option<Submission>,
}

impl<'a> Batch<'a> {
    pub(crate) fn prepare(
        harness: &'a Harness,
        plan: &'a Plan,
        options: &'a RunOptions,
    ) -> Result<Self, Error> {
        let runs = plan.runs();
        if options.slurm.is_some() || runs.iter().any(|run| run.cell.guest.is_some()) {
            harness.program()?;
        }
        let find = |slurm| Cluster::find(slurm, options.jobs, &options.out);
        let cluster = options.slurm.as_ref().map(find).transpose()?;
        let folder = ResultsFolder::lock(&options.out)?;
        let invocation = Invocation::new(harness, plan.overrides());
        let fingerprinter = Fingerprinter::new(harness, &options.out, cluster.is_some())?;
        let jobs = Job::for_each(&runs, &invocation, fingerprinter);
        let planned = jobs.iter().map(|job| job.planned.clone()).collect();
        let jobs = options.shard.unwrap_or(Shard::WHOLE).take(
            jobs,
            |job| &job.run.id,
            |job| job.planned.prepared.as_deref(),
        );

        let submission = Submission::new(plan, invocation, harness.accel(), &jobs);
        let submissions = SubmissionFolder::within(&options.out)?;
        let in_queue = submissions.in_queue()?;
        if let Some(earlier) = &in_queue {
            earlier.check_same_as(&submission, options.resume && cluster.is_some())?;
        }
        Ok(Self {
            harness,
            options,
            cluster,
            folder,
            planned,
            jobs,
            submissions,
            submission,
            in_queue,
        })
    }

    /// Carries out the runs, waits until all have ended, and writes the reports.
    pub fn run(mut self) -> Result<Results, Error> {
        let mut records = self.open_folder()?;
        match self.start_on_slurm()? {
            Some(sweep) => records.extend(sweep.wait(self.folder.runs())?),
            None => {
                let scratch = std::env::temp_dir();
                let cells = self.jobs.iter().map(|job| job.run.cell);
                let needs = cells.map(|cell| Resources::needed_with_images_in(&scratch, cell));
                let fitting = || Resources::available().max_concurrent(needs);
                let at_once = self.options.jobs.map_or_else(fitting, usize::from);
                let executor = Executor { harness: self.harness, folders: self.folder.runs() };
                records.extend(executor.run_all(&self.jobs, at_once));
            }
        }
        records.sort_by_key(|record| record.position);
        self.folder.finish(Results::of_batch(self.folder.path(), records))
    }

    /// Submits the runs to Slurm and returns without waiting for them. To collect their results,
    /// run the same plan again with [`RunOptions::resume`].
    pub fn submit(mut self) -> Result<Submitted, Error> {
        if self.cluster.is_none() {
            return Err(SlurmError::NotConfigured.into());
        }
        self.open_folder()?;
        Ok(self.start_on_slurm()?.ok_or(SlurmError::NotConfigured)?.detach())
    }

    /// Moves earlier results aside and writes the plan. When resuming, it returns the records that
    /// are kept, and drops their jobs.
    fn open_folder(&mut self) -> Result<Vec<Record>, Error> {
        let RunOptions { resume, slurm, .. } = self.options;
        let kept = match resume {
            true => resume::take_finished(
                self.harness,
                &mut self.jobs,
                self.folder.runs(),
                slurm.is_some(),
            ),
            false => Vec::new(),
        };
        let (in_queue, on_slurm) = (self.in_queue.is_some(), slurm.is_some());
        let coming: HashSet<_> = self.jobs.iter().map(|job| &job.run.id).collect();
        let runs = coming.iter().map(|&id| Entry::Run(id.clone()));
        let preparations = self.jobs.iter().filter_map(|job| job.preparation.as_ref());
        let preparations: HashMap<_, _> =
            preparations.map(|it| (&it.run.id, &it.planned)).collect();
        let is_outdated = |entry: &Entry, planned: &Record| {
            let is_valid = |stored: Record| resume::reason_to_repeat(planned, &stored).is_none();
            !self.folder.record_of(entry).is_some_and(is_valid)
        };
        let must_move = |entry: &Entry| match entry {
            // While Slurm is working, a run may have finished since we looked, and must stay.
            Entry::Run(id) if in_queue => {
                self.folder.runs().read(id).is_ok_and(|it| it.verdict == Verdict::Error)
            }
            Entry::Run(id) => !resume || coming.contains(id),
            Entry::Prepared(_) if in_queue => false,
            Entry::Prepared(id) => {
                !resume || preparations.get(id).is_some_and(|it| is_outdated(entry, it))
            }
            // The logs of detached jobs stay with their results.
            Entry::Slurm => !in_queue && (!resume || (on_slurm && !coming.is_empty())),
            Entry::Plan | Entry::Report(_) => true,
        };
        let drives = self.jobs.iter().flat_map(|job| &job.run.cell.drives);
        let images: HashSet<_> = drives.filter_map(|drive| drive.config.image.as_ref()).collect();
        let would_move =
            |image: &&PathBuf| self.folder.holder_of(image).is_some_and(|it| must_move(&it));
        if let Some(image) = images.into_iter().find(would_move) {
            return Err(ResultsError::InputInside { path: image.clone() }.into());
        }
        let prepared = preparations.keys().map(|&id| Entry::Prepared(id.clone()));
        let needed = runs.chain(prepared).chain(on_slurm.then_some(Entry::Slurm));
        self.folder.clear_for(self.harness, needed, must_move)?;
        self.folder.write_plan(&self.planned)?;
        Ok(kept)
    }

    /// Submits the jobs, unless Slurm has them already. Returns `None` if the batch is local.
    fn start_on_slurm(&self) -> Result<Option<Sweep<'_>>, Error> {
        let Some(cluster) = &self.cluster else { return Ok(None) };
        let job_name = &self.in_queue.as_ref().unwrap_or(&self.submission).job_name;
        let mut sweep = Sweep::new(self.harness, cluster, &self.submissions, job_name, &self.jobs);
        if self.in_queue.is_none() && !self.jobs.is_empty() {
            self.submissions.create(&self.submission, self.harness.program()?)?;
            sweep.submit()?;
        }
        Ok(Some(sweep))
    }
}
