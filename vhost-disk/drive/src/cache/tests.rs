use std::os::unix::fs::FileExt;
use std::path::Path;

use smrlab_units::Sectors;

use super::*;
use crate::DriveSpec;

fn config(keys: &str) -> DriveConfig {
    let spec: DriveSpec = serde_yaml::from_str(&format!("{{{keys}}}")).unwrap();
    spec.resolve(Path::new("")).unwrap()
}

#[test]
fn a_caller_can_write_staged_data_itself() {
    let config = config("kind: conventional, capacity: 1MiB, sector_size: 512");
    let image = Image::scratch(config.sector_size).unwrap();
    let mut cache = Cache::new(image, MediumState::default(), &config);
    let [first, second] = [0, 2].map(|start| Extent::new(Lba(start), Sectors(2)));
    let buffered = cache.stage(first.start, &[1; 1024]).unwrap();

    let mut offsets = Vec::new();
    let failed = cache.stage_with(second, &mut |_, offset| {
        offsets.push(offset);
        Err(io::ErrorKind::StorageFull.into())
    });
    assert_eq!(failed.unwrap_err().kind(), io::ErrorKind::StorageFull);
    let direct = cache.stage_with(second, &mut |file, offset| {
        offsets.push(offset);
        file.write_all_at(&[2; 1024], offset.0)
    });
    assert_eq!(offsets[0], offsets[1], "the failed write kept its space");

    let edits = vec![Edit::Fill(first, buffered), Edit::Fill(second, direct.unwrap())];
    cache.write_through(edits, &[]).unwrap();
    let mut read = [0; 2048];
    cache.read(Extent::new(Lba(0), Sectors(4)), &mut read).unwrap();
    assert_eq!(read, *[[1; 1024], [2; 1024]].as_flattened());
}
