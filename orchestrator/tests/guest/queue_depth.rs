//! A guest's queued I/O takes the model time that the drive gives it, whatever the guest's speed.

use crate::harness::{Results, passes};
use crate::lab::{Ran, SMRLAB};

/// The steps come in pairs: fio sends some I/O, and then the `io` step sends the same kind.
const PAIRS: &str = r#"
drives:
  main: {capacity: 500GB, attach: ATTACH, write_cache: false}
guest: {tools: [fio]}
steps:
  - run: |
      echo none > "/sys/block/${DRIVE##*/}/queue/scheduler"
      printf '[global]\nfilename=%s\ndirect=1\nbs=4k\nnorandommap\nioengine=libaio\n[job]\n' "$DRIVE" > /job
  - id: fio_reads
    run: fio --rw=randread --iodepth=32 --number_ios=2000 /job
  - id: own_reads
    io: {pattern: random-read, count: 2000, depth: 32}
  - id: fio_writes
    run: fio --rw=randwrite --iodepth=4 --number_ios=2000 /job
  - id: own_writes
    io: {pattern: random-write, count: 2000, depth: 4, dataless: true}
"#;

const BUSY_WARNING: &str = "the guest was computing or polling";

#[track_caller]
fn assert_pair_agrees(results: &Results, pair: &str, metric: &str) {
    let [fio, own] = ["fio", "own"].map(|who| results.metric(&format!("{who}_{pair}.{metric}")));
    assert!((fio / own - 1.0).abs() < 0.05, "{pair}.{metric}: {fio} from fio, and {own}");
}

#[test]
fn fio_and_the_io_step_take_the_same_model_time() {
    for attach in ["blk", "scsi"] {
        let results = passes(&PAIRS.replace("ATTACH", attach));
        for pair in ["reads", "writes"] {
            assert_pair_agrees(&results, pair, "drive.model_seconds");
            assert_pair_agrees(&results, pair, "drive.mean_queue_depth");
        }
        assert!(!results.runs[0].to_string().contains(BUSY_WARNING));
    }
}

#[test]
fn a_guest_that_never_sleeps_gets_its_io_and_a_warning() {
    let results = passes(
        r#"
drives: {main: {capacity: 1GiB}}
steps:
  - run: |
      while :; do :; done &
      dd if="$DRIVE" of=/dev/null bs=4096 count=600 iflag=direct
      kill $!
"#,
    );
    assert!(results.runs[0]["warnings"].to_string().contains(BUSY_WARNING), "{}", results.runs[0]);
}

/// The guest is recorded too, since its two drives' commands overlap on several threads.
#[test]
fn drives_on_one_clock_serve_a_guest_side_by_side_and_replay_exactly() {
    let results = passes(
        r#"
record: true
drives:
  first: {capacity: 500GB}
  second: {capacity: 500GB, attach: scsi}
guest: {tools: [fio]}
steps:
  - run: printf '[global]\ndirect=1\nbs=4k\nrw=randread\nnorandommap\nioengine=libaio\niodepth=8\nnumber_ios=1000\n' > /job
  - id: one
    run: printf '[a]\nfilename=%s\n' "$DRIVE_FIRST" | cat /job - | fio -
  - id: both
    run: printf '[a]\nfilename=%s\n[b]\nfilename=%s\n' "$DRIVE_FIRST" "$DRIVE_SECOND" | cat /job - | fio -
"#,
    );
    let [one, both] =
        ["one", "both"].map(|step| results.metric(&format!("{step}.drive.model_seconds")));
    assert!(both < one * 1.1, "{both} s for two drives, and {one} s for one");
    let mut replay = std::process::Command::new(SMRLAB);
    let replay = replay.args(["drive", "replay", "--json"]).arg(results.path("recording.smr"));
    let replayed = Ran::from(replay.output().unwrap()).expect(0).json();
    assert!(replayed["exact"] == true && replayed["complete"] == true, "{replayed}");
}
