//! Where data and metadata go, and how space comes back.

use smrlab_fs::{Filesystem, Ino, Slice};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use crate::env::*;

const LARGE_ZONES: &str =
    "kind: host-managed, capacity: 26MiB, zone_size: 128KiB, conventional_zones: 16";

/// Makes `files` of four blocks, and deletes every other one.
fn fragment(fs: &mut Filesystem, files: u64) {
    (0..files).for_each(|file| _ = put(fs, &file.to_string(), &pattern(file, 4 * BLOCK)));
    fs.sync().unwrap();
    (0..files)
        .step_by(2)
        .for_each(|file| fs.unlink(Ino::ROOT, file.to_string().as_bytes()).unwrap());
    fs.sync().unwrap();
}

/// Overwrites blocks of a file of `blocks`, with `pick` choosing them.
/// Returns the write amplification, and the most blocks that one write had to wait for.
fn churn(options: &str, blocks: u64, pick: impl Fn(u64, u64) -> u64) -> (f64, u64) {
    let env = TestEnv::formatted(LARGE_ZONES, options);
    let mut fs = env.mount_with(Bytes::mib(1)).unwrap();
    let ino = put(&mut fs, "file", &vec![0; blocks as usize * BLOCK]);
    let (mut longest_wait, mut steady) = (0, fs.statistics());
    for index in 0..3 * blocks {
        let before = fs.statistics();
        steady = if index == blocks { before } else { steady };
        let block = pick(smrlab_units::Seed(1).with(index).0, blocks);
        fs.write(ino, block * BLOCK as u64, &[0; BLOCK]).unwrap();
        longest_wait = longest_wait.max(fs.statistics().since(&before).cleaned_blocks);
    }
    let steady = fs.statistics().since(&steady);
    (steady.data_blocks as f64 / steady.user_blocks as f64, longest_wait)
}

#[test]
fn the_dump_shows_free_and_damaged_sectors() {
    let env = TestEnv::formatted(SHINGLED, "allocator: first-fit, trim: false");
    let mut fs = env.mount();
    for (name, blocks) in [("small", 4), ("kept", 10), ("large", 50), ("last", 20)] {
        put(&mut fs, name, &vec![1; blocks * BLOCK]);
    }
    fs.sync().unwrap();
    fs.unlink(Ino::ROOT, b"small").unwrap();
    fs.unlink(Ino::ROOT, b"large").unwrap();
    fs.sync().unwrap();
    put(&mut fs, "new", &[1; 8 * BLOCK]);
    let sectors = |start, length| Extent::new(Lba(start), Sectors(length));
    let map = fs.space_map().unwrap();
    assert_eq!(map.unusable, [sectors(256, 4)]);
    assert_eq!(map.free, [sectors(278, 42), sectors(340, 1196)]);
    assert_eq!(map.damaged[0], sectors(278, 16));
}

#[test]
fn the_coarse_map_accounts_for_every_byte() {
    for drive in EVERY_KIND {
        let env = TestEnv::formatted(drive, "");
        let mut fs = env.mount();
        fragment(&mut fs, 64);
        let map = fs.occupancy(7);
        let sum = |part: fn(&Slice) -> u64| map.iter().map(part).sum::<u64>() / BLOCK as u64;
        assert_eq!((sum(|slice| slice.metadata), sum(|slice| slice.live)), (256, 128), "{drive}");
        assert_eq!(sum(|slice| slice.free) + sum(|slice| slice.dead), 1536 - 384, "{drive}");
        assert_eq!(sum(|slice| slice.dead) >= 128, drive != CONVENTIONAL, "{drive}");
        assert_eq!((map[0].live, map[6].live), (0, 0));
    }
}

#[test]
fn idle_time_is_used_to_clean_unless_that_is_turned_off() {
    for drive in [SHINGLED, ZONED] {
        for idle_cleaning in [true, false] {
            let env = TestEnv::formatted(drive, &format!("idle_cleaning: {idle_cleaning}"));
            let mut fs = env.mount();
            fragment(&mut fs, 200);
            let before = fs.info().usable_bytes;
            fs.idle(Time::seconds(10)).unwrap();
            assert_eq!(fs.info().usable_bytes > before, idle_cleaning, "{drive}");
            fs.unmount().unwrap();
            env.assert_consistent();
        }
    }
}

#[test]
fn holes_further_apart_than_the_cleaners_reserve_are_joined() {
    let env = TestEnv::formatted("kind: caveat-scriptor, capacity: 32MiB, did: 128", "");
    let mut fs = env.mount();
    let stretch = fs.info().cleaner_reserve_bytes as usize + 64 * BLOCK;
    for file in 0..4 {
        put(&mut fs, &format!("hole{file}"), &[0; 128 * BLOCK]);
        put(&mut fs, &format!("kept{file}"), &pattern(file, stretch));
    }
    fs.sync().unwrap();
    (0..4).for_each(|file| fs.unlink(Ino::ROOT, format!("hole{file}").as_bytes()).unwrap());
    let promised = fs.usage().available_bytes;
    assert_eq!(fill(&mut fs, "rest"), promised);
    fs.unmount().unwrap();
    env.assert_consistent();
}

#[test]
fn oldest_first_cleaning_costs_what_the_formula_says() {
    // The sequential zones, less the cleaner's reserve.
    let space = f64::from((192 - 2) * 32);
    for alpha in [1.1f64, 1.25, 1.5, 2.0] {
        // The live share of a cleaned zone is -W(-alpha * e^-alpha) / alpha, which is this limit.
        let live = (0..1000).fold(0.0, |live: f64, _| (alpha * (live - 1.0)).exp());
        let (options, blocks) = ("cleaner: oldest, logs: single", (space / alpha) as u64);
        let (found, _) = churn(options, blocks, |draw, blocks| draw % blocks);
        assert!((found * (1.0 - live) - 1.0).abs() < 0.1, "{found} at an alpha of {alpha}");
    }
}

#[test]
fn partial_cleaning_shortens_the_longest_wait() {
    let [whole, partial] = ["whole", "partial"].map(|how| {
        churn(&format!("cleaning: {how}, logs: single"), 4200, |draw, blocks| draw % blocks)
    });
    assert!(partial.1 * 2 <= whole.1 && partial.0 < whole.0 * 1.25, "{partial:?} {whole:?}");
}

#[test]
fn a_hierarchy_of_logs_keeps_cold_data_out_of_the_cleaners_way() {
    let skewed = |draw: u64, blocks| {
        (draw >> 8) % if draw.is_multiple_of(10) { blocks } else { blocks / 10 }
    };
    let [single, apart] = ["single", "hot-cold"]
        .map(|logs| churn(&format!("cleaner: cost-benefit, logs: {logs}"), 5000, skewed).0);
    assert!(apart < single * 0.95, "{apart} against {single}");
}

#[test]
fn freed_space_is_trimmed_unless_that_is_turned_off() {
    for (trim, left) in [(true, 0), (false, 7)] {
        let env = TestEnv::formatted(CONVENTIONAL, &format!("trim: {trim}"));
        let mut fs = env.mount();
        put(&mut fs, "file", &[7; BLOCK]);
        fs.sync().unwrap();
        fs.unlink(Ino::ROOT, b"file").unwrap();
        fs.sync().unwrap();
        let mut block = [1; BLOCK];
        env.client().read(Lba(256), &mut block).unwrap();
        assert_eq!(block, [left; BLOCK]);
    }
}

#[test]
fn metadata_grows_into_guarded_runs_of_dnor_sectors_and_gives_them_back() {
    let env = TestEnv::formatted("kind: caveat-scriptor, capacity: 32MiB, unshingled: 1MiB", "");
    let mut fs = env.mount();
    let name = |file: u64| format!("{file:0100}");
    (0..10_000)
        .for_each(|file| _ = put(&mut fs, &name(file), &pattern(file, (file % 50 / 49) as usize)));
    fs.unmount().unwrap();
    env.assert_consistent();

    let mut fs = env.mount();
    assert!(fs.info().metadata_bytes > 2 << 20 && fs.info().annexed_bytes > 0, "{:?}", fs.info());
    (0..10_000).for_each(|file| fs.unlink(Ino::ROOT, name(file).as_bytes()).unwrap());
    fs.sync().unwrap();
    assert!(fs.info().annexed_bytes < 4 << 20, "{:?}", fs.info());
    fs.unmount().unwrap();
    env.assert_consistent();
}

#[test]
fn logs_that_keep_history_clean_less_than_those_that_do_not() {
    // A block's share of the writes falls with its number, about as under Zipf's law.
    let skewed = |draw: u64, blocks: u64| (draw >> 8) % (blocks >> (draw % 6));
    let [single, sepgc, with_history @ ..] = ["single", "sepgc", "dac", "sepbit", "adaptive"]
        .map(|logs| churn(&format!("cleaner: break-even, logs: {logs}"), 4600, skewed).0);
    let is_best = with_history.iter().all(|&it| it < sepgc);
    assert!(sepgc < single && is_best, "{single} {sepgc} {with_history:?}");
}
