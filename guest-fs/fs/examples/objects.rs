//! Stores objects on an emulated host-managed drive, and finds them again after a power cut.
//!
//! `cargo run -p smrlab-fs --example objects`

use std::error::Error;
use std::path::Path;

use smrlab_drive::{Drive, DriveSet, DriveSpec};
use smrlab_fs::{Filesystem, MkfsOptions, MountOptions, ObjectStore};
use smrlab_scsi::Client;
use smrlab_units::Seed;

const DRIVE: &str =
    "{kind: host-managed, capacity: 256MiB, zone_size: 4MiB, conventional_zones: 2}";

fn open(drives: &DriveSet) -> Result<ObjectStore, Box<dyn Error>> {
    // For a block device, `smrlab_device::open` gives the client.
    let client = Client::connect(drives.drive(0))?;
    Ok(ObjectStore::open(Filesystem::mount(client, &MountOptions::default())?)?)
}

pub fn main() -> Result<(), Box<dyn Error>> {
    let config = serde_yaml::from_str::<DriveSpec>(DRIVE)?.resolve(Path::new("."))?;
    let drives = DriveSet::new(vec![Drive::temporary(config, Seed(1))?]);
    let mut options = MkfsOptions::default();
    options.logs = "per-source".parse()?;
    smrlab_fs::mkfs(Client::connect(drives.drive(0))?, &options)?;

    // Each source has zones of its own, so deleting the video leaves nothing to clean.
    let mut store = open(&drives)?;
    let (video, log) = (store.create("camera")?, store.create("syslog")?);
    for frame in 0..100 {
        store.append(video, &[frame; 8192])?;
        store.append(log, format!("frame {frame}\n").as_bytes())?;
    }
    store.sync()?;
    store.delete(video)?;
    store.sync()?;
    store.append(log, b"never synced\n")?;
    drives.power_cut();

    let mut store = open(&drives)?;
    let (mut last_line, size) = ([0; 9], store.size(log)?);
    store.read(log, size - 9, &mut last_line)?;
    assert_eq!(&last_line, b"frame 99\n");
    assert!(store.size(video).is_err());
    let resets = drives.counters().zone_resets;
    assert_eq!(resets, 1);
    println!("The log has its {size} synced bytes, and the video's {resets} zone is free again.");
    Ok(())
}
