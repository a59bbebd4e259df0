//! Damage that comes in runs: bursts of bad sectors, and zones that fail.

use smrlab_drive::FaultKind;
use smrlab_fs::{Error, Filesystem, Ino, MountOptions};
use smrlab_units::{Bytes, Lba, Seed};

use crate::env::*;

const MIB: u64 = 1 << 20;
const FOUR_ZONES: &str =
    "kind: host-managed, capacity: 24MiB, zone_size: 1MiB, conventional_zones: 4";
/// Its sites of the superblock are at blocks 0 and 1044.
const PLAIN: &str = "kind: conventional, capacity: 512MiB";
const FAR_SITE: u64 = 1044 * BLOCK as u64;

fn name(file: u64) -> String {
    format!("{file:0100}")
}

/// Adds these files, with a commit after every `per_commit` and at the end.
fn add(fs: &mut Filesystem, files: std::ops::Range<u64>, per_commit: u64) {
    for file in files {
        put(fs, &name(file), &pattern(file, if file % 40 == 0 { 5000 } else { 0 }));
        if file % per_commit == 0 {
            fs.sync().unwrap();
        }
    }
    fs.sync().unwrap();
}

#[track_caller]
fn assert_has(fs: &mut Filesystem, files: u64) {
    assert_eq!(fs.read_dir(Ino::ROOT, 0, usize::MAX).unwrap().len() as u64, files);
    for file in 0..files {
        let data = get(fs, &name(file)).unwrap();
        assert!(data == pattern(file, if file % 40 == 0 { 5000 } else { 0 }), "file {file}");
    }
}

fn mount(env: &TestEnv, keys: &str) -> smrlab_fs::Result<Filesystem> {
    let options: MountOptions = serde_yaml::from_str(&format!("{{{keys}}}")).unwrap();
    Filesystem::mount(env.client(), &options)
}

fn damage(env: &TestEnv, kind: FaultKind, start: u64, length: u64) {
    let mut fault = smrlab_drive::Fault::from(kind);
    (fault.start, fault.length) = (Some(Bytes(start)), Some(Bytes(length)));
    env.drives.drive(0).inject(fault).unwrap();
}

/// The bytes that hold metadata and nothing else, as starts and ends.
fn metadata_of(fs: &mut Filesystem, env: &TestEnv) -> Vec<(u64, u64)> {
    let blocks = env.client().capacity().0 * env.client().sector_size().bytes().0 / BLOCK as u64;
    let slices = fs.occupancy(blocks as usize);
    let mut runs: Vec<(u64, u64)> = Vec::new();
    for (start, _) in (0..).step_by(BLOCK).zip(slices).filter(|(_, slice)| slice.metadata > 0) {
        match runs.last_mut() {
            Some((_, end)) if *end == start => *end += BLOCK as u64,
            _ => runs.push((start, start + BLOCK as u64)),
        }
    }
    runs
}

/// Each burst is followed by a scrub and more files, so that the next meets another tree.
fn sweep(seed: Seed, bursts: u64) {
    let drives = [
        "kind: conventional, capacity: 32MiB",
        "kind: conventional, capacity: 32MiB, sector_size: 512",
        "kind: caveat-scriptor, capacity: 64MiB, unshingled: 4MiB",
        "kind: caveat-scriptor, capacity: 96MiB, unshingled: 4MiB, dnor: 0, did: 40",
        "kind: host-managed, capacity: 96MiB, zone_size: 4MiB, conventional_zones: 1",
        "kind: host-managed, capacity: 64MiB, zone_size: 256KiB, conventional_zones: 16",
    ];
    let classes = ["immutable-a", "immutable-b, failure_rate: 1e-2", "mutable"];
    let mut grown = 0;
    for (index, drive) in (0..).zip(drives) {
        let (seed, class) = (seed.with(index), classes[(seed.0 + index) as usize % 3]);
        let env = TestEnv::formatted(drive, &format!("protect: {class}"));
        let (mut fs, mut files) = (env.mount(), 0);
        for burst in (0..bursts).map(|burst| seed.with(burst)) {
            let below = |what, limit: u64| burst.named(what).0 % limit;
            let more = 1 + below("files", 9000 / bursts);
            add(&mut fs, files..files + more, 1 + below("commits", 200));
            files += more;
            let runs = metadata_of(&mut fs, &env);
            let (first, end) = runs[below("run", runs.len() as u64) as usize];
            // Some bursts start on the first superblock, and some in the middle of a block.
            let start =
                first + below("start", end - first + MIB / 4).saturating_sub(MIB / 4) / 512 * 512;
            let length = [MIB, MIB, 1 + below("length", MIB)][below("long", 3) as usize];
            let kind = [FaultKind::Unreadable, FaultKind::Corruption][below("kind", 2) as usize];
            env.power_cut();
            damage(&env, kind, start, length.min(end - start));

            assert_eq!(env.fsck().problems, [""; 0], "{drive}, {class}: {length} from {start}");
            fs = env.mount();
            assert!(fs.scrub().unwrap().is_whole());
        }
        assert_has(&mut fs, files);
        grown += u32::from(fs.info().annexed_bytes > 0);
    }
    assert!(grown >= 3, "few trees outgrew their first place");
}

#[test]
fn a_protected_filesystem_loses_nothing_to_a_burst_in_its_metadata() {
    sweep(Seed(0), 8);
}

#[test]
#[ignore = "takes minutes"]
fn a_protected_filesystem_loses_nothing_to_many_bursts() {
    (1..=3).for_each(|seed| sweep(Seed(seed), 60));
}

#[test]
fn a_drive_too_small_to_keep_copies_apart_says_so() {
    let warnings = |drive| TestEnv::formatted(drive, "protect: mutable").mount().info().warnings;
    assert!(warnings(SHINGLED)[0].contains("less than 3MiB"), "{:?}", warnings(SHINGLED));
    assert_eq!(warnings("capacity: 24MiB"), [""; 0]);
}

#[test]
fn after_a_power_cut_the_loss_of_a_site_costs_single_copies_one_commit_at_most_and_is_told() {
    for (files, site) in [(4, 0), (5, 0), (4, FAR_SITE), (5, FAR_SITE)] {
        let env = TestEnv::formatted(PLAIN, "");
        add(&mut env.mount(), 0..files, 1);
        damage(&env, FaultKind::Unreadable, site, 4 * BLOCK as u64);
        // The mount makes commit 2, and the first site has the even commits.
        let is_lost = (files % 2 == 0) == (site == 0);
        assert_has(&mut mount(&env, "read_only: true").unwrap(), files - u64::from(is_lost));
        assert!(env.fsck().problems[0].contains("may be lost") && mount(&env, "").is_err());
    }
}

#[test]
fn after_an_unmount_one_site_of_the_superblock_is_enough() {
    for site in [0, FAR_SITE] {
        let env = TestEnv::formatted(PLAIN, "");
        let mut fs = env.mount();
        add(&mut fs, 0..5, 1);
        fs.unmount().unwrap();
        damage(&env, FaultKind::Unreadable, site, 4 * BLOCK as u64);
        let report = env.fsck();
        assert_eq!((report.problems.len(), report.notes.len()), (0, 4), "{report:?}");
        let mut fs = env.mount();
        assert_has(&mut fs, 5);
        assert!(fs.info().warnings[0].contains("scrub"));
        // The mount has written one half of the site already.
        assert_eq!(fs.scrub().unwrap().repaired_metadata, 2);
        assert_eq!(env.mount().info().warnings, [""; 0]);
    }
}

#[test]
fn falling_back_to_an_older_commit_is_never_silent() {
    for is_zeroed in [false, true] {
        let env = TestEnv::formatted(PLAIN, "");
        let mut fs = env.mount();
        add(&mut fs, 0..5, 1);
        let newest = fs.info().generation % 2 * 2;
        for block in [newest, 1044 + newest] {
            match is_zeroed {
                true => env.client().write(Lba(block), &[0; 2 * BLOCK]).unwrap(),
                false => {
                    damage(&env, FaultKind::Unreadable, block * BLOCK as u64, 2 * BLOCK as u64)
                }
            }
        }
        assert!(env.fsck().problems[0].contains("may be lost"));
        assert!(mount(&env, "").err().unwrap().to_string().contains("roll_back"));
        for keys in ["read_only: true", "roll_back: true"] {
            let mut fs = mount(&env, keys).unwrap();
            assert!(fs.info().warnings[0].contains("may be lost"));
            assert_has(&mut fs, 4);
        }
        let report = env.fsck();
        assert_eq!((report.problems, report.notes), (vec![], vec![]));
    }
}

#[test]
fn a_commit_that_reached_one_site_is_copied_to_the_other_before_its_space_is_reused() {
    let env = TestEnv::formatted(PLAIN, "");
    let mut fs = env.mount();
    add(&mut fs, 0..1, 1);
    assert_eq!(fs.info().generation % 2, 1, "the second site has the odd commits");
    drop(env.mount());
    damage(&env, FaultKind::Unreadable, FAR_SITE, 4 * BLOCK as u64);
    assert_has(&mut mount(&env, "read_only: true").unwrap(), 1);
}

#[test]
fn a_filesystem_without_superblocks_is_damaged_and_not_blank() {
    for is_zeroed in [false, true] {
        let env = TestEnv::formatted(PLAIN, "");
        add(&mut env.mount(), 0..100, 1);
        for (block, blocks) in [(0, 70), (1044, 4)] {
            match is_zeroed {
                true => env.client().write(Lba(block), &vec![0; blocks * BLOCK]).unwrap(),
                false => damage(
                    &env,
                    FaultKind::Unreadable,
                    block * BLOCK as u64,
                    (blocks * BLOCK) as u64,
                ),
            }
        }
        assert!(matches!(mount(&env, ""), Err(Error::Damaged(_))));
        assert_eq!(env.fsck().problems.len(), 1);
        assert!(!smrlab_fs::is_blank(env.client()).unwrap());
    }
    for drive in EVERY_KIND {
        assert!(smrlab_fs::is_blank(TestEnv::new(drive).client()).unwrap());
    }
}

#[test]
fn mkfs_leaves_no_site_of_an_earlier_filesystem_to_be_found() {
    let env = TestEnv::formatted("capacity: 32MiB", "");
    add(&mut env.mount(), 0..9, 1);
    env.mkfs("protect: mutable").unwrap();
    damage(&env, FaultKind::Unreadable, 0, 16 * BLOCK as u64);
    assert_has(&mut env.mount(), 0);

    let env = TestEnv::formatted(FOUR_ZONES, "");
    add(&mut env.mount(), 0..9, 1);
    env.drives.drive(0).inject(FaultKind::ReadOnlyZone.in_zone(0)).unwrap();
    env.mkfs("").unwrap();
    assert_has(&mut env.mount(), 0);
}

#[test]
fn conventional_zones_that_turn_read_only_cost_nothing_while_one_works() {
    for (order, remounts) in [([0, 1, 2, 3], false), ([1, 3, 0, 2], true), ([2, 0, 3, 1], false)] {
        let env = TestEnv::formatted(FOUR_ZONES, "");
        let mut fs = env.mount();
        for (files, zone) in (0..).step_by(300).zip(order) {
            add(&mut fs, files..files + 300, 3);
            env.drives.drive(0).inject(FaultKind::ReadOnlyZone.in_zone(zone)).unwrap();
            assert_eq!(env.fsck().problems, [""; 0]);
            if remounts && files < 900 {
                fs = env.mount();
            }
        }
        assert!(mount(&env, "").err().unwrap().to_string().contains("read-only"));
        assert_has(&mut mount(&env, "read_only: true").unwrap(), 1200);
    }
}

#[test]
fn a_protected_filesystem_survives_any_conventional_zone_going_offline() {
    for zone in 0..4 {
        let env = TestEnv::formatted(FOUR_ZONES, "protect: immutable-a");
        let mut fs = env.mount();
        add(&mut fs, 0..600, 7);
        env.drives.drive(0).inject(FaultKind::OfflineZone.in_zone(zone)).unwrap();
        assert_has(&mut mount(&env, "read_only: true").unwrap(), 600);
        add(&mut fs, 600..900, 3);
        assert_has(&mut env.mount(), 900);
        assert_eq!(env.fsck().problems, [""; 0]);
    }
}

#[test]
fn a_lent_zone_that_turns_read_only_and_blocks_that_refuse_writes_are_avoided() {
    let drive = "kind: host-managed, capacity: 24MiB, zone_size: 256KiB, conventional_zones: 4";
    let env = TestEnv::formatted(drive, "");
    let mut fs = env.mount();
    damage(&env, FaultKind::WriteError, 20 * BLOCK as u64, 9 * BLOCK as u64);
    add(&mut fs, 0..6000, 50);
    for extent in fs.space_map().unwrap().annexed.iter().step_by(3) {
        let zone = (extent.start.0 / 64) as u32;
        env.drives.drive(0).inject(FaultKind::ReadOnlyZone.in_zone(zone)).unwrap();
    }
    assert!(fs.info().annexed_bytes > 0);
    add(&mut fs, 6000..8000, 20);
    assert_has(&mut env.mount(), 8000);
    assert_eq!(env.fsck().problems, [""; 0]);
}
