//! The three classes: choosing them, what they cost, and how their parity follows changes.

use smrlab_fs::{Allocate, CLASS_XATTR, Class, Error, Filesystem, Ino, SetXattr};
use smrlab_units::Time;

use crate::env::*;

const NAME: &[u8] = CLASS_XATTR.as_bytes();
const WEAK: &str = "kind: conventional, capacity: 24MiB, faults: {soft_failure_rate: 1e-2}";
const FAULTLESS: &str = "kind: conventional, capacity: 24MiB";
const CODED: &str = "protect: immutable-a, failure_rate: 1e-3";

fn assert_parity_is_right(fs: &mut Filesystem) {
    let report = fs.scrub().unwrap();
    assert!(
        report.is_whole() && report.repaired_groups + report.repaired_sectors == 0,
        "{report:?}"
    );
}

#[test]
fn an_attribute_sets_the_class_and_directories_pass_it_on() {
    let env = TestEnv::formatted(WEAK, "protect: immutable-a");
    let mut fs = env.mount();
    let folder = fs.mkdir(Ino::ROOT, b"folder", ACCESS).unwrap().ino;
    assert_eq!(
        (fs.xattr(folder, NAME).unwrap(), fs.list_xattrs(folder).unwrap().len()),
        (b"immutable-a".into(), 0)
    );
    fs.set_xattr(folder, NAME, b"mutable\n", SetXattr::Create).unwrap();
    let inner = fs.mkdir(folder, b"inner", ACCESS).unwrap().ino;
    let file = fs.create(inner, b"file", ACCESS).unwrap();
    assert_eq!(
        (file.class, fs.list_xattrs(file.ino).unwrap()),
        (Class::Mutable, vec![NAME.into()])
    );
    assert!(matches!(fs.set_xattr(folder, NAME, b"none", SetXattr::Create), Err(Error::Exists)));
    assert!(matches!(
        fs.set_xattr(folder, NAME, b"raid", SetXattr::Either),
        Err(Error::Invalid(_))
    ));
    fs.remove_xattr(file.ino, NAME).unwrap();
    assert_eq!(fs.attributes(file.ino).unwrap().class, Class::ImmutableA);
}

#[test]
fn a_file_keeps_its_data_holes_and_reservation_in_every_class() {
    let env = TestEnv::formatted(WEAK, "");
    let mut fs = env.mount();
    let (mut data, at) = (pattern(1, 1100 * BLOCK + 17), |block: u64| block * BLOCK as u64);
    let ino = put(&mut fs, "file", &data);
    fs.allocate(ino, at(20), at(300), Allocate::PunchHole).unwrap();
    data[20 * BLOCK..320 * BLOCK].fill(0);
    fs.allocate(ino, at(2000), at(500), Allocate::Reserve { keep_size: true }).unwrap();
    for class in [Class::ImmutableA, Class::ImmutableB, Class::Mutable, Class::None] {
        fs.set_class(ino, class).unwrap();
        fs.drop_cached_data().unwrap();
        assert!(contents(&mut fs, ino).unwrap() == data, "{class}");
        assert_eq!(fs.next_data(ino, 0).unwrap(), Some(0..at(20)));
        assert_eq!(fs.next_data(ino, at(20)).unwrap(), Some(at(320)..data.len() as u64));
        assert!(fs.attributes(ino).unwrap().blocks >= 801 + 500);
        assert_parity_is_right(&mut fs);
        env.assert_consistent();
    }
    assert_eq!(fs.info().redundant_bytes, 0);
}

#[test]
fn a_move_that_finds_no_space_leaves_the_file_as_it_was() {
    let env = TestEnv::formatted(CONVENTIONAL, CODED);
    let (mut fs, data) = (env.mount(), pattern(1, 700 * BLOCK));
    let ino = put(&mut fs, "file", &data);
    assert!(matches!(fs.set_class(ino, Class::Mutable), Err(Error::NoSpace)));
    assert!(contents(&mut fs, ino).unwrap() == data);
    assert_eq!(fs.attributes(ino).unwrap().class, Class::ImmutableA);
}

#[test]
fn a_file_that_keeps_changing_becomes_mutable() {
    let env = TestEnv::formatted(WEAK, "protect: immutable-b");
    let mut fs = env.mount();
    let mut data = pattern(1, 100 * BLOCK);
    let [changing, growing] = ["changing", "growing"].map(|name| put(&mut fs, name, &data));
    for update in 0..16 {
        fs.sync().unwrap();
        assert_eq!(fs.attributes(changing).unwrap().class, Class::ImmutableB);
        data[update * 9000] ^= 1;
        fs.write(changing, update as u64 * 9000, &data[update * 9000..][..1]).unwrap();
        fs.write(growing, (data.len() + update) as u64, b"x").unwrap();
        for ino in [changing, growing] {
            fs.finish_writing(ino).unwrap();
        }
    }
    let classes = [changing, growing].map(|ino| fs.attributes(ino).unwrap().class);
    assert_eq!(classes, [Class::Mutable, Class::ImmutableB]);
    assert!(contents(&mut fs, changing).unwrap() == data);
}

#[test]
fn synced_appends_keep_whole_groups_and_read_nothing() {
    let env = TestEnv::formatted(FAULTLESS, CODED);
    let mut fs = env.mount();
    let (ino, data) = (put(&mut fs, "log", &[]), pattern(1, 500 * BLOCK));
    fs.sync().unwrap();
    let reads = env.drives.counters().reads;
    for (index, piece) in data.chunks(30_000).enumerate() {
        fs.write(ino, index as u64 * 30_000, piece).unwrap();
        fs.sync().unwrap();
        assert_eq!(fs.info().deferred_groups, 0);
    }
    assert_eq!(env.drives.counters().reads, reads);
    assert_eq!(fs.attributes(ino).unwrap().blocks, 2 * 255);
    assert_parity_is_right(&mut fs);
}

#[test]
fn an_update_is_synced_at_once_and_encoded_later_the_cheaper_way() {
    // Old and new data and the old parity, or all of the data, as far as the cache lacks them.
    for (updated, read) in [(50, 50 + 5), (200, 250 - 200)] {
        let env = TestEnv::formatted(FAULTLESS, CODED);
        let mut fs = env.mount();
        let ino = put(&mut fs, "file", &pattern(1, 250 * BLOCK));
        fs.sync().unwrap();
        fs.drop_cached_data().unwrap();
        let before = env.drives.counters().bytes_read;
        let blocks_read = || (env.drives.counters().bytes_read - before).as_usize() / BLOCK;
        fs.write(ino, 10 * BLOCK as u64, &pattern(2, updated * BLOCK)).unwrap();
        fs.sync().unwrap();
        assert_eq!((blocks_read(), fs.info().deferred_groups), (0, 1));
        fs.idle(Time::seconds(1)).unwrap();
        assert_eq!((blocks_read(), fs.info().deferred_groups), (read, 0));
        assert_eq!(fs.attributes(ino).unwrap().blocks, 255);
        assert_parity_is_right(&mut fs);
    }
}

#[test]
fn zero_tails_spare_even_a_file_of_zeros() {
    for class in ["immutable-b", "mutable"] {
        let env = TestEnv::formatted(WEAK, &format!("protect: {class}"));
        let (mut fs, data) = (env.mount(), vec![0; 2000 * BLOCK]);
        let ino = put(&mut fs, "zeros", &data);
        fs.drop_cached_data().unwrap();
        let before = env.drives.counters().soft_failures;
        assert!(contents(&mut fs, ino).unwrap() == data);
        // Plain sectors would give 20.
        assert!(env.drives.counters().soft_failures - before < 3, "{class}");
    }
}

#[test]
fn a_full_filesystem_takes_updates_and_gives_all_its_space_back() {
    let zoned = "kind: host-managed, capacity: 8MiB, zone_size: 128KiB, conventional_zones: 24";
    for drive in [CONVENTIONAL, SHINGLED, zoned] {
        for class in ["immutable-a", "immutable-b", "mutable"] {
            let env = TestEnv::formatted(drive, &format!("protect: {class}, failure_rate: 1e-3"));
            let mut fs = env.mount();
            let size = fill(&mut fs, "file");
            let ino = fs.lookup(Ino::ROOT, b"file").unwrap().ino;
            for update in 0..40 {
                let written = fs.write(ino, size / 40 * update, &[1; 5000]);
                assert_eq!(written.unwrap(), 5000, "{class} on {drive}");
            }
            fs.truncate(ino, size - 100_000).unwrap();
            assert_parity_is_right(&mut fs);
            fs.truncate(ino, 0).unwrap();
            fs.sync().unwrap();
            let info = fs.info();
            assert_eq!(info.usage.available_bytes + info.annexed_bytes, info.usage.total_bytes);
            env.assert_consistent();
        }
    }
}

#[test]
fn the_last_block_of_the_largest_file_is_protected_too() {
    for class in ["immutable-a", "immutable-b", "mutable"] {
        let options = format!("protect: {class}, failure_rate: 0.1, codeword: 40");
        let env = TestEnv::formatted(FAULTLESS, &options);
        let (mut fs, offset, mut read) = (env.mount(), i64::MAX as u64 - 3, [0; 3]);
        let ino = put(&mut fs, "file", b"start");
        fs.write(ino, offset, b"end").unwrap();
        fs.drop_cached_data().unwrap();
        fs.read(ino, offset, &mut read).unwrap();
        assert_eq!(&read, b"end");
        fs.allocate(ino, 1, offset - 1, Allocate::PunchHole).unwrap();
        assert_parity_is_right(&mut fs);
        env.assert_consistent();
    }
}
