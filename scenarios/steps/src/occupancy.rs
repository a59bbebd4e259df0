//! Samples of what the drive holds over time, which the report draws as maps.

use smrlab_fs::Slice;
use smrlab_units::Time;

/// The number of slices into which a sample divides the drive.
pub(crate) const SLICES: usize = 256;
const MAX_SAMPLES: usize = 24;
const FIRST_INTERVAL: u64 = 64;

/// A model time, and what each slice of the drive held then, from the first sector on.
pub type OccupancySample = (Time, Vec<Slice>);

/// Takes a bounded number of evenly spaced samples of a workload of unknown length. When it has too
/// many, it drops every other one and doubles the interval.
#[derive(Default)]
pub(crate) struct OccupancySampler {
    pub samples: Vec<OccupancySample>,
    operations: u64,
    thinnings: u32,
}

impl OccupancySampler {
    pub fn after_operation(&mut self, take: impl FnOnce() -> Option<OccupancySample>) {
        self.operations += 1;
        if self.operations.is_multiple_of(FIRST_INTERVAL << self.thinnings) {
            self.samples.extend(take());
        }
        if self.samples.len() == MAX_SAMPLES {
            self.samples = self.samples.drain(..).skip(1).step_by(2).collect();
            self.thinnings += 1;
        }
    }
}
