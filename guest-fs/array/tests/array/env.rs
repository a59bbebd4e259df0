//! An array on a drive set, beside a plain copy of what it should hold.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::{Arc, Mutex};

use smrlab_array::{Array, ArrayConfig, ArrayRequest, Error, Order, Sweep, Update};
use smrlab_drive::{Drive, DriveHandle, DriveSet, DriveSpec, FaultKind};
use smrlab_scsi::{Client, Command, Data, Envelope, Reply, Sense, Tag, Transport};
use smrlab_units::{Bytes, Extent, Lba, Seed};

pub const UPDATES: [Update; 3] =
    [Update::ReadModifyWrite, Update::ControllerXor, Update::Composite];
/// With [`config`], 31 stripes of 8 sectors a member.
pub const SMALL: &str = "capacity: 128KiB, sector_size: 512";
pub const SECTOR: usize = 512;
pub const SWEEP: Sweep = Sweep { piece: Bytes(10 * 512), order: Order::Sequential, depth: 4 };

pub fn config(parities: usize, update: Update) -> ArrayConfig {
    ArrayConfig { parities, stripe_unit: Bytes::kib(4), update, drive_size: None }
}

pub fn drives<'a>(keys: impl IntoIterator<Item = &'a str>) -> DriveSet {
    let drive = |keys| {
        let spec: DriveSpec = serde_yaml::from_str(&format!("{{{keys}}}")).unwrap();
        Drive::temporary(spec.resolve(Path::new("")).unwrap(), Seed(1)).unwrap()
    };
    DriveSet::new(keys.into_iter().map(drive).collect())
}

pub fn connect(drives: &DriveSet) -> Vec<Client> {
    drives.drives().map(|drive| Client::connect(drive).unwrap()).collect()
}

/// Sectors of one drive that go wrong.
#[derive(Default)]
pub struct Faults {
    /// Until they are written.
    pub unreadable: BTreeSet<Lba>,
    /// The next change to one of them is made, and then reported as failed.
    pub misreported: BTreeSet<Lba>,
    pub unwritable: BTreeSet<Lba>,
}

struct FaultyDrive(DriveHandle, Arc<Mutex<Faults>>);

impl Transport for FaultyDrive {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        let (envelope, inner) = Envelope::decode(cdb).unwrap();
        let (extent, reads, writes) = match Command::decode(inner).unwrap() {
            Command::Read { extent, .. } => (extent, true, false),
            Command::Write { extent, .. } => (extent, false, true),
            Command::XdWrite { extent, .. }
            | Command::XpWrite { extent, .. }
            | Command::Composite { extent, .. } => (extent, true, true),
            _ => return self.0.execute(cdb, data),
        };
        let faults = &mut *self.1.lock().unwrap();
        let first = |sectors: &BTreeSet<Lba>| sectors.range(extent.range()).next().copied();
        let unreadable = first(&faults.unreadable).filter(|_| reads);
        let unwritable = first(&faults.unwritable).filter(|_| writes);
        let refusal = (unreadable.map(|bad| Sense::UNRECOVERED_READ.at(bad)))
            .or(unwritable.map(|bad| Sense::WRITE_ERROR.at(bad)));
        if let Some(sense) = refusal {
            // A refused command still completes under its tag.
            self.0.execute(&envelope.encode(&Command::TestUnitReady), Data::None)?;
            return Ok(Reply::refused(sense));
        }
        if writes {
            faults.unreadable.retain(|&sector| !extent.contains(sector));
        }
        if let Some(bad) = first(&faults.misreported).filter(|_| writes && reads) {
            faults.misreported.remove(&bad);
            self.0.execute(cdb, data)?;
            return Ok(Reply::refused(Sense::WRITE_ERROR.at(bad)));
        }
        self.0.execute(cdb, data)
    }
}

pub struct TestEnv {
    pub drives: DriveSet,
    pub array: Array,
    pub faults: Vec<Arc<Mutex<Faults>>>,
    pub expected: Vec<u8>,
    writes: u64,
}

impl TestEnv {
    /// The drives after the `members` are spares.
    pub fn new(keys: &str, members: usize, spares: usize, config: ArrayConfig) -> Self {
        let drives = drives(vec![keys; members + spares]);
        let faults: Vec<_> = drives.drives().map(|_| Arc::default()).collect();
        let members: Vec<_> = (0..members).collect();
        let array = Array::create(faulty(&drives, &faults), &members, &config).unwrap();
        let expected = vec![0; array.capacity().0 as usize * SECTOR];
        Self { drives, array, faults, expected, writes: 0 }
    }

    pub fn kill(&self, drive: usize) {
        self.drives.drive(drive).inject(FaultKind::Dead).unwrap();
    }

    pub fn power_cut(&mut self) {
        self.try_power_cut().unwrap();
    }

    pub fn try_power_cut(&mut self) -> Result<(), Error> {
        self.drives.power_cut();
        Array::assemble(faulty(&self.drives, &self.faults)).map(|array| self.array = array)
    }

    pub fn run(&mut self, request: ArrayRequest) -> Result<Vec<u8>, Error> {
        self.array.submit(Tag(0), request)?;
        self.array.next_completion(None)?.unwrap().result
    }

    /// A write of new data, which is expected from now on.
    pub fn next_write(&mut self, sectors: Range<u64>) -> ArrayRequest {
        self.writes += 1;
        let data = &mut self.expected[bytes(&sectors)];
        Seed(self.writes).fill(data);
        ArrayRequest::Write(Lba(sectors.start), data.to_vec())
    }

    pub fn write(&mut self, sectors: Range<u64>) -> Result<(), Error> {
        let request = self.next_write(sectors);
        self.run(request).map(drop)
    }

    pub fn read(&mut self, sectors: Range<u64>) -> Result<Vec<u8>, Error> {
        self.run(ArrayRequest::Read(extent(&sectors)))
    }

    pub fn fill(&mut self) {
        self.write(0..self.array.capacity().0).unwrap();
    }

    pub fn is_intact(&mut self) -> bool {
        self.read(0..self.array.capacity().0).unwrap() == self.expected
    }

    pub fn mismatches(&mut self) -> u64 {
        self.array.resync(&SWEEP, |_, _| ()).unwrap();
        self.array.take_statistics().mismatched_sectors
    }
}

fn faulty(drives: &DriveSet, faults: &[Arc<Mutex<Faults>>]) -> Vec<Client> {
    let drives = drives.drives().zip(faults);
    drives
        .map(|(drive, faults)| Client::connect(FaultyDrive(drive, Arc::clone(faults))).unwrap())
        .collect()
}

pub fn extent(sectors: &Range<u64>) -> Extent {
    (Lba(sectors.start)..Lba(sectors.end)).into()
}

pub fn bytes(sectors: &Range<u64>) -> Range<usize> {
    sectors.start as usize * SECTOR..sectors.end as usize * SECTOR
}
