//! The program's own strategies work wherever the built-in ones do.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]
#![allow(clippy::disallowed_methods, reason = "tests look at the raw status and streams")]

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

const SLURM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../ci/slurm");

/// `fullest` is the worst cleaner there is, so its figure shows that it was really used.
const SCENARIO: &str = "
drives: {main: {kind: host-managed, capacity: 8MiB, zone_size: 128KiB, conventional_zones: 12}}
steps:
  - mkfs: {allocator: last-fit, cleaner: greedy, logs: rewritten}
  - mount: {cache: 1MiB, timer: false}
  - age: {fill: 3MiB, sizes: 16KiB, operations: 1200}
  - unmount
  - mount: {cache: 1MiB, timer: false, cleaner: fullest}
  - id: worst
    age: {fill: 3MiB, sizes: 16KiB, operations: 200}
  - sync
  - power_cut
  - mount
  - verify
expect: [worst.fs.write_amplification > 2.5]
";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("s.yaml"), SCENARIO).unwrap();
        fs::create_dir(folder.path().join("slurm")).unwrap();
        Self(folder)
    }

    /// Returns what the command printed, once it has succeeded.
    fn mylab(&self, arguments: &str) -> String {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mylab"));
        command.current_dir(&self.0).env("SLURM_CONF", self.0.path().join("slurm/slurm.conf"));
        let output = command.args(arguments.split(' ')).output().unwrap();
        let text = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
        assert!(output.status.success(), "{arguments}\n{}", text.concat());
        text[0].to_string()
    }

    fn passes(&self, options: &str) {
        self.mylab(&format!("run s.yaml --accel tcg {options}"));
        let results = fs::read(self.0.path().join("results/results.json")).unwrap();
        let results: Value = serde_json::from_slice(&results).unwrap();
        assert_eq!(results["runs"][0]["verdict"], "passed");
    }
}

/// A Slurm cluster on loopback, in the folder.
struct Cluster<'a>(&'a Folder);

impl Cluster<'_> {
    fn script(&self, action: &str) -> bool {
        let folder = self.0.0.path().join("slurm");
        Command::new(SLURM).arg(action).arg(folder).status().unwrap().success()
    }
}

impl Drop for Cluster<'_> {
    fn drop(&mut self) {
        self.script("stop");
    }
}

#[test]
fn the_commands_know_them() {
    let folder = Folder::new();
    for command in ["list", "generate schema"] {
        let text = folder.mylab(command);
        assert!(["last-fit", "fullest", "rewritten"].iter().all(|name| text.contains(name)));
    }
    let figure = |command: &str, key: &str| {
        let answer: Value = serde_json::from_str(&folder.mylab(command)).unwrap();
        answer[key].as_f64().unwrap()
    };
    let cleaning = |options| {
        let workload = "--zipf 1 --blocks 5000 --writes 50000 --segment 256KiB";
        figure(&format!("plan cleaning --json {workload} {options}"), "write_amplification")
    };
    assert!(cleaning("--logs rewritten") < cleaning("--logs single"));
    assert!(cleaning("--cleaner fullest") > cleaning("--cleaner greedy"));
    let spare = "plan spare --json --allocator last-fit --fill 8MiB --operations 2000";
    assert!(figure(spare, "spare_percent") > 0.0);
}

#[test]
fn a_scenario_uses_them_on_the_host() {
    Folder::new().passes("--on host");
}

#[test]
fn a_scenario_uses_them_in_a_guest() {
    Folder::new().passes("--on vm");
}

#[test]
fn a_scenario_uses_them_through_slurm() {
    let folder = Folder::new();
    let cluster = Cluster(&folder);
    assert!(cluster.script("start"));
    folder.passes("--on host --slurm");
}
