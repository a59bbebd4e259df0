//! Image files.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use smrlab_drive::{Drive, ImageProblem, Summary};
use smrlab_scsi::{ZoneAction, ZoneCondition, ZoneTarget};
use smrlab_units::{Bytes, Lba, Seed};
use tempfile::TempDir;

use crate::bench::{Bench, CONVENTIONAL, ZONED, config, extent, spec};

fn create(keys: &str) -> (TempDir, PathBuf, Bench) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("drive.img");
    let drive = Bench::around(Drive::create(&path, config(keys), Seed(1)).unwrap());
    (folder, path, drive)
}

fn reopen(drive: Bench, path: &Path) -> Bench {
    drop(drive);
    Bench::around(Drive::open(path).unwrap())
}

fn disk_use(path: &Path) -> Bytes {
    Bytes(fs::metadata(path).unwrap().blocks() * 512)
}

fn problem(path: &Path) -> ImageProblem {
    let error = Drive::open(path).err().unwrap();
    assert!(error.to_string().contains("drive.img"), "{error}");
    error.problem
}

#[test]
fn flushed_data_and_its_write_pointer_outlive_the_process() {
    let (_folder, path, mut drive) = create(ZONED);
    drive.put(96..100, 1).unwrap();
    drive.flush().unwrap();
    drive.put(100..102, 2).unwrap();
    let mut drive = reopen(drive, &path);
    let zone = drive.zones().unwrap()[6];
    assert_eq!((zone.condition, zone.write_pointer), (ZoneCondition::Closed, Some(Lba(100))));
    assert_eq!(drive.marks([99, 100]), [Some(1), Some(0)]);
}

#[test]
fn a_process_that_dies_loses_no_more_than_the_cache_holds() {
    let (_folder, path, mut drive) = create(&format!("{CONVENTIONAL}, cache_size: 64KiB"));
    for mark in 1..=3 {
        (0..100).for_each(|sector| drive.put(sector..sector + 1, mark).unwrap());
    }
    let marks = reopen(drive, &path).marks(0..100);
    assert_eq!(marks[..84], [Some(3); 84]);
    assert_eq!(marks[99], Some(2));
}

#[test]
fn closing_saves_the_cache() {
    let (_folder, path, mut drive) = create(CONVENTIONAL);
    drive.put(5..6, 1).unwrap();
    drive.drive_set.close().unwrap();
    assert_eq!(reopen(drive, &path).mark(5), Some(1));
}

#[test]
fn a_huge_drive_costs_what_was_written() {
    for kind in ["conventional", "caveat-scriptor", "host-managed"] {
        let (_folder, path, mut drive) = create(&format!("kind: {kind}, capacity: 30TB"));
        let far = drive.capacity().0 / 65_536 * 65_536;
        drive.put_fua(far..far + 2, 7).unwrap();
        assert_eq!(reopen(drive, &path).mark(far + 1), Some(7));
        assert!(fs::metadata(&path).unwrap().len() < Bytes::mib(1).0, "{kind}");
    }
}

#[test]
fn rewriting_the_same_sectors_does_not_grow_the_file() {
    let (_folder, path, mut drive) = create(&format!("{CONVENTIONAL}, cache_size: 1MiB"));
    // Enough records to fill the log several times, with writes cached each time.
    for round in 0..40_000 {
        let sector = round * 7 % 64;
        drive.put(sector..sector + 1, (round / 64 % 250 + 1) as u8).unwrap();
    }
    let expected = drive.marks(0..64);
    drive.flush().unwrap();
    assert_eq!(reopen(drive, &path).marks(0..64), expected);
    assert!(fs::metadata(&path).unwrap().len() < Bytes::mib(3).0);
}

#[test]
fn unmapping_and_resetting_give_the_room_back() {
    let (_folder, path, mut drive) = create(CONVENTIONAL);
    drive.put_fua(0..2048, 1).unwrap();
    assert!(disk_use(&path) >= Bytes::mib(8));
    drive.unmap(&[extent(0..2048)]).unwrap();
    drive.flush().unwrap();
    assert!(disk_use(&path) < Bytes::mib(1));

    let (_folder, path, mut drive) = create("kind: host-managed, capacity: 32MiB, zone_size: 8MiB");
    drive.put(2048..4096, 1).unwrap();
    drive.manage_zones(ZoneAction::Reset, ZoneTarget::All).unwrap();
    assert!(disk_use(&path) < Bytes::mib(1));
}

#[test]
fn random_overwrites_keep_the_bound_and_scattered_trims_give_the_room_back() {
    const SECTORS: u64 = 4096;
    let (data, cache, log) = (Bytes::mib(16), Bytes::mib(1), Bytes::mib(1));
    for flush_every in [100, 3000, u64::MAX] {
        let (_folder, path, mut drive) = create(&format!("capacity: 1GiB, cache_size: {cache}"));
        drive.put_fua(0..SECTORS, 1).unwrap();
        for round in 1..4 * SECTORS {
            let sector = Seed(round).named("sector").0 % SECTORS;
            drive.put(sector..sector + 1, 2).unwrap();
            if round % flush_every == 0 {
                drive.flush().unwrap();
            }
        }
        // Without a flush, all the old data is pinned.
        let spare = if flush_every == 100 { Bytes((data + cache).0 / 4 * 3) } else { data };
        assert!(disk_use(&path) <= data + cache + log + spare, "{}", disk_use(&path));
        drive.flush().unwrap();

        for (trimmed, step) in [(1, 2), (0, 2)] {
            for sector in (trimmed..SECTORS).step_by(step) {
                drive.unmap(&[extent(sector..sector + 1)]).unwrap();
            }
            drive.flush().unwrap();
            let left = Bytes(data.0 / 2 * trimmed / 4 * 7);
            assert!(disk_use(&path) <= left + log + log, "{}", disk_use(&path));
            assert_eq!(drive.mark(0) != Some(0), trimmed == 1);
        }
    }
}

#[test]
fn an_image_in_use_is_neither_opened_nor_replaced() {
    let (_folder, path, _drive) = create(CONVENTIONAL);
    assert!(matches!(problem(&path), ImageProblem::InUse));
    let replaced = Drive::replace(&path, config(ZONED), Seed(1));
    assert!(matches!(replaced.err().unwrap().problem, ImageProblem::InUse));
}

#[test]
fn only_replace_overwrites_a_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notes");
    fs::write(&path, "precious").unwrap();
    let created = Drive::create(&path, config(ZONED), Seed(1));
    assert!(matches!(created.err().unwrap().problem, ImageProblem::Exists));
    assert_eq!(fs::read(&path).unwrap(), b"precious");
    drop(Drive::replace(&path, config(ZONED), Seed(1)).unwrap());
    assert_eq!(Summary::read(&path).unwrap().zones.unwrap().empty, 7);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn foreign_newer_and_damaged_files_are_told_apart() {
    let (_folder, path, mut drive) = create(CONVENTIONAL);
    drive.put_fua(0..4, 1).unwrap();
    drop(drive);
    let sound = fs::read(&path).unwrap();
    let after = |change: &dyn Fn(&mut Vec<u8>)| {
        let mut bytes = sound.clone();
        change(&mut bytes);
        fs::write(&path, &bytes).unwrap();
        let problem = problem(&path);
        assert!(fs::read(&path).unwrap() == bytes, "a refused image was changed");
        problem
    };
    assert!(matches!(after(&|bytes| bytes.clear()), ImageProblem::Foreign));
    assert!(matches!(after(&|bytes| bytes[0] = b'Q'), ImageProblem::Foreign));
    assert!(matches!(after(&|bytes| bytes[16] = 9), ImageProblem::Newer { version: 9 }));
    for at in [20, 30, 45, 50, 4096, 4200] {
        assert!(matches!(after(&|bytes| bytes[at] ^= 1), ImageProblem::Damaged(_)), "byte {at}");
    }
    for length in [30, 4096, sound.len() - 1] {
        assert!(matches!(after(&|bytes| bytes.truncate(length)), ImageProblem::Damaged(_)));
    }
}

#[test]
fn a_drive_started_from_an_image_never_changes_it() {
    let (folder, path, mut original) = create(ZONED);
    original.put_fua(32..36, 1).unwrap();
    drop(original);
    let before = fs::read(&path).unwrap();
    let keys = spec("image: drive.img, offline_zones: [5]").resolve(folder.path()).unwrap();
    let start = || Bench::around(Drive::temporary(keys.clone(), Seed(2)).unwrap());
    let (mut one, mut other) = (start(), start());
    one.put_fua(36..37, 2).unwrap();
    other.manage_zones(ZoneAction::Reset, ZoneTarget::All).unwrap();
    assert_eq!(one.marks([35, 36, 80]), [Some(1), Some(2), None]);
    assert_eq!(other.mark(35), Some(0));
    assert!(fs::read(&path).unwrap() == before);

    let copy = folder.path().join("copy.img");
    drop(Drive::create(&copy, keys.clone(), Seed(3)).unwrap());
    fs::write(&path, "gone").unwrap();
    assert_eq!(Bench::around(Drive::open(&copy).unwrap()).mark(35), Some(1));
}

#[test]
fn the_keys_that_shape_an_image_cannot_be_overridden() {
    let (folder, _, drive) = create(ZONED);
    drop(drive);
    for (keys, key) in [("capacity: 1GiB", "capacity"), ("kind: conventional", "kind")] {
        let error = spec(&format!("image: drive.img, {keys}")).resolve(folder.path()).unwrap_err();
        assert_eq!(error.key(), key);
    }
}
