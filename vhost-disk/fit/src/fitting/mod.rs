//! Adjusting a draft until it repeats the measurements. Each figure is fitted to the jobs that
//! show it most directly, and stays assumed if there are none.

mod reads;
mod writes;

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use smrlab_units::Time;

use crate::draft::{Draft, fitted};
use crate::measurement::{Evidence, Measurement, Workload};
use crate::simulation::{self, Outcome};
use crate::{Error, Known};

const RPM: RangeInclusive<u32> = 1000..=30_000;
/// A search ends when the model is this close, as a logarithm of the ratio.
const CLOSE_ENOUGH: f64 = 0.01;

/// Also returns the indices of the measurements that were used. The others are predictions.
pub(crate) fn fit(evidence: &Evidence, known: &Known) -> Result<(Draft, BTreeSet<usize>), Error> {
    if let Some(rpm) = known.rpm.filter(|rpm| !RPM.contains(rpm)) {
        let (least, most) = RPM.into_inner();
        return Err(Error::BadInput(format!("--rpm must be from {least} to {most}, not {rpm}")));
    }
    let draft = Draft::typical(evidence.capacity, known.rpm);
    let mut fitter = Fitter { evidence, draft, used: BTreeSet::new() };
    if evidence.measurements.iter().any(|it| !it.workload.size.0.is_multiple_of(4096)) {
        fitter.draft.sector_size = fitted(512);
    }
    fitter.fit_reads()?;
    fitter.fit_writes()?;
    if fitter.draft.media_cache.is_some() {
        // The gaps between bands have moved every sector inwards.
        fitter.fit_tracks()?;
    }
    Ok((fitter.draft, fitter.used))
}

struct Fitter<'a> {
    evidence: &'a Evidence,
    draft: Draft,
    used: BTreeSet<usize>,
}

impl<'a> Fitter<'a> {
    /// The measurements that are `wanted`. They count as used from now on.
    fn take(&mut self, wanted: impl Fn(&Measurement) -> bool) -> Vec<&'a Measurement> {
        let all = self.evidence.measurements.iter().enumerate();
        let (indices, taken): (Vec<_>, _) = all.filter(|(_, it)| wanted(it)).unzip();
        self.used.extend(indices);
        taken
    }

    fn run(&self, draft: &Draft, workload: &Workload) -> Result<Outcome, Error> {
        simulation::run(draft, workload, self.evidence.host_time)
    }

    /// The logarithm of how many times quicker the model is than each of `jobs`.
    fn excesses(&self, draft: &Draft, jobs: &[&Measurement]) -> Result<Vec<f64>, Error> {
        let excess = |job: &&Measurement| {
            Ok((self.run(draft, &job.workload.sample())?.per_second() / job.per_second).ln())
        };
        jobs.iter().map(excess).collect()
    }

    fn mean_excess(&self, draft: &Draft, jobs: &[&Measurement]) -> Result<f64, Error> {
        Ok(self.excesses(draft, jobs)?.iter().sum::<f64>() / jobs.len() as f64)
    }

    /// Finds the value in `range` for which `excess` is nearest to zero, by halving on a logarithmic
    /// scale. `excess` must fall from the start of the range, which may be its larger end.
    /// Returns what is left of the excess.
    fn solve(
        &mut self,
        range: RangeInclusive<f64>,
        set: impl Fn(&mut Draft, f64),
        excess: impl Fn(&Self, &Draft) -> Result<f64, Error>,
    ) -> Result<f64, Error> {
        const HALVINGS: usize = 9;
        let (mut quick, mut slow) = range.into_inner();
        let mut best = (f64::INFINITY, self.draft);
        for _ in 0..HALVINGS {
            let (value, mut draft) = ((quick * slow).sqrt(), self.draft);
            set(&mut draft, value);
            let found = excess(self, &draft)?;
            if found.abs() < best.0.abs() {
                best = (found, draft);
            }
            match found {
                _ if found.abs() < CLOSE_ENOUGH => break,
                0.0.. => quick = value,
                _ => slow = value,
            }
        }
        self.draft = best.1;
        Ok(best.0)
    }

    /// Makes the draft the one of `candidates` that costs least. A tie goes to the first.
    fn choose(
        &mut self,
        candidates: impl IntoIterator<Item = Draft>,
        cost: impl Fn(&Self, &Draft) -> Result<f64, Error>,
    ) -> Result<(), Error> {
        let mut best = (f64::INFINITY, self.draft);
        for draft in candidates {
            let found = cost(self, &draft)?;
            if found < best.0 {
                best = (found, draft);
            }
        }
        self.draft = best.1;
        Ok(())
    }
}

/// In whole microseconds, so that the profile is easy to read.
fn micros(value: f64) -> Time {
    Time::micros(value.round() as u64)
}
