//! One suite gives the same results however it is spread out.

use serde_json::{Value, json};

use crate::cluster::Cluster;
use crate::lab::Lab;

const IN_A_GUEST: &str = "
drives: {main: {kind: conventional, capacity: 64MiB}}
guest: {share: {/in: \"a, b'\\\"\\n=c\"}}
steps: [run: 'test -f /in/file', io: {pattern: random-write, size: 4KiB, count: 5}, verify]
";

const ON_THE_HOST: &str = "
runs_on: host
repeat: 2
matrix: {allocator: [best-fit, first-fit], footer: [true, false]}
drives:
  main: {kind: caveat-scriptor, capacity: 24MiB, dnor: 6, did: 16, faults: {soft_failure_rate: 1%}}
steps:
  - mkfs: {allocator: ${{ allocator }}, footer: ${{ footer }}}
  - mount
  - age: {fill: 2MiB, operations: 600}
  - power_cut
  - mount
  - verify
";

#[test]
fn one_job_four_jobs_three_shards_and_slurm_agree() {
    let (lab, cluster) = (Lab::new(), Cluster::start(&[]));
    lab.file("suite/guest.yaml", IN_A_GUEST).file("suite/host.yaml", ON_THE_HOST);
    lab.file("suite/a, b'\"\n=c/file", "");
    let run = |options: &[&str]| {
        cluster.smrlab(&lab, &[&["run", "suite", "--accel", "tcg"], options].concat())
    };
    let results = || -> Vec<Value> {
        let all: Value = serde_json::from_str(&lab.read("results/results.json")).unwrap();
        let essence = |run: &Value| {
            let metrics = (run["runs_on"] == "host").then(|| &run["metrics"]);
            json!([run["id"], run["verdict"], run["warnings"], run["kernel"], run["qemu"], metrics])
        };
        all["runs"].as_array().unwrap().iter().map(essence).collect()
    };

    run(&["--jobs", "1"]).expect(1).says("9 runs: 5 passed, 4 failed");
    let alone = results();
    assert!(alone[0][3].is_string() && alone[0][4].is_string(), "{}", alone[0]);

    run(&["--jobs", "4"]).expect(1);
    assert_eq!(results(), alone);

    for shard in ["1", "2", "3"] {
        run(&["--shard", &format!("{shard}/3"), "--out", shard]).says("3 runs: ");
    }
    lab.smrlab(&["report", "1", "2", "3", "--out", "results"]).expect(1);
    assert_eq!(results(), alone);

    run(&["--slurm"]).expect(1).says("with 8 tasks").says("with 1 task.");
    assert_eq!(results(), alone);
}
