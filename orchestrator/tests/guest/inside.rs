//! Runs a test's own code in a guest, by copying the test program there.

use std::path::{Path, PathBuf};
use std::{env, thread};

use smrlab_scsi::Client;

use crate::harness::{Results, passes};

const MARKER: &str = "SMRLAB_TEST_IN_GUEST";

/// On the host, boots a guest that runs the calling test again, and returns its results. In that
/// guest, calls `body`. `drives` and `guest` are the insides of those two YAML maps.
#[track_caller]
pub fn run(drives: &str, guest: &str, body: impl FnOnce()) -> Option<Results> {
    if is_guest() {
        body();
        return None;
    }
    let (program, script) = this_test();
    let results = passes(&format!(
        "drives: {{{drives}}}\nguest: {{tools: [{program:?}], {guest}}}\nsteps:\n  - run: {script}"
    ));
    let output = results.read("output.log");
    assert!(output.contains(" 1 passed;"), "{output}");
    print!("{output}");
    Some(results)
}

pub fn is_guest() -> bool {
    env::var_os(MARKER).is_some()
}

/// The program to put among a guest's tools, and the script that runs the calling test there.
pub fn this_test() -> (PathBuf, String) {
    let program = env::current_exe().unwrap();
    let name = program.file_name().unwrap().to_str().unwrap();
    let test = thread::current().name().unwrap().to_owned();
    let script = format!("{MARKER}=1 {name} --exact {test} --include-ignored --nocapture");
    (program, script)
}

/// The drive that a variable such as `DRIVE` names.
pub fn drive(variable: &str) -> Client {
    smrlab_device::open(Path::new(&env::var(variable).unwrap())).unwrap()
}
