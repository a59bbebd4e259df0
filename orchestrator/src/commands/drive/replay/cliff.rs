//! Tells whether a trace reached the write cliff, and how much slower the drive was than a
//! conventional one.

use serde::Serialize;

use super::trace::Pass;
use crate::commands::trace::rounded;

#[derive(Serialize)]
pub struct Verdict {
    reached_cliff: bool,
    cliff: Option<Moment>,
    /// `None` if the trace could be read only once, or nothing in it succeeded.
    slowdown: Option<Slowdown>,
}

#[derive(Serialize)]
struct Moment {
    seconds: f64,
    writes: u64,
    bytes_written: u64,
}

/// Each figure, divided by the conventional drive's.
#[derive(Serialize)]
struct Slowdown {
    mean: f64,
    p99: f64,
    elapsed: f64,
}

impl Slowdown {
    fn of(pass: &Pass, conventional: &Pass) -> Option<Self> {
        let ratio =
            |metric| Some(pass.get(metric)? / conventional.get(metric).filter(|&it| it > 0.0)?);
        let (mean, p99) = (ratio("work.mean_ms")?, ratio("work.p99_ms")?);
        Some(Self { mean, p99, elapsed: ratio("drive.model_seconds")? })
    }
}

impl Verdict {
    pub fn of(pass: &Pass, conventional: Option<&Pass>) -> Self {
        let cliff = pass.handle.cliff().map(|cliff| Moment {
            seconds: cliff.at.as_seconds_f64(),
            writes: cliff.writes,
            bytes_written: cliff.bytes_written.0,
        });
        let slowdown = conventional.and_then(|conventional| Slowdown::of(pass, conventional));
        Self { reached_cliff: cliff.is_some(), cliff, slowdown }
    }

    pub fn sentences(&self) -> Vec<String> {
        let cliff = match self.cliff {
            Some(Moment { seconds, writes, bytes_written }) => format!(
                "The trace reached the write cliff after {seconds:.1} s, at write {writes}, with {} written.",
                rounded(bytes_written as f64)
            ),
            None => "The trace did not reach the write cliff: no write waited for cleaning.".into(),
        };
        let slowdown = self.slowdown.as_ref().map(|Slowdown { mean, elapsed, .. }| {
            format!(
                "Against a conventional drive, the mean response took {mean:.2} times as long, \
                 and the whole trace {elapsed:.2} times."
            )
        });
        [cliff].into_iter().chain(slowdown).collect()
    }
}
