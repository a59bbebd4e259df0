//! `file_ops` on our filesystem: what `verify` expects, and how a failure is shrunk and told.

use serde_json::Value;

use crate::lab::{Lab, Ran};

const LYING: &str = "{inject: {fault: lying-flush}}";

fn run(lab: &Lab, steps: &str, more: &[&str]) -> Ran {
    let drives = "drives: {main: {capacity: 16MiB}}";
    lab.file("test.yaml", format!("runs_on: host\n{drives}\nsteps: [mkfs, mount, {steps}]\n"));
    lab.smrlab(&[&["run", "test.yaml"], more].concat())
}

fn search(states: u32, during: &str) -> String {
    format!("{{explore_crashes: {{states: {states}, during: [{during}], check: [mount, verify]}}}}")
}

fn first_run(lab: &Lab) -> Value {
    serde_json::from_str::<Value>(&lab.read("results/results.json")).unwrap()["runs"][0].take()
}

#[test]
fn our_filesystem_keeps_every_promise_through_cuts_and_further_operations() {
    let (lab, cut) = (Lab::new(), "{inject: {fault: power-cut, at_command: 25}}");
    let steps = format!(
        "file_ops, verify, {}, mount, verify, {cut}, {{file_ops: {{rules: posix}}}}, mount, \
         verify, file_ops, unmount, power_cut, mount, verify, unmount, fsck",
        search(40, "{file_ops: {operations: 50}}")
    );
    run(&lab, &steps, &["--set", "repeat=3"]).expect(0);
    let run = first_run(&lab);
    assert_eq!(run["warnings"].as_array().map_or(0, Vec::len), 0, "{run}");
    assert_eq!(run["metrics"]["crash.states"], 40.0);
    assert!(run["metrics"]["work.verified_bytes"].as_f64().unwrap() > 100e3);
}

#[test]
fn a_failure_names_the_file_and_is_shrunk_to_a_script_and_a_step_that_fail_again() {
    let lab = Lab::new();
    let many = "{file_ops: {list: [mkdir D, create D/b, append D/b 9000, create a, append a 50, \
                rename D/b c, fsync a]}}";
    let steps = |during: &str| format!("{LYING}, {}", search(50, during));
    run(&lab, &steps(many), &[]).expect(1);
    let first = first_run(&lab);
    let reason = first["reason"].as_str().unwrap();
    assert!(reason.contains("It takes 2 operations of `file_ops` (shrunk from 7)"), "{reason}");
    assert!(reason.contains("(operation 2) promised; found"), "{reason}");
    let crash = format!("results/runs/{}/crash", first["id"].as_str().unwrap());
    let script = lab.read(format!("{crash}/operations.sh"));
    assert!(script.lines().all(|line| reason.contains(line)) && script.contains("\nsync "));
    run(&lab, &steps(many), &["--crash", &crash, "--out", "again"]).expect(1).says("expected");

    let step = reason.lines().map(str::trim).find(|line| line.starts_with("file_ops: {list"));
    let step = format!("{{{}}}", step.unwrap());
    run(&Lab::new(), &steps(&step), &[]).expect(1).says("It takes 2 operations of `file_ops`:");
    run(&Lab::new(), &search(50, &step), &[]).expect(0);
}

#[test]
fn only_what_was_promised_is_missed() {
    for (rules, list, complaint) in [
        ("linux", "create a, append a 10, fdatasync a", ""),
        ("posix", "create a, append a 10, fsync a", ""),
        (
            "linux",
            "create a, fsync a",
            "file_ops_1/a: expected the file from `create a` (operation 1)",
        ),
        ("posix", "create a, fsync .", "as `fsync .` (operation 2) promised; found nothing"),
        ("linux", "create a, fsync a, rename a b", "under this name or an earlier one"),
        ("linux", "create a, fsync a, unlink a", ""),
    ] {
        let steps = format!("{LYING}, {{file_ops: {{rules: {rules}, list: [{list}]}}}}");
        let ran = run(&Lab::new(), &format!("{steps}, power_cut, mount, verify"), &[]);
        ran.expect((!complaint.is_empty()).into()).says(complaint);
    }
}

#[test]
fn a_filesystem_that_takes_no_more_writes_fails() {
    let steps = |verify| format!("file_ops, sync, {{inject: {{fault: read-only}}}}, {verify}");
    run(&Lab::new(), &steps("verify"), &[]).expect(1).says("takes no more writes");
    run(&Lab::new(), &steps("{verify: {writable: false}}"), &[]).expect(0);
    run(&Lab::new(), "file_ops, unmount, {mount: {read_only: true}}, verify", &[]).expect(0);
}

#[test]
fn a_search_that_misses_some_syncs_or_never_verifies_says_so() {
    let every = "{file_ops: {exhaustive: 1, part: 2, parts: 4}}";
    run(&Lab::new(), &search(10, every), &[]).expect(0).says("5 got a state of their own");
    let unverified = search(50, every).replace(", verify", "");
    run(&Lab::new(), &unverified, &[]).expect(0).says("nothing judges `file_ops`");
}

#[test]
fn mistakes_are_refused_before_anything_runs() {
    for (options, complaint) in [
        ("operations: 0", "from 1 to"),
        ("exhaustive: 4", "from 1 to 3"),
        ("operations: 5, exhaustive: 1", "only one of"),
        ("exhaustive: 1, part: 1", "need each other"),
        ("exhaustive: 1, part: 3, parts: 2", "from 1 to 2"),
        ("rules: linx", "`linux`"),
        ("list: []", "needs an operation"),
        ("list: [craete a]", "`create`"),
        ("list: [create ../a]", "a path is"),
        ("list: [create a, write a 5]", "`write PATH OFFSET LENGTH`"),
        ("list: [create a, direct-write a 0 100]", "multiples of 4KiB"),
        ("list: [create a, append a 1GiB]", "not a number of bytes"),
        ("list: [mkdir D, rename D D/E]", "operation 2, `rename D D/E`, is impossible"),
        ("list: [rmdir .]", "impossible"),
    ] {
        let lab = Lab::new();
        run(&lab, &format!("{{file_ops: {{{options}}}}}"), &[]).expect(2).says(complaint);
        assert!(!lab.path("results").exists());
    }
}
