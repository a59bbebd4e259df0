//! Random operations and power cuts, against a filesystem in memory.
//!
//! The drives are small, so each run fills its drive, cleans, and empties it again many times.

mod operation;
mod tree;

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};

use smrlab_fs::{AllocatorName, Class, CleanerName, Error, Filesystem, Ino, Kind, LogsName};
use smrlab_units::{Bytes, Seed};

use self::operation::{Generator, Operation};
use self::tree::{Node, Tree};
use crate::env::{CONVENTIONAL, SHINGLED, TestEnv, ZONED};

const OTHER_DRIVES: [&str; 6] = [
    CONVENTIONAL,
    "kind: caveat-scriptor, capacity: 6MiB, unshingled: 1MiB, dnor: 0, did: 1",
    "kind: caveat-scriptor, capacity: 8MiB, unshingled: 2MiB, did: 64, on_damage: wrong-data",
    "kind: caveat-scriptor, capacity: 6MiB, unshingled: 1MiB, sector_size: 512, dnor: 20, did: 61",
    "kind: host-managed, capacity: 6MiB, zone_size: 64KiB, conventional_zones: 24, \
     sector_size: 512, max_open_zones: 2, unrestricted_reads: false, offline_zones: [0, 30, 31]",
    "kind: host-managed, capacity: 8000KiB, zone_size: 1MiB, conventional_zones: 2, \
     max_open_zones: 1, write_cache: false",
];

/// They fail so often that most reads of a large file decode.
const WEAK_DRIVES: [&str; 4] = [
    "kind: conventional, capacity: 8MiB, faults: {soft_failure_rate: 1e-2, zero_forcing: false}",
    "kind: caveat-scriptor, capacity: 9MiB, unshingled: 3MiB, dnor: 6, did: 16, \
     faults: {soft_failure_rate: 1e-2}",
    "kind: host-managed, capacity: 9MiB, zone_size: 128KiB, conventional_zones: 24, \
     faults: {soft_failure_rate: 1e-2, zero_forcing: false}",
    "kind: caveat-scriptor, capacity: 8MiB, unshingled: 2MiB, sector_size: 512, dnor: 0, did: 9, \
     faults: {soft_failure_rate: 1e-3}",
];

/// Their room for metadata is soon used up, so that nodes are appended to zones and to shingles.
const CRAMPED_DRIVES: [&str; 2] = [
    "kind: host-managed, capacity: 10MiB, zone_size: 128KiB, conventional_zones: 8, max_open_zones: 2",
    "kind: caveat-scriptor, capacity: 16MiB, unshingled: 1MiB, dnor: 1, did: 24",
];

/// What the runs of a test met, to show that they reached what they are there for.
#[derive(Debug, Default)]
struct Coverage {
    cuts: u64,
    full: u64,
    cleaned_blocks: u64,
}

struct Run<'a> {
    env: TestEnv,
    generator: Generator,
    tree: Tree,
    /// Each operation since the last `sync`, with the tree before and after it.
    unsynced: Vec<(Tree, Operation, Tree)>,
    /// A file that is open, and so outlives its names.
    held: Option<Ino>,
    grows: bool,
    coverage: &'a mut Coverage,
}

impl Run<'_> {
    /// Mounts, works until the power fails or `operations` run out, and cuts the power.
    fn boot(&mut self, operations: &mut Range<u32>) {
        let cache = Bytes::mib(self.generator.pick(&[1, 1, 4, 64]));
        if self.generator.below(4) == 0 {
            // Recovery itself may be cut short.
            let client = self.env.client();
            self.env.fail_after(self.generator.below(40) as u64);
            drop(Filesystem::mount(client, &smrlab_fs::MountOptions::default()));
            self.env.power_cut();
        }
        let mut fs = self.env.mount_with(cache).unwrap();
        self.check_recovered(Tree::read(&mut fs).unwrap());
        if is_protected(&fs) && self.generator.below(2) == 0 {
            let found = fs.scrub().unwrap();
            let repairs = found.repaired_sectors + found.repaired_groups;
            assert!(found.is_whole() && repairs == 0, "{found:?}");
        }
        self.env.fail_after(self.generator.below(1500) as u64);
        while !self.env.has_failed() && operations.next().is_some() {
            self.step(&mut fs);
        }
        self.coverage.cleaned_blocks += fs.statistics().cleaned_blocks;
        self.coverage.cuts += 1;
        self.env.power_cut();
        self.env.assert_consistent();
    }

    /// What survives a power cut is the tree as it was at some moment since the last `sync`.
    fn check_recovered(&mut self, found: Tree) {
        let named = |tree: Tree| tree.pruned(None);
        let mut moments = self.unsynced.drain(..).rev();
        let is_known = found == named(self.tree.clone())
            || moments.any(|(old, done, new)| found.is_between(&named(old), &named(new), &done));
        assert!(is_known, "the filesystem is in a state that it was never in since its last sync");
        (self.tree, self.held) = (found, None);
    }

    fn step(&mut self, fs: &mut Filesystem) {
        let operation = self.generator.operation(&self.tree, self.grows);
        let outcome = operation.run(fs);
        let made = outcome.as_ref().ok().copied().flatten();
        let mut new = self.tree.clone();
        let expected = new.apply(&operation, made.unwrap_or(Ino(u64::MAX)));
        let mut new = new.pruned(self.held);
        match outcome {
            Err(_) if self.env.has_failed() => {}
            Err(Error::NoSpace) if expected.is_ok() => new = self.ran_out(fs, &operation, new),
            _ => {
                let said = outcome.as_ref().map(drop).map_err(Error::errno);
                assert_eq!(
                    said,
                    expected.map_err(|errno| errno as i32),
                    "{operation:?} {outcome:?}"
                );
                if matches!(operation, Operation::Sync) {
                    self.unsynced.clear();
                }
            }
        }
        let old = std::mem::replace(&mut self.tree, new.clone());
        self.unsynced.push((old, operation, new));
        if let Err(error) = self.spot_check(fs) {
            assert!(self.env.has_failed(), "{error}");
        }
    }

    /// Checks that the filesystem is full indeed. Returns what the failed operation left.
    fn ran_out(&mut self, fs: &mut Filesystem, operation: &Operation, intended: Tree) -> Tree {
        let info = fs.info();
        assert!(!operation.needs_no_space(), "{operation:?} found no space: {info:?}");
        // Each copy of a value fills nodes by half, which need a second slot and have guard gaps.
        let for_value = match operation {
            Operation::SetXattr { value, .. } => 16 * value.0.len() as u64 * info.metadata_copies,
            _ => 0,
        };
        let has_space = info.usage.available_bytes > for_value.max(info.usage.total_bytes / 3)
            && info.metadata_bytes < info.metadata_capacity_bytes / 6;
        let cleans = info.options.cleaner.as_str() != "none";
        assert!(!(has_space && cleans), "{operation:?} found no space: {info:?}");
        self.coverage.full += 1;
        self.grows = self.generator.below(8) > 0 && self.grows;

        let mut left = self.tree.clone();
        if let Operation::Write { ino, .. } | Operation::Allocate { ino, .. } = *operation {
            let Ok(node) = Node::read(fs, ino) else { return intended };
            left.0.insert(ino, node.into());
            assert!(left.is_between(&self.tree, &intended, operation), "after {operation:?}");
        }
        left
    }

    /// Now and then reads a file, or opens another.
    fn spot_check(&mut self, fs: &mut Filesystem) -> smrlab_fs::Result<()> {
        let usage = fs.usage();
        self.grows |= usage.available_bytes > usage.total_bytes / 2;
        let ino = self.generator.inode(&self.tree, Kind::File).filter(|_| !self.env.has_failed());
        match (self.generator.below(40), ino) {
            (0..8, Some(ino)) => {
                assert!(Node::read(fs, ino)? == *self.tree.0[&ino], "{ino} differs")
            }
            (8, Some(ino)) => {
                fs.hold(ino);
                self.held.replace(ino).map_or(Ok(()), |earlier| fs.release(earlier, 1))?;
                self.tree = self.tree.clone().pruned(self.held);
            }
            (9, Some(ino)) if is_protected(fs) => {
                match fs.set_class(ino, self.generator.pick(&Class::ALL)) {
                    Err(Error::NoSpace) => {}
                    moved => moved?,
                }
            }
            _ => {}
        }
        Ok(())
    }
}

fn is_protected(fs: &Filesystem) -> bool {
    fs.info().options.protect != Class::None
}

fn run(drive: &str, options: &str, seed: Seed, operations: u32, coverage: &mut Coverage) {
    let env = TestEnv::formatted(drive, options).reordering(seed);
    let tree = Tree::read(&mut env.mount()).unwrap();
    let (generator, unsynced) = (Generator(seed), Vec::new());
    let mut run = Run { env, generator, tree, unsynced, held: None, grows: true, coverage };
    let mut operations = 0..operations;
    while !operations.is_empty() {
        run.boot(&mut operations);
    }
    let mut fs = run.env.mount();
    run.check_recovered(Tree::read(&mut fs).unwrap());
}

/// Every allocator with every cleaner, the other choices taking turns.
fn strategies(allocators: &[AllocatorName], turn: usize) -> Vec<String> {
    let logs: Vec<_> = LogsName::all().collect();
    let pairs = allocators.iter().flat_map(|one| CleanerName::all().map(move |other| (one, other)));
    let options = |(index, (allocator, cleaner)): (usize, _)| {
        let (logs, cleaning) = (logs[index % logs.len()], ["whole", "partial"][index / 5 % 2]);
        format!("allocator: {allocator}, cleaner: {cleaner}, logs: {logs}, cleaning: {cleaning}")
    };
    (turn..).zip(pairs).map(options).collect()
}

/// Runs them all, so that one failure does not hide how widespread it is.
fn run_all(cases: impl IntoIterator<Item = (&'static str, String)>, seed: u64, operations: u32) {
    let (mut coverage, mut failed) = (Coverage::default(), Vec::new());
    for (index, (drive, options)) in (0..).zip(cases) {
        let case = || run(drive, &options, Seed(seed).with(index), operations, &mut coverage);
        if panic::catch_unwind(AssertUnwindSafe(case)).is_err() {
            failed.push(format!("{{{drive}}} with {{{options}}}"));
            eprintln!("That was {}, seed {seed}.", failed[failed.len() - 1]);
        }
    }
    assert_eq!(failed, [""; 0]);
    assert!(
        coverage.cuts > 20 && coverage.full > 20 && coverage.cleaned_blocks > 500,
        "{coverage:?}"
    );
    println!("{coverage:?}");
}

fn on_shingles(seed: u64, operations: u32) {
    let all = strategies(&AllocatorName::all().collect::<Vec<_>>(), seed as usize);
    run_all(all.into_iter().map(|options| (SHINGLED, options)), seed, operations);
}

fn on_zones(seed: u64, operations: u32) {
    let all = strategies(&[AllocatorName::default(); 3], seed as usize);
    run_all(all.into_iter().map(|options| (ZONED, options)), seed, operations);
}

fn on_other_drives(seed: u64, operations: u32) {
    let all = strategies(&AllocatorName::all().collect::<Vec<_>>(), 0);
    let some = all.into_iter().cycle().skip(seed as usize).step_by(5);
    run_all(OTHER_DRIVES.repeat(2).into_iter().zip(some), seed, operations);
}

fn with_every_class(seed: u64, operations: u32) {
    let all = strategies(&AllocatorName::all().collect::<Vec<_>>(), 0);
    let some = all.into_iter().cycle().skip(seed as usize).step_by(5);
    let classes = [
        "immutable-a, codeword: 40",
        "immutable-a",
        "immutable-b, codeword: 21",
        "mutable",
        "mutable, tails: per-stripe",
    ];
    let pairs = WEAK_DRIVES.into_iter().flat_map(|drive| classes.map(|class| (drive, class)));
    let case = |((drive, class), options)| (drive, format!("{options}, protect: {class}"));
    run_all(pairs.zip(some).map(case), seed, operations);
}

/// Several copies of each node make the tree outgrow the drive's first MiB.
fn with_appended_metadata(seed: u64, operations: u32) {
    let all = strategies(&AllocatorName::all().collect::<Vec<_>>(), 0);
    let some = all.into_iter().cycle().skip(seed as usize).step_by(7);
    let pairs = CRAMPED_DRIVES
        .into_iter()
        .flat_map(|it| ["1e-3", "1e-2", "1e-2", "5e-2"].map(|rate| (it, rate)));
    let case = |((drive, rate), options)| (drive, format!("{options}, failure_rate: {rate}"));
    run_all(pairs.zip(some).map(case), seed, operations);
}

#[test]
fn metadata_that_is_appended_follows_the_model() {
    with_appended_metadata(0, 1700);
}

#[test]
fn every_class_follows_the_model_on_weak_drives() {
    with_every_class(0, 600);
}

#[test]
#[ignore = "takes minutes"]
fn long_runs_of_every_class_follow_the_model() {
    (1..=3).for_each(|seed| with_every_class(seed, 3000));
}

#[test]
fn every_allocator_and_cleaner_follows_the_model_on_shingles() {
    on_shingles(0, 700);
}

#[test]
fn every_cleaner_and_log_follows_the_model_on_zones() {
    on_zones(0, 700);
}

#[test]
fn unusual_drives_follow_the_model() {
    on_other_drives(0, 700);
}

#[test]
#[ignore = "takes minutes"]
fn long_runs_follow_the_model() {
    for seed in 1..=3 {
        on_shingles(seed, 4000);
        on_zones(seed, 4000);
        on_other_drives(seed, 4000);
        with_appended_metadata(seed, 4000);
    }
}

#[test]
#[should_panic(expected = "cannot be read")]
fn the_model_notices_a_missing_footer() {
    run(SHINGLED, "footer: false", Seed(0), 700, &mut Coverage::default());
}
