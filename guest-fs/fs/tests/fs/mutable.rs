//! `mutable` files whose written runs have tail sectors of their own.

use std::ops::Range;

use smrlab_drive::Fault;
use smrlab_fs::{Allocate, Class, Error, Filesystem, Ino, LogsName};
use smrlab_units::{Bytes, Seed};

use crate::env::*;

const DRIVE: &str = "kind: conventional, capacity: 32MiB";
const MUTABLE: &str = "protect: mutable";

/// A file, and what it should hold.
struct File {
    fs: Filesystem,
    ino: Ino,
    data: Vec<u8>,
    writes: u64,
}

impl File {
    fn new(mut fs: Filesystem, blocks: usize) -> Self {
        let data = pattern(0, blocks * BLOCK);
        let ino = put(&mut fs, "file", &data);
        fs.sync().unwrap();
        Self { fs, ino, data, writes: 0 }
    }

    fn write(&mut self, blocks: Range<usize>) {
        self.write_bytes(blocks.start * BLOCK..blocks.end * BLOCK);
    }

    fn write_bytes(&mut self, bytes: Range<usize>) {
        self.writes += 1;
        let new = pattern(self.writes, bytes.len());
        assert_eq!(self.fs.write(self.ino, bytes.start as u64, &new).unwrap(), new.len());
        self.data.resize(self.data.len().max(bytes.end), 0);
        self.data[bytes].copy_from_slice(&new);
    }

    fn allocate(&mut self, blocks: Range<usize>, how: Allocate) {
        let [offset, length] = [blocks.start, blocks.len()].map(|it| (it * BLOCK) as u64);
        self.fs.allocate(self.ino, offset, length, how).unwrap();
        if how == Allocate::PunchHole {
            self.data
                .iter_mut()
                .take(blocks.end * BLOCK)
                .skip(blocks.start * BLOCK)
                .for_each(|it| *it = 0);
        }
    }

    fn forget(&mut self) {
        self.fs.sync().unwrap();
        self.fs.drop_cached_data().unwrap();
    }

    fn holds(&mut self, blocks: Range<usize>) -> bool {
        let mut read = vec![0; blocks.len() * BLOCK];
        self.fs.read(self.ino, (blocks.start * BLOCK) as u64, &mut read).unwrap();
        read == self.data[blocks.start * BLOCK..blocks.end * BLOCK]
    }

    /// Checks it as it is cached, and then as it is on the drive.
    #[track_caller]
    fn check(&mut self, env: &TestEnv) {
        assert!(contents(&mut self.fs, self.ino).unwrap() == self.data);
        self.forget();
        assert!(contents(&mut self.fs, self.ino).unwrap() == self.data);
        env.assert_consistent();
    }

    fn tail_sectors(&mut self) -> usize {
        self.fs.sync().unwrap();
        self.fs.info().redundant_bytes as usize / BLOCK
    }
}

/// The read commands of `work`, and the blocks that they asked for.
fn reads(env: &TestEnv, work: impl FnOnce()) -> (u64, usize) {
    let before = env.drives.counters();
    work();
    let after = env.drives.counters();
    (after.reads - before.reads, (after.bytes_read - before.bytes_read).as_usize() / BLOCK)
}

#[test]
fn an_overwrite_reads_nothing_and_each_run_is_read_with_one_command() {
    for logs in LogsName::all() {
        let drive = "kind: host-managed, capacity: 32MiB, zone_size: 1MiB, conventional_zones: 4";
        let env = TestEnv::formatted(drive, &format!("{MUTABLE}, logs: {logs}"));
        let mut file = File::new(env.mount(), 70);
        let runs = [3..11, 16..17, 18..20, 26..45];
        for run in runs.clone() {
            file.forget();
            assert_eq!(reads(&env, || file.write(run)), (0, 0), "{logs}");
        }
        for run in runs.into_iter().chain([11..14, 45..70]) {
            file.forget();
            let sectors = run.len() + run.end.div_ceil(7) - run.start / 7;
            assert_eq!(reads(&env, || assert!(file.holds(run.clone()))), (1, sectors), "{logs}");
        }
        file.check(&env);
    }
}

#[test]
fn a_long_append_leaves_the_earlier_blocks_their_tail_sector() {
    let env = TestEnv::formatted(DRIVE, MUTABLE);
    let mut file = File::new(env.mount(), 10);
    file.write(10..20);
    file.forget();
    assert_eq!(reads(&env, || assert!(file.holds(0..10))), (1, 12));
    assert_eq!(file.tail_sectors(), 4);
}

#[test]
fn tails_per_stripe_keep_the_papers_layout_and_its_read() {
    let env = TestEnv::formatted(DRIVE, "protect: mutable, tails: per-stripe");
    let mut file = File::new(env.mount(), 70);
    file.forget();
    assert_eq!(reads(&env, || file.write(3..11)), (2, 2));
    assert_eq!(file.tail_sectors(), 20);
    file.check(&env);
}

#[test]
fn each_run_costs_a_tail_sector_until_it_is_overwritten() {
    let env = TestEnv::formatted(DRIVE, MUTABLE);
    let mut file = File::new(env.mount(), 70);
    assert_eq!(file.tail_sectors(), 10);
    for block in 0..69 {
        file.write(block..block + 1);
        assert_eq!(file.tail_sectors(), 10 + block + 1 - (block + 1) / 7);
    }
    file.check(&env);
    // This frees more extents than one change may.
    file.write(0..70);
    assert_eq!(file.tail_sectors(), 10);
    file.check(&env);
}

#[test]
fn small_writes_in_order_leave_a_file_as_compact_as_one_large_write() {
    let env = TestEnv::formatted(DRIVE, MUTABLE);
    let mut file = File::new(env.mount(), 0);
    let appends = reads(&env, || {
        for record in 0..112 {
            file.write_bytes(record * 1024..(record + 1) * 1024);
            file.fs.sync().unwrap();
        }
    });
    assert_eq!((appends, file.tail_sectors()), ((0, 0), 4));
    file.check(&env);

    file.write(0..1400);
    file.forget();
    let metadata = file.fs.info().metadata_bytes;
    (0..1400).for_each(|block| file.write(block..block + 1));
    assert_eq!((file.tail_sectors(), file.fs.info().metadata_bytes), (200, metadata));
    file.check(&env);
}

#[test]
fn extra_tails_leave_the_last_quarter_of_the_space_alone() {
    // These have room for two copies of the tree, so that only the tails take space.
    let shingled = "kind: caveat-scriptor, capacity: 7MiB, unshingled: 2MiB";
    let zoned = "kind: host-managed, capacity: 7MiB, zone_size: 128KiB, conventional_zones: 16";
    for drive in [CONVENTIONAL, shingled, zoned] {
        let env = TestEnv::formatted(drive, MUTABLE);
        let fs = env.mount();
        let blocks = fs.usage().total_bytes as usize / BLOCK / 2;
        let mut file = File::new(fs, blocks);
        for block in (0..blocks).map(|it| it * 101 % blocks) {
            let (before, usage) = (file.tail_sectors(), file.fs.usage());
            file.write(block..block + 1);
            let had_room = usage.available_bytes > usage.total_bytes / 4;
            assert!(file.tail_sectors() <= before + usize::from(had_room), "{drive}");
        }
        assert!((blocks / 3..blocks * 3 / 4).contains(&file.tail_sectors()), "{drive}");
        fill(&mut file.fs, "filler");
        let before = file.tail_sectors();
        for block in 0..blocks {
            file.write(block..block + 1);
            file.fs.sync().unwrap();
        }
        assert!(file.tail_sectors() < before, "{drive}");
        file.check(&env);
    }
}

#[test]
fn a_hole_beside_moved_blocks_can_be_reserved_and_written_when_full() {
    let env = TestEnv::formatted(CONVENTIONAL, MUTABLE);
    let mut file = File::new(env.mount(), 21);
    for run in [0..3, 7..9] {
        file.write(run);
        file.fs.sync().unwrap();
    }
    file.write(9..14);
    file.allocate(3..7, Allocate::PunchHole);
    let before = file.fs.attributes(file.ino).unwrap().blocks;
    file.allocate(0..21, Allocate::Reserve { keep_size: true });
    assert_eq!(file.fs.attributes(file.ino).unwrap().blocks, before + 4 + 1);
    file.allocate(0..3, Allocate::PunchHole);
    let filler = fill(&mut file.fs, "filler");
    assert!(filler > 0 && file.fs.usage().available_bytes < 2 * BLOCK as u64);
    for block in 3..7 {
        file.write(block..block + 1);
        file.forget();
    }
    file.check(&env);
}

#[test]
fn the_cache_holds_as_much_of_a_mutable_file_as_of_a_plain_one() {
    for protect in ["none", "mutable"] {
        let env = TestEnv::formatted(DRIVE, &format!("protect: {protect}"));
        // This has room for 768 pages.
        let mut file = File::new(env.mount_with(Bytes::mib(8)).unwrap(), 720);
        assert_eq!(reads(&env, || assert!(file.holds(0..720))), (0, 0), "{protect}");
    }
}

#[test]
fn a_lost_tail_sector_costs_only_its_own_run() {
    let env = TestEnv::formatted(DRIVE, MUTABLE);
    let mut file = File::new(env.mount(), 14);
    let next = file.fs.space_map().unwrap().free[0].start;
    file.write(2..4);
    file.forget();
    let fault = format!("{{fault: unreadable, start: {}B}}", (next.0 as usize + 2) * BLOCK);
    env.drives.drive(0).inject(serde_yaml::from_str::<Fault>(&fault).unwrap()).unwrap();
    assert!(file.holds(0..2) && file.holds(4..14));
    let lost = file.fs.read(file.ino, 3 * BLOCK as u64, &mut [0; 1]);
    assert!(matches!(lost, Err(Error::Damaged(_))), "{lost:?}");
    assert_eq!((env.fsck().problems.len(), file.fs.scrub().unwrap().damaged.len()), (1, 1));
    file.write(2..4);
    assert!(file.fs.scrub().unwrap().is_whole());
    file.check(&env);
}

/// The first run of blocks that are not all zeros, from `block` on, in bytes.
fn next_data(data: &[u8], block: usize) -> Option<Range<u64>> {
    let is_stored = |&block: &usize| data[block * BLOCK..][..BLOCK].iter().any(|&byte| byte != 0);
    let start = (block..data.len() / BLOCK).find(is_stored)?;
    let length = (start..data.len() / BLOCK).take_while(is_stored).count();
    Some((start * BLOCK) as u64..((start + length) * BLOCK) as u64)
}

#[test]
fn a_file_under_small_random_changes_keeps_its_data_and_its_holes() {
    for (seed, drive) in (0..6).map(Seed).zip(EVERY_KIND.repeat(2)) {
        let env = TestEnv::formatted(drive, MUTABLE);
        let mut file = File::new(env.mount(), 60);
        if seed.0 >= 3 {
            let filler = file.fs.usage().available_bytes as usize * 6 / 10;
            put(&mut file.fs, "filler", &pattern(1, filler));
        }
        for step in 0..600 {
            let draw = |what, below| (seed.with(step).named(what).0 % below) as usize;
            let start = draw("start", 60);
            let blocks = start..start + 1 + draw("length", 9) * draw("is long", 2);
            match draw("action", 40) {
                0..20 => file.write(blocks),
                20..28 => file.fs.sync().unwrap(),
                28..31 => file.forget(),
                31..33 => file.allocate(blocks, Allocate::PunchHole),
                33..35 => file.allocate(blocks, Allocate::Reserve { keep_size: true }),
                35 => {
                    file.data.resize(blocks.end * BLOCK, 0);
                    file.fs.truncate(file.ino, file.data.len() as u64).unwrap();
                }
                36..39 => {
                    let found = file.fs.next_data(file.ino, (start * BLOCK) as u64).unwrap();
                    assert_eq!(found, next_data(&file.data, start), "{seed:?}, step {step}");
                }
                _ => file.check(&env),
            }
            assert!(
                contents(&mut file.fs, file.ino).unwrap() == file.data,
                "{seed:?}, step {step}"
            );
        }
        file.fs.set_class(file.ino, Class::None).unwrap();
        file.check(&env);
    }
}

#[test]
fn runs_far_into_a_file_are_found_and_freed() {
    // The second lies beyond the stripes that can have more than one tail sector.
    for block in [7 << 20, 7 << 47] {
        let env = TestEnv::formatted(DRIVE, MUTABLE);
        let mut file = File::new(env.mount(), 1);
        let (offset, mut data) = (block * BLOCK as u64, pattern(1, 2100 * BLOCK));
        file.fs.write(file.ino, offset, &data).unwrap();
        file.forget();
        file.fs.write(file.ino, offset + 5000, &[7; 9000]).unwrap();
        data[5000..14_000].fill(7);
        file.forget();
        let mut read = vec![0; data.len()];
        file.fs.read(file.ino, offset, &mut read).unwrap();
        assert!(read == data);
        let found = file.fs.next_data(file.ino, BLOCK as u64).unwrap();
        assert_eq!(found, Some(offset..offset + data.len() as u64));
        file.fs.truncate(file.ino, BLOCK as u64).unwrap();
        assert_eq!(file.tail_sectors(), 1);
        file.check(&env);
    }
}
