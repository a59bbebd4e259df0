//! The steps, on the host: what they measure, and that `verify` can fail.

use serde_json::Value;

use crate::lab::{Lab, Ran};

const SHINGLED: &str = "{kind: caveat-scriptor, capacity: 64MiB, dnor: 6, did: 16}";
const PLAIN: &str = "{kind: conventional, capacity: 64MiB, write_cache: true}";
const ZONED: &str =
    "{kind: host-managed, capacity: 64MiB, zone_size: 1MiB, conventional_zones: 16}";

pub fn scenario(drive: &str, steps: &str) -> String {
    format!("runs_on: host\ndrives: {{main: {drive}}}\nsteps: [{steps}]\n")
}

pub fn run_in(lab: &Lab, scenario: &str, more: &[&str]) -> Ran {
    lab.file("test.yaml", scenario).smrlab(&[&["run", "test.yaml", "--out", "out"], more].concat())
}

pub fn run(drive: &str, steps: &str) -> Ran {
    run_in(&Lab::new(), &scenario(drive, steps), &[])
}

#[track_caller]
pub fn metrics_in(lab: &Lab, scenario: &str, more: &[&str]) -> Vec<Value> {
    run_in(lab, scenario, more).expect(0);
    let results: Value = serde_json::from_str(&lab.read("out/results.json")).unwrap();
    results["runs"].as_array().unwrap().iter().map(|run| run["metrics"].clone()).collect()
}

/// The metrics of a run that passes.
#[track_caller]
pub fn measure(drive: &str, steps: &str) -> impl Fn(&str) -> f64 + use<> {
    let metrics = metrics_in(&Lab::new(), &scenario(drive, steps), &[]).remove(0);
    move |name| metrics[name].as_f64().unwrap_or_else(|| panic!("no {name} in {metrics}"))
}

#[test]
fn a_seed_gives_the_same_metrics_whatever_the_jobs_and_another_seed_does_not() {
    let weak = "{kind: caveat-scriptor, capacity: 48MiB, faults: {soft_failure_rate: 1%}}";
    let steps = "{mkfs: {allocator: '${{ it }}'}}, mount, {age: {fill: 4MiB, operations: 600}}, \
                 postmark, power_cut, mount, verify, {read_files: {order: random}}";
    let text = scenario(weak, steps) + "matrix: {it: [best-fit, head-fit, batch-fit]}";
    let with = |jobs, seed| metrics_in(&Lab::new(), &text, &["--jobs", jobs, "--seed", seed]);
    let first = with("1", "7");
    assert_eq!(first, with("3", "7"));
    for (one, other) in first.iter().zip(with("1", "8")) {
        assert_ne!(one["work.bytes_written"], other["work.bytes_written"]);
        assert_ne!(one["drive.model_seconds"], other["drive.model_seconds"]);
    }
}

#[test]
fn without_the_footer_the_same_workload_loses_data() {
    let steps = |footer| {
        format!(
            "{{mkfs: {{allocator: best-fit, footer: {footer}}}}}, mount, \
             {{age: {{fill: 8MiB, operations: 1500, sync: 100}}}}, power_cut, mount, verify"
        )
    };
    let sound = measure(SHINGLED, &steps(true));
    assert_eq!(sound("drive.damaged_reads"), 0.0);
    assert!(sound("work.verified_bytes") > 4e6);
    run(SHINGLED, &steps(false)).expect(1).says("(verify): cannot read workloads/age/");
}

#[test]
fn after_a_cut_only_promised_files_are_expected() {
    let metric = measure(
        SHINGLED,
        "mkfs, mount, {write_files: {count: 3, size: 10000B}}, \
         {write_files: {count: 25, size: 1000B, sync: 10}}, \
         {write_files: {count: 4, size: 1MiB, sync: never}}, {id: before, verify: }, \
         power_cut, mount, {id: after, verify: }, {id: read, read_files: {passes: 2}}",
    );
    assert_eq!(metric("before.work.verified_bytes"), 55_000.0 + 4.0 * 1_048_576.0);
    assert_eq!(metric("after.work.verified_bytes"), 55_000.0);
    assert_eq!(metric("read.work.ops"), 56.0);
    assert!(metric("read.drive.bytes_read") >= 110_000.0, "each pass reads from the drive");
}

#[test]
fn every_workload_goes_on_after_a_cut_in_its_unsynced_work() {
    let all = |sync| {
        format!(
            "{{age: {{fill: 2MiB, operations: 300, skew: {{hot: 20%, gets: 80%}}, sync: {sync}}}}}, \
             {{large_file: {{size: 2MiB, pattern: random-mixed, request: 1536B, count: 200, sync: {sync}}}}}, \
             {{postmark: {{files: 40, transactions: 100, keep: true, sync: {sync}}}}}, \
             {{delete_files: {{share: 30%, order: random, folder: postmark, sync: {sync}}}}}"
        )
    };
    let (synced, unsynced) = (all("70"), all("never"));
    let steps = format!(
        "mkfs, {{mount: {{cache: 1MiB}}}}, {{compile: {{sources: 25}}}}, {synced}, {unsynced}, \
         power_cut, mount, verify, {unsynced}, verify, {{read_files: {{size: 6KiB, count: 50}}}}, \
         {{idle: 1min}}, unmount, fsck, power_cut, mount, verify"
    );
    for drive in [SHINGLED, ZONED, PLAIN] {
        let metric = measure(drive, &steps);
        assert!(metric("work.verified_bytes") > 3.0 * 2_097_152.0);
        assert_eq!((metric("drive.damaged_reads"), metric("drive.refused")), (0.0, 0.0));
    }
}

#[test]
fn verify_finds_files_that_something_else_overwrote() {
    let overwrite = "{io: {pattern: sequential-write, size: 1MiB, offset: 16MiB, range: 48MiB}}";
    let steps =
        format!("mkfs, mount, {{write_files: {{count: 30, size: 1MiB}}}}, unmount, {overwrite}");
    run(PLAIN, &format!("{steps}, mount, verify")).expect(1).says("(verify): cannot");
    run(PLAIN, &format!("{steps}, fsck")).expect(1).says("(fsck): ");
}

#[test]
fn a_later_age_goes_on_with_the_earlier_files() {
    let age = "age: {fill: 1MiB, sizes: 16KiB, operations: 400}";
    let metric = measure(ZONED, &format!("mkfs, mount, {{{age}}}, {{id: more, {age}}}, verify"));
    assert_eq!(metric("more.work.ops"), 400.0);
    assert!((metric("more.work.bytes_written") / 16_384.0 - 200.0).abs() <= 1.0);
    assert!((63.0..=64.0).contains(&(metric("work.verified_bytes") / 16_384.0)));
}

#[test]
fn sectors_are_promised_by_a_flush_or_by_having_no_cache() {
    let write = "{io: {pattern: sequential-write, range: 40KiB}}";
    let again = "{io: {pattern: sequential-write, range: 80KiB}}";
    let verified = |drive: &str, steps: &str| {
        measure(drive, &format!("{steps}, power_cut, verify"))("work.verified_bytes")
    };
    assert_eq!(verified(PLAIN, write), 0.0);
    assert_eq!(verified(PLAIN, &format!("{write}, sync, {again}")), 40_960.0);
    assert_eq!(verified(&PLAIN.replace("true", "false"), again), 81_920.0);
    let dataless = "{io: {pattern: sequential-write, range: 8KiB, dataless: true}}";
    assert_eq!(verified(PLAIN, &format!("{write}, {dataless}, sync")), 32_768.0);
}

#[test]
fn random_writes_to_shingles_fail_verify_even_if_the_drive_hides_it() {
    let steps =
        "{io: {pattern: random-write, offset: 32MiB, range: 1MiB, count: 100}}, sync, verify";
    run(SHINGLED, steps).expect(1).says("(verify): reading sectors");
    let silent = SHINGLED.replace('}', ", on_damage: wrong-data}");
    run(&silent, steps).expect(1).says("(verify): sectors").says(" at byte ");
}

#[test]
fn refusals_fail_the_run_unless_they_are_counted() {
    let io = "pattern: random-write, offset: 32MiB, range: 8MiB, count: 50";
    run(ZONED, &format!("{{io: {{{io}}}}}")).expect(1).says("writing sectors");
    let metric = measure(ZONED, &format!("{{io: {{{io}, errors: count}}}}, verify"));
    assert!(metric("work.errors") > 40.0);
    assert_eq!(metric("work.errors"), metric("drive.refused"));
    assert_eq!(metric("work.errors") + metric("work.ops"), 50.0);
}

#[test]
fn a_deeper_queue_is_faster_and_a_rate_sets_the_pace() {
    let metric = measure(
        "{kind: conventional, capacity: 100GiB}",
        "{id: one, io: {pattern: random-read, count: 500, dataless: true}}, \
         {id: deep, io: {pattern: random-read, count: 500, depth: 32}}, \
         {id: paced, io: {pattern: random-mixed, write_share: 25%, rate: 20, duration: 100s}}",
    );
    let one_at_a_time = metric("one.work.mean_ms") * metric("one.work.ops_per_second");
    assert!((one_at_a_time - 1000.0).abs() < 0.01, "{one_at_a_time}");
    assert!(metric("deep.work.ops_per_second") > 1.3 * metric("one.work.ops_per_second"));
    assert!(metric("deep.work.mean_ms") > 5.0 * metric("one.work.mean_ms"));
    assert!((18.5..21.5).contains(&metric("paced.work.ops_per_second")));
    let share = metric("paced.drive.writes") / metric("paced.work.ops");
    assert!((0.21..0.29).contains(&share), "{share}");
}

#[test]
fn sizes_come_from_a_table_beside_the_scenario() {
    let lab = Lab::new();
    lab.file(
        "sizes.csv",
        "\u{feff}Our files\r\nProfile;Size Bytes;Weight\r\na;100;1\r\nB;3000.0;5\r\nB;9KiB;0\r\n",
    );
    let with = |size| {
        scenario(PLAIN, &format!("mkfs, mount, {{write_files: {{count: 20, size: {size}}}}}"))
    };
    let metrics = metrics_in(&lab, &with("{file: sizes.csv, profile: b}"), &[]);
    assert_eq!(metrics[0]["work.bytes_written"], 60_000);
    run_in(&lab, &with("sizes.csv"), &[]).expect(2).says("choose a `profile`: a, B");
    run_in(&lab, &with("{file: sizes.csv, profile: c}"), &[]).expect(2).says("no profile `c`");
    run_in(&lab, &with("absent.csv"), &[]).expect(2).says("absent.csv");
}

#[test]
fn mistakes_are_named_as_the_users() {
    let mistakes = [
        ("mkfs, age", "no filesystem is mounted"),
        ("mkfs, mount, power_cut, postmark", "no filesystem is mounted"),
        ("mkfs, mount, fsck", "put `unmount` before"),
        ("mkfs, mount, {io: {pattern: random-write, count: 1}}", "put `unmount` before"),
        ("mkfs, mount, read_files", "no workload has left a file"),
        ("mkfs, mount, write_files: {count: 1, size: 1B}, unmount, verify", "no filesystem is"),
        ("mkfs, mount, {age: {fill: 8KiB, sizes: 1MiB}}", "no file fits in 8KiB"),
        ("mkfs, mount, {age: {sizes: {4KiB: -1}}}", "cannot be negative"),
        ("mkfs, mount, {age: {sizes: {from: 2MiB, to: 1MiB}}}", "`from` is more than `to`"),
        ("mkfs, mount, {age: {delete: oldst}}", "did you mean `oldest`"),
        ("mkfs, mount, {age: {sync: 0}}", "above 0"),
        ("mkfs, mount, {write_files: {count: 1, size: 1B, folder: ../up}}", "is not a name"),
        ("{io: {pattern: random-read}}", "say when to stop"),
        ("{io: {pattern: random-read, count: 1, size: 1000B}}", "whole number of"),
        ("{io: {pattern: random-read, range: 65MiB}}", "beyond 64MiB"),
        ("{io: {pattern: random-read, count: 1, rate: 0}}", "at least 0.001"),
    ];
    for (steps, words) in mistakes {
        run(PLAIN, steps).expect(2).says(words);
    }
}

#[test]
fn postmark_reads_nothing_back_while_its_live_files_fit_the_cache() {
    let metric = measure(
        ZONED,
        "mkfs, {mount: {cache: 8MiB}}, \
         {id: mail, postmark: {files: 200, transactions: 1500, sync: 20}}",
    );
    assert!(metric("mail.drive.bytes_written") > 8e6);
    assert_eq!(metric("mail.drive.reads"), 0.0);
}

#[test]
fn an_operation_that_syncs_waits_for_the_sync() {
    let workloads = [
        "large_file: {size: 1MiB, pattern: random-write, count: 20, sync: each}",
        "write_files: {count: 20, size: 4KiB, sync: each}",
        "age: {fill: 1MiB, operations: 20, sync: each}",
    ];
    for workload in workloads {
        let metric = measure(PLAIN, &format!("mkfs, mount, {{{workload}}}"));
        let busy = metric("work.mean_ms") * metric("work.ops_per_second") / 1000.0;
        assert!(metric("work.p50_ms") > 1.0 && busy > 0.99, "{workload}: {busy}");
    }
}
