//! Strategies that a mount replaces.

use smrlab_fs::{Error, Filesystem, Ino, LogsName};
use smrlab_units::Seed;

use crate::env::*;

/// 144 sequential zones of 32 blocks, which is enough for nine logs.
const MANY_ZONES: &str =
    "kind: host-managed, capacity: 20MiB, zone_size: 128KiB, conventional_zones: 16";

fn mount(env: &TestEnv, options: &str) -> smrlab_fs::Result<Filesystem> {
    let options = serde_yaml::from_str(&format!("{{cache: 1MiB, {options}}}")).unwrap();
    Filesystem::mount(env.client(), &options)
}

fn names(fs: &Filesystem) -> [&'static str; 3] {
    let options = fs.info().options;
    [options.allocator.as_str(), options.cleaner.as_str(), options.logs.as_str()]
}

/// Overwrites `writes` random blocks of the file, and of its `expected` contents.
fn overwrite(fs: &mut Filesystem, ino: Ino, expected: &mut [u8], writes: u64, seed: Seed) {
    for index in 0..writes {
        let draw = seed.with(index).0;
        let at = draw as usize % (expected.len() / BLOCK) * BLOCK;
        expected[at..at + BLOCK].fill((draw >> 32) as u8);
        assert_eq!(fs.write(ino, at as u64, &expected[at..at + BLOCK]).unwrap(), BLOCK);
    }
}

#[test]
fn a_mount_replaces_strategies_for_good_unless_it_is_read_only() {
    for drive in EVERY_KIND {
        let env = TestEnv::formatted(drive, "cleaner: oldest");
        let fs = mount(&env, "read_only: true, cleaner: none").unwrap();
        assert_eq!(names(&fs), ["batch-fit", "none", "hot-cold"]);
        let fs = mount(&env, "allocator: next-fit, logs: single").unwrap();
        assert_eq!((names(&fs), fs.commits()), (["next-fit", "oldest", "single"], 1));
        env.power_cut();
        let fs = mount(&env, "logs: single").unwrap();
        assert_eq!((names(&fs), fs.commits()), (["next-fit", "oldest", "single"], 0));
        env.assert_consistent();
    }
}

#[test]
fn the_new_allocator_places_the_next_file() {
    let first_free = |options| {
        let env = TestEnv::formatted(SHINGLED, "allocator: first-fit");
        let mut fs = env.mount();
        (0..2).for_each(|file| _ = put(&mut fs, &file.to_string(), &[1; 40 * BLOCK]));
        fs.unlink(Ino::ROOT, b"0").unwrap();
        fs.unmount().unwrap();
        let mut fs = mount(&env, options).unwrap();
        put(&mut fs, "new", &[1; BLOCK]);
        fs.space_map().unwrap().free[0].start.0
    };
    assert_eq!([first_free(""), first_free("allocator: worst-fit")], [257, 256]);
}

#[test]
fn a_full_filesystem_takes_overwrites_with_any_other_logs() {
    for made_with in ["single", "per-source"] {
        let env = TestEnv::formatted(MANY_ZONES, &format!("logs: {made_with}"));
        let mut fs = mount(&env, "").unwrap();
        fill(&mut fs, "file");
        let (ino, first) = (fs.lookup(Ino::ROOT, b"file").unwrap().ino, fs.info().logs_kept);
        let mut expected = contents(&mut fs, ino).unwrap();
        fs.unmount().unwrap();
        for (turn, logs) in (0..).zip(LogsName::all()) {
            let mut fs = mount(&env, &format!("logs: {logs}")).unwrap();
            let info = fs.info();
            assert_eq!(info.logs_kept, info.logs_wanted.min(first), "{logs} after {made_with}");
            assert_eq!(info.shortage_of_logs().is_some(), info.logs_wanted > first);
            overwrite(&mut fs, ino, &mut expected, 300, Seed(turn));
            assert!(fs.unmount().unwrap().cleaned_blocks > 0, "{logs} after {made_with}");
            env.assert_consistent();
        }
        let mut fs = mount(&env, "").unwrap();
        assert!(contents(&mut fs, ino).unwrap() == expected);
        fs.truncate(ino, expected.len() as u64 / 2).unwrap();
        fs.unmount().unwrap();
        assert_eq!(mount(&env, "logs: per-source").unwrap().info().logs_kept, 8);
    }
}

#[test]
fn a_filesystem_that_was_filled_without_a_cleaner_can_be_emptied_with_one() {
    for drive in [SHINGLED, MANY_ZONES] {
        let env = TestEnv::formatted(drive, "cleaner: none");
        let mut fs = env.mount();
        let size = fill(&mut fs, "file");
        fs.unmount().unwrap();
        let mut fs = mount(&env, "cleaner: greedy").unwrap();
        let ino = fs.lookup(Ino::ROOT, b"file").unwrap().ino;
        assert!(matches!(fs.write(ino, size, &[1; BLOCK]), Err(Error::NoSpace)), "{drive}");
        fs.truncate(ino, size / 2).unwrap();
        let mut expected = contents(&mut fs, ino).unwrap();
        overwrite(&mut fs, ino, &mut expected, 3000, Seed(1));
        assert!(contents(&mut fs, ino).unwrap() == expected);
        fs.unmount().unwrap();
        env.assert_consistent();
    }
}
