//! Pictures of what the drive holds, for the report.

use smrlab_fs::Slice;
use smrlab_units::Time;

/// The parts that a picture cuts the drive into.
pub(crate) const SLICES: usize = 256;
const MOST_PICTURES: usize = 24;
const FIRST_INTERVAL: u64 = 64;

/// The model time, and the drive from its first sector on.
pub type Picture = (Time, Vec<Slice>);

/// A few pictures, evenly spread over a workload whose length is not known.
#[derive(Default)]
pub(crate) struct Film {
    pub pictures: Vec<Picture>,
    operations: u64,
    thinnings: u32,
}

impl Film {
    pub fn after_operation(&mut self, take: impl FnOnce() -> Option<Picture>) {
        self.operations += 1;
        if self.operations.is_multiple_of(FIRST_INTERVAL << self.thinnings) {
            self.pictures.extend(take());
        }
        if self.pictures.len() == MOST_PICTURES {
            self.pictures = self.pictures.drain(..).skip(1).step_by(2).collect();
            self.thinnings += 1;
        }
    }
}
