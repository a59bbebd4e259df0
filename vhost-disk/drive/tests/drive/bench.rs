//! A drive on the test bench, whose sectors hold recognisable patterns.

use std::ops::{Deref, DerefMut, Range};
use std::path::Path;

use smrlab_drive::{Counters, Drive, DriveConfig, DriveSet, DriveSpec, Fault};
use smrlab_scsi::{Client, Error, Sense};
use smrlab_units::{Extent, Lba, Seed};

pub const CONVENTIONAL: &str = "kind: conventional, capacity: 16MiB";
pub const SHINGLED: &str =
    "kind: caveat-scriptor, capacity: 16MiB, unshingled: 0, dnor: 6, did: 16";
/// Two conventional zones of 16 sectors, then six sequential ones and a last one of 8.
pub const ZONED: &str =
    "kind: host-managed, capacity: 544KiB, zone_size: 64KiB, conventional_zones: 2";

pub fn spec(keys: &str) -> DriveSpec {
    serde_yaml::from_str(&format!("{{{keys}}}")).unwrap()
}

pub fn config(keys: &str) -> DriveConfig {
    spec(keys).resolve(Path::new("")).unwrap()
}

pub fn fault(keys: &str) -> Fault {
    serde_yaml::from_str(&format!("{{{keys}}}")).unwrap()
}

pub fn extent(sectors: Range<u64>) -> Extent {
    (Lba(sectors.start)..Lba(sectors.end)).into()
}

pub fn sense<T: std::fmt::Debug>(result: Result<T, Error>) -> Sense {
    result.unwrap_err().sense().unwrap()
}

pub struct Bench {
    pub drive_set: DriveSet,
    client: Client,
}

impl Bench {
    pub fn new(keys: &str) -> Self {
        Self::seeded(keys, 1)
    }

    pub fn seeded(keys: &str, seed: u64) -> Self {
        Self::around(Drive::temporary(config(keys), Seed(seed)).unwrap())
    }

    pub fn around(drive: Drive) -> Self {
        let drive_set = DriveSet::new(vec![drive]);
        Self { client: Client::connect(drive_set.drive(0)).unwrap(), drive_set }
    }

    pub fn inject(&self, keys: &str) {
        self.drive_set.drive(0).inject(fault(keys)).unwrap();
    }

    pub fn counters(&self) -> Counters {
        self.drive_set.counters()
    }

    /// Each sector is its own number, then `mark` throughout. A mark of 0 gives zeroes.
    pub fn pattern(&self, sectors: Range<u64>, mark: u8) -> Vec<u8> {
        let sector = |number: u64| {
            let mut bytes = vec![mark; self.sector_size().as_usize()];
            if mark != 0 {
                bytes[..8].copy_from_slice(&number.to_le_bytes());
            }
            bytes
        };
        sectors.map(sector).collect::<Vec<_>>().concat()
    }

    pub fn put(&mut self, sectors: Range<u64>, mark: u8) -> Result<(), Error> {
        let data = self.pattern(sectors.clone(), mark);
        self.write(Lba(sectors.start), &data)
    }

    pub fn put_fua(&mut self, sectors: Range<u64>, mark: u8) -> Result<(), Error> {
        let data = self.pattern(sectors.clone(), mark);
        self.write_fua(Lba(sectors.start), &data)
    }

    pub fn get(&mut self, sectors: Range<u64>) -> Result<Vec<u8>, Error> {
        let mut data = self.pattern(sectors.clone(), 0xee);
        self.read(Lba(sectors.start), &mut data).map(|()| data)
    }

    /// The mark that a sector holds, or `None` if it cannot be read.
    pub fn mark(&mut self, sector: u64) -> Option<u8> {
        let data = self.get(sector..sector + 1).ok()?;
        assert!(data == self.pattern(sector..sector + 1, data[8]), "sector {sector} is foreign");
        Some(data[8])
    }

    pub fn marks(&mut self, sectors: impl IntoIterator<Item = u64>) -> Vec<Option<u8>> {
        sectors.into_iter().map(|sector| self.mark(sector)).collect()
    }
}

impl Deref for Bench {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl DerefMut for Bench {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.client
    }
}

/// The same cases on every run.
pub fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
