//! The harness library boots a guest from a program that is not `smrlab`.

use smrlab_harness::{Accel, Harness, Overrides, Plan, RunOptions, Status};

use crate::lab::{Lab, SMRLAB};

#[test]
fn a_guest_runs_the_program_that_the_caller_names() {
    let lab = Lab::new();
    lab.file("s.yaml", "drives: {main: {capacity: 16MiB}}\nsteps: [run: smrlab --version]");
    let plan = Plan::load(&[lab.path("s.yaml")], Overrides::default()).unwrap();
    let harness = Harness::default().with_program(SMRLAB).with_accel(Accel::Tcg);
    let options = RunOptions::new(lab.path("results"));
    let results = harness.prepare(&plan, &options).unwrap().run().unwrap();

    assert_eq!(results.status(), Status::Passed, "{}", results.summary());
    let record = &results.records()[0];
    let output = lab.read(results.folder_of(record).join("output.log"));
    assert!(output.contains(concat!("smrlab ", env!("CARGO_PKG_VERSION"))), "{output}");
    assert!(record.command.contains("/smrlab") && record.command.contains("--accel tcg"));
}
