//! Costs that must not grow with the filesystem.

use std::ops::Range;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use smrlab_fs::{Filesystem, Ino};
use smrlab_units::{Seed, Time};

use crate::env::*;

const LARGE_DRIVES: [&str; 2] = ["kind: caveat-scriptor, capacity: 1TB", "profile: hc620"];

#[derive(Debug, Clone, Copy)]
enum Names {
    NumberedInOneFolder,
    RandomInFoldersOf1000,
    RandomInOneFolder,
}

fn cpu_seconds() -> f64 {
    let usage = getrusage(UsageWho::RUSAGE_THREAD).unwrap();
    (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
}

/// Makes files of one block and commits them. Returns the microseconds of model and of CPU
/// time that each took.
fn create(env: &TestEnv, fs: &mut Filesystem, names: Names, files: Range<u64>) -> [f64; 2] {
    let (model, cpu, mut folder) = (env.drives.now(), cpu_seconds(), Ino::ROOT);
    for file in files.clone() {
        if matches!(names, Names::RandomInFoldersOf1000) && file % 1000 == 0 {
            folder = fs.mkdir(Ino::ROOT, file.to_string().as_bytes(), ACCESS).unwrap().ino;
        }
        let name = match names {
            Names::NumberedInOneFolder => format!("file{file}"),
            _ => format!("{:016x}", Seed(1).with(file).0),
        };
        let ino = fs.create(folder, name.as_bytes(), ACCESS).unwrap().ino;
        fs.write(ino, 0, &[0; 100]).unwrap();
    }
    fs.sync().unwrap();
    [(env.drives.now() - model).as_seconds_f64(), cpu_seconds() - cpu]
        .map(|seconds| seconds * 1e6 / files.clone().count() as f64)
}

#[test]
fn a_commit_and_a_mount_cost_the_same_with_many_files() {
    for drive in LARGE_DRIVES {
        let env = TestEnv::formatted(drive, "");
        let [few, many] = [0..2_000, 2_000..20_000].map(|files| {
            create(&env, &mut env.mount(), Names::NumberedInOneFolder, files.clone());
            let before = env.drives.counters();
            create(
                &env,
                &mut env.mount(),
                Names::NumberedInOneFolder,
                files.end << 8..(files.end << 8) + 1,
            );
            let cost = env.drives.counters().since(&before);
            (cost.bytes_read + cost.bytes_written).0 / BLOCK as u64
        });
        assert!(many <= few + 16, "{drive}: {few} blocks, then {many}");
    }
}

#[test]
#[ignore = "a measurement, which takes minutes"]
fn a_million_files() {
    use Names::*;
    let cases = [NumberedInOneFolder, RandomInFoldersOf1000]
        .map(|names| LARGE_DRIVES.map(|drive| (drive, names)));
    for (drive, names) in cases.concat().into_iter().chain([(LARGE_DRIVES[0], RandomInOneFolder)]) {
        let env = TestEnv::formatted(drive, "");
        let mut fs = env.mount();
        let [_, few, _, many] =
            [0..100_000, 100_000..120_000, 120_000..1_000_000, 1_000_000..1_020_000]
                .map(|files| create(&env, &mut fs, names, files));
        fs.unmount().unwrap();
        let (model, cpu) = (env.drives.now(), cpu_seconds());
        env.mount();
        let (model, cpu) = (env.drives.now() - model, cpu_seconds() - cpu);
        println!(
            "{drive}, {names:?}: a create takes {few:.0?} us (model, cpu) with 100,000 files and \
             {many:.0?} with a million; a mount then takes {model} and {cpu:.3} s"
        );
        assert!(model < Time::seconds(5));
        // Random names scatter over more leaves than the cache holds. The manual gives the cost.
        assert!(many[0] <= 2.0 * few[0] || matches!(names, RandomInOneFolder));
    }
}
