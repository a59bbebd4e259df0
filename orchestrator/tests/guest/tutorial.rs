//! The commands of docs/tutorial.md, as they stand there.

use crate::lab::{Lab, Ran, SMRLAB};

const TUTORIAL: &str = include_str!("../../../docs/tutorial.md");
/// The expected exit status of each block of commands, in order.
const STATUSES: [i32; 6] = [0, 0, 1, 0, 1, 0];

#[test]
fn the_tutorial_finds_its_bug_and_proves_the_fix() {
    let lab = Lab::new();
    let mut statuses = STATUSES.into_iter();
    let mut latest = None;
    for block in TUTORIAL.split("```").skip(1).step_by(2) {
        match block.split_once('\n').unwrap() {
            ("sh", commands) => {
                latest = Some(type_in(&lab, commands).expect(statuses.next().unwrap()));
            }
            (_, shown) => latest = Some(shown.lines().fold(latest.unwrap(), Ran::says)),
        }
    }
    assert_eq!(statuses.next(), None);
}

/// Runs smrlab as a user would, but always under emulation.
fn type_in(lab: &Lab, commands: &str) -> Ran {
    let emulated = r#"smrlab() {
        case $1 in run | shell) set -- "$@" --accel tcg ;; esac
        "$SMRLAB" "$@"
    }"#;
    let mut shell = lab.command("sh");
    shell.env("SMRLAB", SMRLAB).args(["-ec", &format!("{emulated}\n{commands}")]);
    shell.output().unwrap().into()
}
