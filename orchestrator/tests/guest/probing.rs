//! A drive as its owner examines it: with smartctl, and with fio and `drive fit`.

use crate::harness::{passes, run_in};
use crate::lab::Lab;

#[test]
fn smartctl_runs_a_self_test_and_finds_a_healthy_drive_and_linux_takes_a_512e_zoned_drive() {
    passes(
        r#"
drives:
  managed: {kind: drive-managed, attach: scsi, capacity: 2GiB}
  zoned: {profile: hc670, attach: scsi, capacity: 1GiB, sector_size: 512, physical_sector_size: 4096}
guest: {tools: [smartctl]}
steps:
  - run: |
      smartctl -x $DRIVE_MANAGED > healthy
      cat healthy
      grep 'Current Drive Temperature: *30 C' healthy
      grep 'Suboptimal write commands: 0' healthy
      grep 'Accumulated start-stop cycles: *1' healthy
      test $(grep -ci 'failed\|logging not supported\|not support Self Test' healthy) = 0
      test $(cat /sys/block/$(basename $(readlink -f $DRIVE_ZONED))/queue/zone_write_granularity) = 4096
      dd if=/dev/zero of=$DRIVE_ZONED bs=4k seek=32768 count=3 oflag=direct
  - inject: {drive: managed, fault: unreadable, start: 1GiB}
  - run: |
      smartctl -t long $DRIVE_MANAGED
      (smartctl -l selftest $DRIVE_MANAGED || true) | grep 'in progress'
  - idle: 5min
  - run: (smartctl -l selftest $DRIVE_MANAGED || true) | grep 'Background long *Failed in.* 262144 '
expect: [drive.refused == 0]
"#,
    );
}

/// It is slow, so that an emulated guest's own time counts for little.
const MADE_UP: &str = "
kind: drive-managed
capacity: 40GiB
map_entries: 2500
entry_time: 4ms
media_cache_size: 2GiB
band_size: 6MiB
mechanics:
  rpm: 3600
  heads: 2
  recording:
    taper: {zones: 16, cylinders: 67000, outer_blocks_per_track: 800, inner_blocks_per_track: 460}
  seek: {one_track: 3ms, average: 24ms, full: 46ms}
  head_switch: 1ms
  cache: {segments: 8, read_ahead: 1MiB, write_segments: 8}
";

const PROBE: &str = r#"
timeout: 20min
drives:
  main: {profile: made-up.yaml, clock: real}
guest: {tools: [fio], share: {/input: input}}
steps:
  - run: |
      cd $OUT
      sed "s|^filename=.*|filename=$DRIVE|" /input/job.fio > job.fio
      fio --output-format=json --output=probe.json job.fio
"#;

const COMPARISON: &str = r#"
name: both
runs_on: host
drives: {main: {profile: "${{ profile }}"}}
matrix: {profile: [made-up.yaml, fitted.yaml]}
steps:
  - {id: single, io: {pattern: random-read, size: 4KiB, count: 2000, dataless: true}}
  - {id: queued, io: {pattern: random-read, size: 4KiB, count: 2000, depth: 32, dataless: true}}
  - {id: stream, io: {pattern: sequential-read, size: 1MiB, count: 500, dataless: true}}
  - {id: before, io: {pattern: random-write, size: 4KiB, count: 2250, dataless: true}}
  - {id: cliff, io: {pattern: random-write, size: 4KiB, count: 500, dataless: true}}
  - {id: after, io: {pattern: random-write, size: 4KiB, count: 1000, dataless: true}}
expect: [before.drive.stalled_writes == 0, cliff.drive.stalled_writes > 0]
"#;

#[test]
#[ignore = "takes twelve minutes in real time, and needs a host that is not overloaded"]
fn probing_a_made_up_drive_gives_back_its_rates_and_its_cliff() {
    let lab = Lab::new();
    let smrlab = |lab: &Lab, line: &str| lab.smrlab(&line.split(' ').collect::<Vec<_>>()).expect(0);
    let job = smrlab(&lab, "drive probe the-drive --destroy-data --runtime 12s").stdout;
    lab.file("input/job.fio", job).file("made-up.yaml", MADE_UP);
    let results = run_in(lab, PROBE).passed();
    let lab = &results.lab;
    lab.file("probe.json", results.read("out/probe.json"));
    let logs = std::fs::read_dir(results.path("out")).unwrap().map(|it| it.unwrap().path());
    let log = logs.into_iter().find(|it| it.to_string_lossy().contains("_lat.")).unwrap();
    let fit = format!(
        "drive fit probe.json {} --capacity 40GiB --rpm 3600 --out fitted.yaml",
        log.display()
    );
    smrlab(lab, &fit);
    println!("{}", lab.read("fitted.yaml"));
    smrlab(lab.file("both.yaml", COMPARISON), "run both.yaml --out both");
    let both: serde_json::Value = serde_json::from_str(&lab.read("both/results.json")).unwrap();
    let errors = ["single", "queued", "stream", "before", "after"].map(|step| {
        let rate = |run: usize| {
            both["runs"][run]["metrics"][format!("{step}.work.ops_per_second")].as_f64().unwrap()
        };
        (step, rate(1) / rate(0) - 1.0)
    });
    println!("{errors:.3?}");
    assert!(errors.iter().all(|(_, error)| error.abs() < 0.1));
}
