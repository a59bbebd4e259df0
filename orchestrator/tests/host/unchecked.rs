//! A step that was cut short, or had nothing to check, never leaves a run passed without a word.

use crate::lab::{Lab, Ran};

const WRITE: &str = "{io: {pattern: random-write, count: 30, sync: 10}}";
const CUT: &str = "{inject: {fault: power-cut, at_command: 1}}";

fn run(steps: &str) -> Ran {
    let scenario =
        format!("runs_on: host\ndrives: {{main: {{capacity: 32MiB}}}}\nsteps: [{steps}]");
    Lab::new().file("test.yaml", scenario).smrlab(&["run", "test.yaml"])
}

fn search(during: &str, check: &str) -> String {
    format!("{{explore_crashes: {{states: 8, during: [{during}], check: [{check}]}}}}")
}

#[track_caller]
fn passes_silently(steps: &str) {
    let Ran { stdout, stderr, .. } = run(steps).expect(0);
    assert!(!(stdout.clone() + &stderr).to_lowercase().contains("warning"), "{stdout}{stderr}");
}

#[test]
fn a_check_that_a_cut_ends_has_to_be_repeated() {
    let corrupt = "{inject: {fault: corruption, start: 0B, length: 32MiB}}";
    run(&format!("{WRITE}, {corrupt}, {CUT}, verify"))
        .expect(2)
        .says("step 4 (verify): the power failed before this check had ended");
    run(&format!("{WRITE}, {corrupt}, {CUT}, verify, verify")).expect(1).says("wrong data");
    passes_silently(&format!("{WRITE}, {CUT}, verify, verify"));
    run(&format!("mkfs, {CUT}, fsck, mount, verify")).expect(2).says("another `fsck`");
}

#[test]
fn a_state_whose_check_a_cut_ends_does_not_count_as_passed() {
    run(&format!("{WRITE}, {}", search(WRITE, &format!("{CUT}, verify"))))
        .expect(2)
        .says("state 1, check 2 (verify): the power failed before");
    passes_silently(&format!("{WRITE}, {}", search(WRITE, &format!("{CUT}, verify, verify"))));
    run(&format!("{WRITE}, {CUT}, verify, {}", search(WRITE, "{idle: 1s}"))).expect(2);
}

#[test]
fn whatever_else_goes_unchecked_is_a_warning() {
    let unsynced = "{io: {pattern: random-write, count: 4}}";
    let counted = search(WRITE, "verify").replace("states:", "on_failure: count, states:");
    for (steps, warning) in [
        ("verify".to_owned(), "step 1 (verify): nothing was checked"),
        (format!("{unsynced}, power_cut, verify"), "nothing was checked"),
        (format!("{CUT}, {WRITE}, {{idle: 1s}}"), "step 2 (io): the power failed in this step"),
        (search(unsynced, "verify"), "step 1 (explore_crashes), check 1 (verify): nothing was"),
        (search(WRITE, "{idle: 1s}"), "no step of `check` looks at the drives"),
        (search("{idle: 1s}", "verify").replace('8', "1"), "`during` changed nothing"),
        (search(WRITE, &format!("verify, {CUT}, {WRITE}")), "check 3 (io): the power failed in"),
        (search(WRITE, "{inject: {fault: dead, at_mark: no}}, verify"), "a fault of `check`"),
        (format!("{{inject: {{fault: lying-flush}}}}, {counted}"), "does not judge `crash.failed`"),
    ] {
        run(&steps).expect(0).says(warning);
    }
    passes_silently(&search(WRITE, "verify"));
}
