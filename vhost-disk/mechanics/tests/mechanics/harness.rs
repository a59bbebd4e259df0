//! A small drive model, and a harness that submits commands to it.

use serde_yaml::Value;
use smrlab_mechanics::{Mechanism, Model, Setup, Work};
use smrlab_units::{Extent, Lba, SectorSize, Sectors, Time};

/// A revolution takes 10 ms, a block 100 µs, and a seek 1 ms and 10 µs for each further cylinder.
/// A cylinder holds 200 blocks. The default skews are 500 µs and 1 ms.
const ROUND: &str = "
rpm: 6000
heads: 2
recording: {zones: [{cylinders: 1001, blocks_per_track: 100}]}
seek: {table: [[1, 1ms], [1001, 11ms]]}
head_switch: 500us
";

/// The round drive, with the top-level keys of `changes` replaced.
pub fn model(changes: &str) -> Model {
    let mut model: Value = serde_yaml::from_str(ROUND).unwrap();
    let changes: Option<serde_yaml::Mapping> = serde_yaml::from_str(changes).unwrap();
    model.as_mapping_mut().unwrap().extend(changes.unwrap_or_default());
    serde_yaml::from_value(model).unwrap()
}

pub fn setup(model: &Model) -> Setup {
    let sector_size = SectorSize::B512;
    let capacity = sector_size.sectors_within(model.capacity());
    Setup { sector_size, capacity, write_cache: true, scheduler: "fifo".parse().unwrap() }
}

pub const fn extent(start: u64, length: u64) -> Extent {
    Extent::new(Lba(start), Sectors(length))
}

pub fn read(start: u64, length: u64) -> Work {
    Work::Read { extent: extent(start, length), retries: Time::ZERO, from_medium: false }
}

pub fn write(start: u64, length: u64) -> Work {
    Work::Write { extent: extent(start, length), force_unit_access: false }
}

pub fn write_through(start: u64, length: u64) -> Work {
    Work::Write { extent: extent(start, length), force_unit_access: true }
}

pub struct Harness {
    pub drive: Mechanism,
    pub now: Time,
}

impl Harness {
    pub fn new(changes: &str) -> Self {
        Self::with(&model(changes), |_| ())
    }

    pub fn with(model: &Model, change: impl FnOnce(&mut Setup)) -> Self {
        let mut setup = setup(model);
        change(&mut setup);
        Self { drive: Mechanism::new(model, setup).unwrap(), now: Time::ZERO }
    }

    /// Runs one command, and returns its latency rounded to microseconds.
    pub fn run(&mut self, work: Work) -> u64 {
        let arrival = self.now;
        self.run_together(&[work]);
        ((self.now - arrival).0 + 500) / 1000
    }

    /// Queues all of `works` at once, and returns their indices in the order of completion.
    pub fn run_together(&mut self, works: &[Work]) -> Vec<u64> {
        for (id, &work) in (0..).zip(works) {
            self.drive.submit(id, self.now, work);
        }
        let replies: Vec<_> = std::iter::from_fn(|| self.drive.serve_next()).collect();
        self.now = replies.last().unwrap().1;
        replies.into_iter().map(|(id, _)| id).collect()
    }

    pub fn idle(&mut self, micros: u64) {
        self.now += Time::micros(micros);
    }

    pub fn accesses(&self) -> u64 {
        self.drive.activity().media_accesses
    }
}
