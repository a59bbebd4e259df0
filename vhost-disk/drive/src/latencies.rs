//! How long the host's commands took, in model time.

use smrlab_latency::Latencies;
use smrlab_scsi::{Command, Reply, SenseKey};
use smrlab_units::Time;

/// The latencies of the commands that a drive set has completed, from arrival to completion.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct DriveLatencies {
    pub reads: Latencies,
    pub writes: Latencies,
    /// The sum of the latencies of all commands, flushes and others included.
    pub time_in_queue: Time,
    pub model_time: Time,
}

/// Which histogram a command counts in.
#[derive(Debug, Clone, Copy)]
pub(crate) enum LatencyClass {
    Read,
    Write,
    Other,
}

impl LatencyClass {
    /// A refusal is quick, and would flatter the drive. A medium error took its time on the medium.
    pub fn of(command: Option<Command>, reply: Reply) -> Self {
        match command {
            _ if reply.sense.is_some_and(|it| it.key != SenseKey::MEDIUM_ERROR) => Self::Other,
            Some(Command::Read { extent, .. } | Command::ReadNoRetry { extent })
                if !extent.is_empty() =>
            {
                Self::Read
            }
            Some(
                Command::Write { extent, .. }
                | Command::WriteSame { extent, .. }
                | Command::Composite { extent, .. }
                | Command::XdWrite { extent, disable_write: false, .. }
                | Command::XpWrite { extent, .. },
            ) if !extent.is_empty() => Self::Write,
            _ => Self::Other,
        }
    }
}

const READ_METRICS: [&str; 4] =
    ["drive.read_mean_ms", "drive.read_p50_ms", "drive.read_p99_ms", "drive.read_max_ms"];
const WRITE_METRICS: [&str; 4] =
    ["drive.write_mean_ms", "drive.write_p50_ms", "drive.write_p99_ms", "drive.write_max_ms"];
const QUEUE_DEPTH_METRIC: &str = "drive.mean_queue_depth";

impl DriveLatencies {
    /// The commands that completed after `earlier` was taken.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            reads: self.reads.since(&earlier.reads),
            writes: self.writes.since(&earlier.writes),
            time_in_queue: self.time_in_queue - earlier.time_in_queue,
            model_time: self.model_time - earlier.model_time,
        }
    }

    /// Adds the commands of another span of time.
    pub fn add(&mut self, other: &Self) {
        self.reads.add(&other.reads);
        self.writes.add(&other.writes);
        self.time_in_queue += other.time_in_queue;
        self.model_time += other.model_time;
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        READ_METRICS.into_iter().chain(WRITE_METRICS).chain([QUEUE_DEPTH_METRIC])
    }

    /// Without any read there is no read latency, so those metrics are left out, and likewise for
    /// writes. A zero in their place would pass every expectation of a short latency.
    pub fn metrics(&self) -> Vec<(&'static str, f64)> {
        let mut metrics = Vec::new();
        for (names, latencies) in [(READ_METRICS, &self.reads), (WRITE_METRICS, &self.writes)] {
            let Some(mean) = latencies.mean() else { continue };
            let times =
                [mean, latencies.quantile(0.5), latencies.quantile(0.99), latencies.longest()];
            metrics.extend(names.into_iter().zip(times.map(Time::as_millis_f64)));
        }
        // By Little's law, this is the time average of the number of commands in the drives.
        let depth = self.time_in_queue.0 as f64 / self.model_time.0.max(1) as f64;
        metrics.push((QUEUE_DEPTH_METRIC, depth));
        metrics
    }

    pub(crate) fn record(&mut self, class: LatencyClass, latency: Time) {
        self.time_in_queue += latency;
        match class {
            LatencyClass::Read => self.reads.record(latency),
            LatencyClass::Write => self.writes.record(latency),
            LatencyClass::Other => {}
        }
    }
}
