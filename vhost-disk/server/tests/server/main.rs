//! Real servers and drives, driven over their sockets with no guest.

#![allow(clippy::unwrap_used, reason = "a test's helpers fail as the test does")]

mod blk;
mod control;
mod faults;
mod front_end;
mod in_flight;
mod logging;
mod noise;
mod port;
mod scsi;
mod sockets;

use std::path::Path;

use smrlab_drive::{Drive, DriveSet, DriveSpec, Fault};
use smrlab_scsi::Client;
use smrlab_server::{Attach, Server};
use smrlab_units::Seed;
use tempfile::TempDir;

use crate::front_end::FrontEnd;

const SECTOR: usize = 4096;
const CONVENTIONAL: &str = "{kind: conventional, capacity: 64MiB}";
const ZONED: &str = "{kind: host-managed, capacity: 64MiB, zone_size: 4MiB, conventional_zones: 2}";

fn drive_set(keys: &str) -> DriveSet {
    let config = serde_yaml::from_str::<DriveSpec>(keys).unwrap().resolve(Path::new(".")).unwrap();
    DriveSet::new(vec![Drive::temporary(config, Seed(1)).unwrap()])
}

fn pattern(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Seed(seed).fill(&mut bytes);
    bytes
}

struct Served {
    server: Server,
    drive_set: DriveSet,
    folder: TempDir,
}

impl Served {
    fn new(keys: &str, attach: Attach) -> Self {
        Self::start(drive_set(keys), attach, tempfile::tempdir().unwrap())
    }

    fn start(drive_set: DriveSet, attach: Attach, folder: TempDir) -> Self {
        let server =
            Server::start(drive_set.drive(0), "main", attach, &folder.path().join("s")).unwrap();
        Self { server, drive_set, folder }
    }

    fn restarted(self, attach: Attach) -> Self {
        drop(self.server);
        Self::start(self.drive_set, attach, self.folder)
    }

    fn connect(&self, queues: usize) -> FrontEnd {
        FrontEnd::connect(&self.server.sockets()[0], queues)
    }

    fn connect_to_port(&self) -> FrontEnd {
        FrontEnd::connect(&self.server.sockets()[1], 1)
    }

    /// The drive itself, past the server.
    fn client(&self) -> Client {
        Client::connect(self.drive_set.drive(0)).unwrap()
    }

    fn inject(&self, keys: &str) {
        self.drive_set.drive(0).inject(serde_yaml::from_str::<Fault>(keys).unwrap()).unwrap();
    }

    fn metric(&self, name: &str) -> f64 {
        let metrics = self.drive_set.counters().metrics();
        metrics.into_iter().find(|(known, _)| *known == name).unwrap().1
    }
}
