//! The test environment: a drive whose power can fail between any two commands.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use smrlab_drive::{Drive, DriveHandle, DriveSet, DriveSpec};
use smrlab_fs::{Access, Error, Filesystem, FsckReport, Ino, MountOptions};
use smrlab_scsi::{Client, Data, Reply, Transport};
use smrlab_units::{Bytes, Seed};

pub const BLOCK: usize = 4096;
pub const ACCESS: Access = Access::mode(0o644);

pub const CONVENTIONAL: &str = "kind: conventional, capacity: 6MiB";
pub const SHINGLED: &str =
    "kind: caveat-scriptor, capacity: 6MiB, unshingled: 1MiB, dnor: 6, did: 16";
/// Eight conventional zones of 32 blocks, then forty sequential ones.
pub const ZONED: &str =
    "kind: host-managed, capacity: 6MiB, zone_size: 128KiB, conventional_zones: 8";
pub const EVERY_KIND: [&str; 3] = [CONVENTIONAL, SHINGLED, ZONED];

pub struct TestEnv {
    pub drives: DriveSet,
    commands_left: Arc<AtomicU64>,
    reorders: Option<Seed>,
}

impl TestEnv {
    /// A blank drive, from the keys that a scenario would give it.
    pub fn new(drive: &str) -> Self {
        let spec: DriveSpec = serde_yaml::from_str(&format!("{{{drive}}}")).unwrap();
        let drive = Drive::temporary(spec.resolve(Path::new("")).unwrap(), Seed(1)).unwrap();
        let commands_left = Arc::new(AtomicU64::new(u64::MAX));
        Self { drives: DriveSet::new(vec![drive]), commands_left, reorders: None }
    }

    pub fn formatted(drive: &str, options: &str) -> Self {
        let env = Self::new(drive);
        env.mkfs(options).unwrap();
        env
    }

    /// Lets some writes reach the medium ahead of earlier ones, so that a missing flush shows.
    pub fn reordering(self, seed: Seed) -> Self {
        Self { reorders: Some(seed), ..self }
    }

    pub fn client(&self) -> Client {
        let (drive, commands_left) = (self.drives.drive(0), Arc::clone(&self.commands_left));
        Client::connect(FailingTransport { drive, commands_left, reorders: self.reorders }).unwrap()
    }

    pub fn mkfs(&self, options: &str) -> smrlab_fs::Result<()> {
        smrlab_fs::mkfs(self.client(), &serde_yaml::from_str(&format!("{{{options}}}")).unwrap())
    }

    pub fn mount(&self) -> Filesystem {
        self.mount_with(MountOptions::default().cache).unwrap()
    }

    pub fn mount_with(&self, cache: Bytes) -> smrlab_fs::Result<Filesystem> {
        let mut options = MountOptions::default();
        options.cache = cache;
        Filesystem::mount(self.client(), &options)
    }

    pub fn fsck(&self) -> FsckReport {
        smrlab_fs::fsck(self.client()).unwrap()
    }

    /// The drive hears nothing after that many more commands, until [`Self::power_cut`].
    pub fn fail_after(&self, commands: u64) {
        self.commands_left.store(commands, Relaxed);
    }

    pub fn has_failed(&self) -> bool {
        self.commands_left.load(Relaxed) == 0
    }

    pub fn power_cut(&self) {
        self.drives.power_cut();
        self.fail_after(u64::MAX);
    }

    /// `fsck` finds nothing, no read has met shingle damage, and the drive has refused nothing.
    #[track_caller]
    pub fn assert_consistent(&self) {
        assert_eq!(self.fsck().problems, [""; 0]);
        let counters = self.drives.counters();
        assert_eq!((counters.damaged_reads, counters.refused), (0, 0));
    }
}

struct FailingTransport {
    drive: DriveHandle,
    commands_left: Arc<AtomicU64>,
    reorders: Option<Seed>,
}

impl Transport for FailingTransport {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        const WRITES: [u8; 2] = [0x2a, 0x8a];
        const FORCE_UNIT_ACCESS: u8 = 0x08;
        let left = self.commands_left.load(Relaxed).checked_sub(1);
        let left = left.ok_or_else(|| io::Error::other("the power is off"))?;
        self.commands_left.store(left, Relaxed);
        let mut cdb = cdb.to_vec();
        if WRITES.contains(&cdb[0]) && self.reorders.is_some_and(|seed| seed.with(left).0 % 3 == 0)
        {
            cdb[1] |= FORCE_UNIT_ACCESS;
        }
        self.drive.execute(&cdb, data)
    }
}

/// Bytes that no other `mark` gives.
pub fn pattern(mark: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Seed(mark).fill(&mut bytes);
    bytes
}

/// Makes a file in the root.
pub fn put(fs: &mut Filesystem, name: &str, data: &[u8]) -> Ino {
    let ino = fs.create(Ino::ROOT, name.as_bytes(), ACCESS);
    let ino = ino.unwrap_or_else(|error| panic!("{error}: {:?}", fs.info())).ino;
    assert_eq!(fs.write(ino, 0, data).unwrap(), data.len());
    fs.finish_writing(ino).unwrap();
    ino
}

pub fn contents(fs: &mut Filesystem, ino: Ino) -> smrlab_fs::Result<Vec<u8>> {
    let mut bytes = vec![0; fs.attributes(ino)?.size as usize];
    assert_eq!(fs.read(ino, 0, &mut bytes)?, bytes.len());
    Ok(bytes)
}

pub fn get(fs: &mut Filesystem, name: &str) -> smrlab_fs::Result<Vec<u8>> {
    let ino = fs.resolve(Path::new(name))?;
    contents(fs, ino)
}

/// Appends to a new file until no space is left. Returns how many bytes that took.
pub fn fill(fs: &mut Filesystem, name: &str) -> u64 {
    let ino = put(fs, name, &[]);
    append_until_full(fs, ino)
}

/// Returns the size that the file has reached.
pub fn append_until_full(fs: &mut Filesystem, ino: Ino) -> u64 {
    let mut size = fs.attributes(ino).unwrap().size;
    loop {
        match fs.write(ino, size, &pattern(size, 16 * BLOCK)) {
            Err(Error::NoSpace) => return size,
            written => size += written.unwrap() as u64,
        }
    }
}
