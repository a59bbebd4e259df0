//! A full filesystem takes overwrites, writes into reserved space and deletes, and says that it is
//! full only when it is.

use std::panic::{self, AssertUnwindSafe};

use smrlab_fs::{
    Allocate, AllocatorName, CleanerName, Error, Filesystem, Ino, LogsName, MountOptions,
};
use smrlab_units::{Bytes, Seed};

use crate::env::*;

const RESERVE: Allocate = Allocate::Reserve { keep_size: false };

/// Drives with the least room for metadata that `mkfs` accepts, one for each way in which it grows.
const CRAMPED: [&str; 4] = [
    "kind: conventional",
    "kind: caveat-scriptor, unshingled: 1MiB, dnor: 6, did: 16",
    "kind: caveat-scriptor, unshingled: 1MiB, dnor: 2, did: 300",
    "kind: host-managed, zone_size: 512KiB, conventional_zones: 2",
];

fn pick<T: Clone>(seed: Seed, what: &str, choices: &[T]) -> T {
    choices[seed.named(what).0 as usize % choices.len()].clone()
}

/// The keys of a drive and of `mkfs`. The kinds of drive and the classes take turns.
fn configuration(number: u64) -> (String, String) {
    let seed = Seed(number);
    let (metadata, capacity) =
        (pick(seed, "metadata", &[1, 1, 2]), pick(seed, "size", &[12, 16, 24]));
    let (dnor, did) = pick(seed, "did", &[(0, 1), (6, 16), (0, 9), (3, 64), (6, 200), (40, 512)]);
    let zone = pick(seed, "zone", &[64, 128, 256, 1024]);
    let shingled =
        format!("kind: caveat-scriptor, unshingled: {metadata}MiB, dnor: {dnor}, did: {did}");
    let zoned = format!(
        "kind: host-managed, zone_size: {zone}KiB, conventional_zones: {}",
        metadata * 1024 / zone
    );
    let managed =
        "kind: drive-managed, track_size: 32KiB, band_size: 256KiB, media_cache_size: 1MiB";
    let plain = pick(seed, "plain", &["kind: conventional", "sector_size: 512", managed]);
    let kind = [&shingled, &zoned, &shingled, &zoned, plain][number as usize % 5];
    let cleaners: Vec<_> = CleanerName::all().filter(|it| it.as_str() != "none").collect();
    let options = format!(
        "allocator: {}, cleaner: {}, logs: {}, cleaning: {}, protect: {}",
        pick(seed, "allocator", &AllocatorName::all().collect::<Vec<_>>()),
        pick(seed, "cleaner", &cleaners),
        pick(seed, "logs", &LogsName::all().collect::<Vec<_>>()),
        pick(seed, "cleaning", &["whole", "partial"]),
        [
            "none",
            "immutable-a, codeword: 40, failure_rate: 1e-3",
            "none",
            "immutable-b, failure_rate: 1e-2",
            "none, failure_rate: 1e-3",
            "mutable",
        ][number as usize % 6],
    );
    (format!("{kind}, capacity: {capacity}MiB"), options)
}

fn name(file: u64) -> Vec<u8> {
    format!("{file:0120}").into_bytes()
}

/// Adds files of `size` until there is no space or `limit` have been made. Returns how many exist.
fn add_files(fs: &mut Filesystem, first: u64, limit: u64, size: usize) -> u64 {
    for file in first..first + limit {
        let ino = match fs.create(Ino::ROOT, &name(file), ACCESS) {
            Err(Error::NoSpace) => return file,
            made => made.unwrap().ino,
        };
        match fs.write(ino, 0, &pattern(file, size)) {
            Err(Error::NoSpace) => return file + 1,
            written => _ = written.unwrap(),
        }
        fs.finish_writing(ino).unwrap();
    }
    first + limit
}

#[track_caller]
fn assert_says_full(fs: &Filesystem) {
    // A protected block needs its tail sectors and its parity too.
    assert!(fs.usage().available_bytes < 32 * BLOCK as u64, "{:?}", fs.info());
}

/// Returns whether `mkfs` accepted the configuration.
fn stay_full(number: u64, operations: u64) -> bool {
    let ((drive, options), seed) = (configuration(number), Seed(number).named("work"));
    let env = TestEnv::new(&drive);
    match env.mkfs(&options) {
        Err(Error::UnsuitableDrive(_)) => return false,
        made => made.unwrap(),
    }
    let cache = Bytes::mib(pick(seed, "cache", &[1, 4, 64]));
    let mut fs = env.mount_with(cache).unwrap();
    let blocks = (fs.usage().available_bytes as usize / BLOCK / 6).max(1);
    let mut expected = [pattern(1, blocks * BLOCK), vec![0; blocks * BLOCK]];
    let files = [put(&mut fs, "written", &expected[0]), put(&mut fs, "reserved", &[])];
    fs.allocate(files[1], 0, (blocks * BLOCK) as u64, RESERVE).unwrap();
    let rest = put(&mut fs, "rest", &[]);
    let mut made = add_files(&mut fs, 0, pick(seed, "files", &[50, 400, 3000]), 100);
    append_until_full(&mut fs, rest);
    made = add_files(&mut fs, made, 5000, 0);
    assert_says_full(&fs);

    let mut deleted = 0;
    for draw in (0..operations).map(|operation| seed.with(operation)) {
        let below = |what, limit: usize| draw.named(what).0 as usize % limit;
        match below("kind", 200) {
            0 => {
                fs.sync().unwrap();
                env.power_cut();
                fs = env.mount_with(cache).unwrap();
            }
            1..6 => fs.sync().unwrap(),
            6..12 if deleted < made => {
                fs.unlink(Ino::ROOT, &name(deleted)).unwrap();
                deleted += 1;
                made = add_files(&mut fs, made, 2, 100);
                append_until_full(&mut fs, rest);
            }
            kind => {
                let start = below("block", blocks) * BLOCK + [0, 0, 700][below("offset", 3)];
                let length =
                    [BLOCK, BLOCK, BLOCK, 50, 40 * BLOCK][below("length", 5).min(3 + kind / 190)];
                let part = &mut expected[kind % 2][start..(start + length).min(blocks * BLOCK)];
                draw.fill(part);
                let written = fs.write(files[kind % 2], start as u64, part);
                assert_eq!(written.as_ref().ok(), Some(&part.len()), "{written:?} {:?}", fs.info());
            }
        }
    }
    for (ino, data) in files.into_iter().zip(expected) {
        assert!(contents(&mut fs, ino).unwrap() == data);
    }
    fs.sync().unwrap();
    env.assert_consistent();
    (deleted..made).for_each(|file| fs.unlink(Ino::ROOT, &name(file)).unwrap());
    [&b"written"[..], b"reserved", b"rest"]
        .into_iter()
        .for_each(|it| fs.unlink(Ino::ROOT, it).unwrap());
    fs.unmount().unwrap();
    env.assert_consistent();
    true
}

/// Runs configurations until `mkfs` has accepted `count`.
fn stay_full_in(count: usize, operations: u64) {
    let mut failed = Vec::new();
    let run = |&number: &u64| {
        panic::catch_unwind(AssertUnwindSafe(|| stay_full(number, operations))).unwrap_or_else(
            |_| {
                failed.push(number);
                eprintln!("That was number {number}: {:?}", configuration(number));
                true
            },
        )
    };
    let last = (0..).filter(run).nth(count - 1).unwrap();
    assert_eq!(failed, [0; 0]);
    assert!(last < count as u64 * 5 / 4, "mkfs accepted only {count} of {last}");
}

#[test]
fn a_full_filesystem_refuses_no_overwrite_no_reserved_write_and_no_delete() {
    stay_full_in(24, 400);
    // In this one, partial cleaning has fenced the only holes that are worth joining.
    assert!(stay_full(92, 600));
}

#[test]
#[ignore = "takes minutes"]
fn many_full_filesystems_refuse_no_overwrite_no_reserved_write_and_no_delete() {
    stay_full_in(200, 600);
}

#[test]
fn a_full_filesystem_has_room_for_every_block_to_become_an_extent() {
    for drive in CRAMPED {
        let env = TestEnv::formatted(&format!("{drive}, capacity: 80MiB"), "");
        let mut options = MountOptions::default();
        options.dataless = true;
        let mut fs = Filesystem::mount(env.client(), &options).unwrap();
        let (ino, promised) = (fs.create(Ino::ROOT, b"all", ACCESS).unwrap().ino, fs.usage());
        let size = fs.write_dataless(ino, 0, u64::from(u32::MAX)).unwrap();
        assert!(
            size > 48 << 20 && size.abs_diff(promised.available_bytes) < 1 << 20,
            "{drive}: {size}"
        );
        assert_eq!(fs.info().annexed_bytes, 0);
        for offset in (0..size).step_by(2 * BLOCK) {
            assert_eq!(fs.write_dataless(ino, offset, BLOCK as u64).unwrap(), BLOCK as u64);
        }
        fs.sync().unwrap();
        assert!(fs.info().annexed_bytes > 0, "{drive}: {:?}", fs.info());
        env.assert_consistent();
    }
}

#[test]
fn small_files_fill_the_whole_drive_and_deleting_them_empties_it() {
    for drive in CRAMPED {
        let env = TestEnv::formatted(&format!("{drive}, capacity: 32MiB"), "");
        let mut fs = env.mount();
        let empty = fs.usage();
        let files = add_files(&mut fs, 0, u64::from(u32::MAX), 100);
        assert_says_full(&fs);
        assert!(files * BLOCK as u64 > empty.available_bytes / 2, "{drive}: {files} files");
        fs.unmount().unwrap();
        env.assert_consistent();

        let mut fs = env.mount();
        // Scattered deletes leave a few live nodes in every metadata extent.
        let scattered = (0..7).flat_map(|first| (first..files).step_by(7));
        for (count, file) in scattered.enumerate() {
            fs.unlink(Ino::ROOT, &name(file)).unwrap();
            if count % 20 == 0 {
                fs.sync().unwrap();
            }
        }
        fs.sync().unwrap();
        // Commits sweep through guarded runs, so the last nodes may keep one extent of those.
        let kept = fs.info().annexed_bytes;
        assert!(kept == 0 || (drive == CRAMPED[1] && kept < 4 << 20), "{drive}: {kept}");
        assert!(fs.usage().available_bytes + kept >= empty.available_bytes, "{drive}");
        env.assert_consistent();
    }
}

#[test]
fn without_a_cleaner_a_tree_that_cannot_grow_leaves_no_space_either() {
    let drive = "kind: host-managed, capacity: 5MiB, zone_size: 1MiB, conventional_zones: 1";
    let env = TestEnv::formatted(drive, "cleaner: none");
    let mut fs = env.mount();
    put(&mut fs, "half", &pattern(1, 400 * BLOCK));
    add_files(&mut fs, 0, u64::from(u32::MAX), 0);
    assert_eq!((fs.usage().available_bytes, fs.usage().available_inodes), (0, 0));
}

#[test]
fn mkfs_refuses_a_footer_that_leaves_the_cleaner_no_room() {
    let drive = "kind: caveat-scriptor, capacity: 8MiB, unshingled: 1MiB, did: 600";
    let env = TestEnv::new(drive);
    assert!(matches!(env.mkfs(""), Err(Error::UnsuitableDrive(_))));
    env.mkfs("cleaner: none").unwrap();
}
