//! Small drives of every kind, and something for them to do.

use std::path::Path;

use smrlab_drive::{ConfigError, DriveConfig, DriveSet, DriveSpec};
use smrlab_scsi::{Client, Tag};
use smrlab_units::{Extent, Lba, Sectors, Time};

const MANAGED: &str = "kind: drive-managed, track_size: 8KiB, band_size: 32KiB, \
    media_cache_size: 64KiB, random_zone_size: 16KiB, nvram_size: 8KiB, translation:";

pub fn resolve(keys: &str, folder: &Path) -> Result<DriveConfig, ConfigError> {
    serde_yaml::from_str::<DriveSpec>(&format!("{{{keys}}}")).unwrap().resolve(folder)
}

pub fn of_every_kind() -> Vec<DriveConfig> {
    let layers = ["media-cache", "band-rewrite", "log"].map(|layer| format!("{MANAGED} {layer}"));
    let others = [
        "faults: {soft_failure_rate: 10%, inject: [{fault: unreadable, start: 8KiB}]}",
        "kind: caveat-scriptor, unshingled: 16KiB, dnor: 2, did: 4",
        "kind: host-managed, zone_size: 64KiB, conventional_zones: 2, offline_zones: [7]",
    ];
    let all = others.into_iter().chain(layers.iter().map(String::as_str));
    all.map(|keys| resolve(&format!("capacity: 512KiB, {keys}"), Path::new("")).unwrap()).collect()
}

/// Sends a mix of commands to the first drive. Errors are ignored, since only a panic is a failure.
pub fn exercise(drive_set: &DriveSet) {
    let Ok(mut client) = Client::connect(drive_set.drive(0)) else { return };
    let last = client.capacity().0.saturating_sub(2);
    let mut data = vec![7; client.sector_size().bytes_in(Sectors(2)).as_usize()];
    for start in [0, 2, 32, 34, 9, 50, 70, 3, last / 2, last].map(Lba) {
        let _ = client.read(start, &mut data.clone());
        data[0] += 1;
        let _ = client.detached(Tag(start.0), |client| client.write(start, &data));
    }
    while let Ok(Some(_)) = client.next_completion(None) {}
    let _ = client.unmap(&[Extent::new(Lba(9), Sectors(1))]);
    let _ = client.read_dataless(Extent::new(Lba(0), Sectors(last.min(128))));
    let _ = (client.flush(), client.damage_map(), client.idle(Time::millis(200)));
}
