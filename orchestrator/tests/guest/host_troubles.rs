//! Trouble with the machine that smrlab runs on. A guest plays that machine where a test has to
//! mount something.

use std::fs;

use crate::harness::{self, Results, passes};
use crate::lab::Lab;

const PREPARE: &str = r#"
guest: {memory: 768MiB}
steps:
  - run: |
      mkdir /small
      mount -t tmpfs -o size=4m none /small
      # In two parts, or this scenario would take the placeholder for its own.
      count='$'"{{ count }}"
      cat > s.yaml <<END
      runs_on: host
      drives: {main: {capacity: 1GiB}}
      matrix: {count: [1, 2000]}
      steps: [io: {pattern: sequential-write, count: $count}]
      END
      ends_with() {
        wanted=$1 words=$2 status=0
        shift 2
        "$@" > said 2>&1 || status=$?
        cat said
        test $status = $wanted
        grep -q "$words" said
      }
"#;

#[test]
fn a_full_or_read_only_disk_is_named_and_costs_no_results() {
    passes(&format!(
        r#"{PREPARE}
      # The drives' disk fills. That is the host's fault, and the other run counts.
      ends_with 3 'No space left' env TMPDIR=/small smrlab run s.yaml --out first
      grep -c '"verdict": "passed"' first/results.json | grep -x 1
      test -z "$(ls -A /small)"
      ends_with 0 '2 passed' smrlab run s.yaml --out first --resume

      # The results' disk is full, or fills at the reports.
      smrlab run s.yaml --out /small/results
      sum=$(md5sum < /small/results/results.json)
      for room in 0 64; do
        cat /dev/zero > /small/filler || size=$(stat -c %s /small/filler)
        truncate -s $((size - room * 1024)) /small/filler
        ends_with 3 'No space left' smrlab run s.yaml --out /small/results --seed 1$room
      done
      rm /small/filler
      ends_with 0 '2 passed' smrlab run s.yaml --out /small/results --seed 164 --resume
      test "$(md5sum < /small/results/earlier/1/results.json)" = "$sum"

      mount -o remount,ro /small
      ends_with 2 'cannot write results to /small/results' smrlab run s.yaml --out /small/results
      ends_with 2 'Read-only' smrlab drive create /small/disk.img --capacity 1GiB
      smrlab report /small/results --out copy
"#
    ));
}

#[test]
fn two_smrlabs_fill_one_cache_at_once() {
    let cache = Lab::new();
    let doctor = cache.smrlab(&["doctor", "--json"]).expect(0).json();
    let kernel = doctor["checks"].as_array().unwrap().iter().find(|it| it["name"] == "kernel");
    let (_, image) = kernel.unwrap()["detail"].as_str().unwrap().split_once(", ").unwrap();
    let start = |lab: Lab| {
        let mut command = harness::command(&lab, "steps: [run: uname -r]");
        let child = command.env("SMRLAB_CACHE", cache.path("")).env("SMRLAB_KERNEL", image).spawn();
        (lab, child.unwrap())
    };
    for (lab, child) in [Lab::new(), Lab::new()].map(start) {
        Results::of(lab, child).passed();
    }
    assert!(fs::read_dir(cache.path("layers")).unwrap().count() >= 3);
}
