//! What was measured on the real drive.

use smrlab_units::{Bytes, Time};

use crate::cliff::Cliff;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pattern {
    SequentialRead,
    SequentialWrite,
    RandomRead,
    RandomWrite,
}

impl Pattern {
    pub fn is_random(self) -> bool {
        matches!(self, Self::RandomRead | Self::RandomWrite)
    }

    pub fn writes(self) -> bool {
        matches!(self, Self::SequentialWrite | Self::RandomWrite)
    }
}

/// What a job asked of the drive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Workload {
    pub pattern: Pattern,
    pub size: Bytes,
    pub depth: u32,
    pub offset: Bytes,
    pub range: Bytes,
    /// Each write is made durable before it counts as done.
    pub is_synchronous: bool,
    /// A random address may come up again before all others have.
    pub repeats: bool,
    pub count: u64,
}

impl Workload {
    /// The middle of the part that a sequential job covered.
    pub fn middle(&self) -> Bytes {
        self.offset + Bytes((self.size * self.count).min(self.range).0 / 2)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Measurement {
    pub name: String,
    pub workload: Workload,
    pub per_second: f64,
    /// The first percentile of the latencies.
    pub quickest: Option<Time>,
    /// What its log shows, if it has one that shows any.
    pub cliff: Option<Cliff>,
}

/// All that the files say.
#[derive(Debug)]
pub(crate) struct Evidence {
    pub capacity: Bytes,
    pub measurements: Vec<Measurement>,
    /// The host's own time for each command, which a queue of depth 1 does not hide.
    pub host_time: Time,
    pub notes: Vec<String>,
}
