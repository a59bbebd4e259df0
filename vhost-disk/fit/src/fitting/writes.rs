//! The write cache of a conventional drive, and the persistent cache of a drive-managed one.

use smrlab_units::{Bytes, Time};

use super::{Fitter, micros};
use crate::Error;
use crate::cliff::Cliff;
use crate::draft::{Draft, MediaCache, assumed, fitted};
use crate::measurement::{Measurement, Pattern, Workload};

/// On the drives that were measured, writes up to this size fill the map first, and larger ones
/// the ring.
const LARGEST_SMALL_WRITE: Bytes = Bytes::kib(128);
/// No volatile cache makes random writes this many times quicker than the deepest one of the model.
const BEYOND_CONVENTIONAL: f64 = 1.5;

fn is_random_write(job: &Measurement) -> bool {
    job.workload.pattern == Pattern::RandomWrite
}

/// Changes one figure of a draft that has a persistent cache.
fn setting(set: impl Fn(&mut MediaCache, f64)) -> impl Fn(&mut Draft, f64) {
    move |draft, value| draft.media_cache.iter_mut().for_each(|cache| set(cache, value))
}

fn pages(bytes: f64) -> Bytes {
    Bytes::kib(4) * (bytes / 4096.0).ceil() as u64
}

impl Fitter<'_> {
    pub(super) fn fit_writes(&mut self) -> Result<(), Error> {
        let cached = self.take(|it| is_random_write(it) && !it.workload.is_synchronous);
        if cached.is_empty() {
            return Ok(());
        }
        let deepest = Draft { write_segments: assumed(256), ..self.draft };
        let is_too_quick =
            self.excesses(&deepest, &cached)?.iter().any(|&it| it < -BEYOND_CONVENTIONAL.ln());
        if is_too_quick || cached.iter().any(|it| it.cliff.is_some()) {
            self.fit_media_cache(&cached)
        } else {
            self.fit_write_cache(&cached)
        }
    }

    fn fit_write_cache(&mut self, jobs: &[&Measurement]) -> Result<(), Error> {
        let draft = Draft { write_cache: fitted(true), ..self.draft };
        let cached = [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256];
        let cached = cached.map(|it| Draft { write_segments: fitted(it), ..draft });
        let drafts = cached.into_iter().chain([Draft { write_cache: fitted(false), ..draft }]);
        self.choose(drafts, |this, draft| {
            Ok(this.excesses(draft, jobs)?.iter().map(|it| it * it).sum())
        })
    }

    fn fit_media_cache(&mut self, jobs: &[&Measurement]) -> Result<(), Error> {
        let (small, large): (Vec<_>, Vec<_>) =
            jobs.iter().copied().partition(|it| it.workload.size <= LARGEST_SMALL_WRITE);
        self.draft.write_cache = fitted(true);
        self.draft.media_cache = Some(bounds(self.draft.capacity, &small, &large));
        let synchronous = self.take(|it| is_random_write(it) && it.workload.is_synchronous);
        let set = setting(|cache, value| cache.batch_time = fitted(micros(value)));
        self.fit_rate_before(&synchronous, 500.0..=200_000.0, set)?;
        let set = setting(|cache, value| cache.entry_time = fitted(micros(value)));
        self.fit_rate_before(&small, 5.0..=20_000.0, set)?;
        let set = setting(|cache, value| cache.batch_size = fitted(pages(value)));
        self.fit_rate_before(&large, 256e6..=256e3, set)?;
        let with_cliffs = jobs.iter().copied().filter(|it| it.cliff.is_some());
        let widest =
            with_cliffs.max_by_key(|it| (it.workload.range, std::cmp::Reverse(it.workload.size)));
        widest.map_or(Ok(()), |job| self.fit_cleaning(job))
    }

    fn fit_rate_before(
        &mut self,
        jobs: &[&Measurement],
        range: std::ops::RangeInclusive<f64>,
        set: impl Fn(&mut Draft, f64),
    ) -> Result<(), Error> {
        let before = |job: &&Measurement| match job.cliff {
            None => Measurement::clone(job),
            Some(Cliff { writes, before, .. }) => {
                let workload = Workload { count: writes * 9 / 10, ..job.workload };
                Measurement { workload, per_second: before, ..Measurement::clone(job) }
            }
        };
        let jobs: Vec<_> = jobs.iter().map(before).collect();
        let jobs: Vec<_> = jobs.iter().collect();
        if !jobs.is_empty() {
            self.solve(range, set, |this, draft| this.mean_excess(draft, &jobs))?;
        }
        Ok(())
    }

    /// Larger bands take longer to rewrite. Once each holds many entries that makes little
    /// difference, and only taking fewer of them at a time slows the cleaning further.
    fn fit_cleaning(&mut self, job: &Measurement) -> Result<(), Error> {
        const STILL_TOO_QUICK: f64 = 0.03;
        let Some(cliff) = job.cliff else { return Ok(()) };
        let excess = |this: &Self, draft: &Draft| {
            let completions = this.run(draft, &job.workload.past_cliff(cliff))?.completions;
            let later = &completions[(cliff.writes as usize - 1).min(completions.len() - 2)..];
            let time = (later[later.len() - 1] - later[0]).max(Time(1));
            Ok(((later.len() - 1) as f64 / time.as_seconds_f64() / cliff.after).ln())
        };
        let set = setting(|cache, value| cache.band_size = fitted(pages(value)));
        let least = (self.draft.capacity.0 >> 24).max(Bytes::mib(4).0) as f64;
        let most = (self.draft.capacity.0 as f64 / 16.0).min(320e6).max(least);
        if self.solve(least..=most, set, excess)? > STILL_TOO_QUICK {
            let set = setting(|cache, value| cache.cleaning_entries = fitted(value.round() as u64));
            self.solve(1024.0..=1.0, set, excess)?;
        }
        Ok(())
    }
}

/// A cache with the bounds that the cliffs show. A job with no cliff must fit into it.
fn bounds(capacity: Bytes, small: &[&Measurement], large: &[&Measurement]) -> MediaCache {
    let mut cache = MediaCache::typical(capacity);
    let writes = |job: &Measurement| job.cliff.map_or(job.workload.count, |cliff| cliff.writes);
    let data = |job: &Measurement| job.workload.size * writes(job);
    let entries = |job: &Measurement| distinct(&job.workload, writes(job));
    let all = || small.iter().chain(large).copied();
    // An unknown bound is set well clear of all that the drive was seen to hold.
    cache.size.value = all().map(|job| data(job) * 2).fold(cache.size.value, Bytes::max);
    cache.map_entries.value =
        all().map(|job| entries(job) * 2).fold(cache.map_entries.value, u64::max);
    if let Some(job) =
        small.iter().filter(|it| it.cliff.is_some()).min_by_key(|it| it.workload.size)
    {
        cache.map_entries = fitted(entries(job).max(8));
    }
    if let Some(job) =
        large.iter().filter(|it| it.cliff.is_some()).max_by_key(|it| it.workload.size)
        && entries(job) < cache.map_entries.value * 9 / 10
    {
        cache.size = fitted(data(job));
    }
    cache
}

/// How many different blocks that many `writes` reach.
fn distinct(workload: &Workload, writes: u64) -> u64 {
    let blocks = workload.range.0 / workload.size.0;
    match workload.repeats {
        true => (blocks as f64 * -(-(writes as f64) / blocks as f64).exp_m1()).round() as u64,
        false => writes.min(blocks),
    }
}
