//! The tracks, the seeks and the queue, which reads show best.

use smrlab_units::{Bytes, Time};

use super::{Fitter, micros};
use crate::Error;
use crate::draft::{Draft, Figure, assumed, fitted, revolution};
use crate::measurement::{Measurement, Pattern};

/// Smaller sequential commands may be limited by the host.
const LEAST_STREAMING_SIZE: Bytes = Bytes::kib(64);
const SHORTEST_SEEKS_MICROS: [u64; 8] = [1000, 250, 500, 1500, 2000, 2750, 3500, 4500];

impl Fitter<'_> {
    pub(super) fn fit_reads(&mut self) -> Result<(), Error> {
        // Seeks and transfers each depend a little on the other, so both are fitted twice.
        self.fit_tracks()?;
        let random = self.take(|it| it.workload.pattern == Pattern::RandomRead);
        let Some(least_depth) = random.iter().map(|it| it.workload.depth).min() else {
            return Ok(());
        };
        let shallow = || random.iter().copied().filter(|it| it.workload.depth == least_depth);
        let widest = shallow().map(|it| it.workload.range).max();
        let plainest: Vec<_> = shallow().filter(|it| Some(it.workload.range) == widest).collect();
        self.fit_average_seek(&plainest)?;
        self.fit_lag(&random)?;
        if random.len() > plainest.len() {
            self.fit_average_seek(&plainest)?;
            self.fit_scheduler(&random)?;
        }
        self.fit_tracks()?;
        self.fit_average_seek(&plainest)
    }

    /// With tracks that shrink evenly, the square of the rate falls evenly over the capacity.
    pub(super) fn fit_tracks(&mut self) -> Result<(), Error> {
        let streams = |pattern| {
            move |it: &Measurement| {
                let job = it.workload;
                job.pattern == pattern && !job.is_synchronous && job.size >= LEAST_STREAMING_SIZE
            }
        };
        let mut jobs = self.take(streams(Pattern::SequentialRead));
        if jobs.is_empty() {
            jobs = self.take(streams(Pattern::SequentialWrite));
        }
        let capacity = self.draft.capacity.0 as f64;
        let places: Vec<_> =
            jobs.iter().map(|it| it.workload.middle().0 as f64 / capacity).collect();
        let turn = revolution(self.draft.rpm.value).as_seconds_f64();
        let mut blocks: Vec<_> = jobs
            .iter()
            .map(|it| it.per_second * it.workload.size.0 as f64 * turn / 512.0)
            .collect();
        for _ in 0..if jobs.is_empty() { 0 } else { 3 } {
            let squares: Vec<_> = blocks.iter().map(|it| it * it).collect();
            let (outer, inner) = line_through(&places, &squares);
            let outer = outer.sqrt().clamp(16.0, 100_000.0);
            let within = |inner: f64| inner.max(0.0).sqrt().clamp(outer / 4.0, outer) as u64;
            self.draft.outer_blocks = fitted(outer as u64);
            self.draft.inner_blocks =
                inner.map_or(assumed(outer as u64 / 2), |it| fitted(within(it)));
            for (blocks, excess) in blocks.iter_mut().zip(self.excesses(&self.draft, &jobs)?) {
                *blocks /= excess.exp().clamp(0.7, 1.4);
            }
        }
        Ok(())
    }

    fn fit_average_seek(&mut self, jobs: &[&Measurement]) -> Result<(), Error> {
        let set = |draft: &mut Draft, value| draft.average_seek = fitted(micros(value));
        self.solve(300.0..=200_000.0, set, |this, draft| this.mean_excess(draft, jobs)).map(drop)
    }

    /// If the drive settles the order of some commands ahead, even the luckiest waits for those.
    fn fit_lag(&mut self, jobs: &[&Measurement]) -> Result<(), Error> {
        let timed = jobs.iter().filter(|it| it.workload.depth > 1 && it.quickest.is_some());
        let timed: Vec<_> = timed.collect();
        let Some(deepest) = timed.iter().map(|it| it.workload.depth).max() else { return Ok(()) };
        let draft = self.draft;
        let lags = (0..deepest.min(9)).map(|lag| Draft { queue_lag: fitted(lag), ..draft });
        self.choose(lags, |this, draft| {
            // The rate is not yet fitted, so a wait counts in the commands that are served in it.
            let miss = |job: &&&Measurement| {
                let model = this.run(draft, &job.workload.sample())?;
                let (rate, wait) = (model.per_second(), model.quickest().as_seconds_f64());
                let measured = job.quickest.unwrap_or_default().as_seconds_f64() * job.per_second;
                Ok((wait * rate - measured).powi(2))
            };
            timed.iter().map(miss).sum()
        })
    }

    /// What a queue gains depends on the scheduler, on how many commands it sees, and on how much of
    /// a seek is saved when it is short.
    fn fit_scheduler(&mut self, jobs: &[&Measurement]) -> Result<(), Error> {
        let likely_lag = self.draft.queue_lag;
        let cost = |this: &Self, draft: &Draft| {
            let misses: f64 =
                this.excesses(draft, jobs)?.iter().map(|it| (it / 0.02).powi(2)).sum();
            let other_lag = f64::from(likely_lag.value - draft.queue_lag.value).powi(2);
            Ok(misses + other_lag + oddness(draft))
        };
        let with_seeks = |draft: Draft| {
            let seeks = SHORTEST_SEEKS_MICROS.map(Time::micros).into_iter();
            let seeks = seeks.filter(move |&it| it < draft.average_seek.value);
            seeks.map(move |it| Draft { shortest_seek: fitted(it), ..draft })
        };
        let deepest = jobs.iter().map(|it| it.workload.depth).max().unwrap_or(1);
        let draft = self.draft;
        if deepest == 1 {
            return self.choose(with_seeks(draft), cost);
        }
        // The latencies overstate the lag of a drive that lets few commands overtake.
        let lags = (likely_lag.value.saturating_sub(2)..=likely_lag.value).rev();
        let queues = lags.flat_map(|value| {
            let queue_lag = Figure { value, ..likely_lag };
            ["sptf", "sstf"].map(|it| Draft { scheduler: fitted(it), queue_lag, ..draft })
        });
        let in_order = Draft { scheduler: fitted("fifo"), ..draft };
        self.choose(queues.chain([in_order]).flat_map(with_seeks), cost)?;
        // A depth shows only where the gain ends, which takes two queued jobs to see.
        if jobs.iter().all(|it| [1, deepest].contains(&it.workload.depth)) {
            return Ok(());
        }
        let depths = [2, 4, 8, 16, 64, 128].into_iter().filter(|&it| it <= deepest);
        let shallower =
            depths.map(|it| Draft { queue_depth: fitted(it), scheduler: fitted("sptf"), ..draft });
        self.choose([self.draft].into_iter().chain(shallower.flat_map(with_seeks)), cost)
    }
}

/// Of two drafts that fit alike, the more usual drive is the better guess. The unit is the square
/// of a 2% error in one rate.
fn oddness(draft: &Draft) -> f64 {
    let seek = draft.shortest_seek.value.as_millis_f64().ln().powi(2);
    let depth = if draft.queue_depth.value == 32 { 0.0 } else { 2.0 };
    // An order that is settled several commands ahead is usually the host's, which knows addresses
    // and not angles.
    let foresight =
        if draft.scheduler.value == "sptf" && draft.queue_lag.value > 2 { 9.0 } else { 0.0 };
    seek + depth + foresight
}

/// The values at 0 and at 1 of the best straight line. If the `places` are too close together to
/// give its slope, there is none at 1, and the line is taken to fall to a quarter.
fn line_through(places: &[f64], values: &[f64]) -> (f64, Option<f64>) {
    let mean = |all: &[f64]| all.iter().sum::<f64>() / all.len() as f64;
    let (place, value) = (mean(places), mean(values));
    if places.iter().all(|it| (it - place).abs() < 0.05) {
        return (value / (1.0 - 0.75 * place), None);
    }
    let covariance: f64 = places.iter().zip(values).map(|(x, y)| (x - place) * (y - value)).sum();
    let slope = (covariance / places.iter().map(|x| (x - place).powi(2)).sum::<f64>()).min(0.0);
    (value - slope * place, Some(value + slope * (1.0 - place)))
}
