//! `smrlab generate`, read by the programs that it is for.

use crate::lab::{Lab, Ran};

fn generate(lab: &Lab, file: &str, what: &[&str]) {
    lab.file(file, lab.smrlab(&[&["generate"], what].concat()).expect(0).stdout);
}

fn call(lab: &Lab, program: &str, arguments: &[&str]) -> Ran {
    lab.command(program).args(arguments).output().unwrap().into()
}

#[test]
fn bash_completes_an_option() {
    let lab = Lab::new();
    generate(&lab, "completions", &["completions", "bash"]);
    let script = ". ./completions; COMP_WORDS=(smrlab run --res); COMP_CWORD=2
                  _smrlab smrlab --res run; echo \"${COMPREPLY[@]}\"";
    assert_eq!(call(&lab, "bash", &["-c", script]).expect(0).stdout, "--resume\n");
}

#[test]
fn the_man_page_has_the_options_of_nested_commands() {
    let lab = Lab::new();
    generate(&lab, "smrlab.1", &["man"]);
    let page =
        call(&lab, "groff", &["-man", "-k", "-ww", "-Tutf8", "-rLL=200n", "-P-cbou", "smrlab.1"])
            .expect(0);
    let page = page.says("SMRLAB DRIVE CREATE").says("--resume").says("130 interrupted");
    assert_eq!(page.stderr, "");
}

/// Debian's python3-jsonschema and python3-yaml.
const VALIDATE: &str = "
import json, sys, jsonschema, yaml
schema = json.load(open('schema.json'))
for file in sys.argv[1:]:
    jsonschema.validate(yaml.safe_load(open(file)), schema)";

#[test]
fn the_schema_accepts_every_built_in_scenario_and_no_misspelling() {
    let lab = Lab::new();
    generate(&lab, "schema.json", &["schema"]);
    let validate =
        |files: &[&str]| call(&lab, "/usr/bin/python3", &[&["-c", VALIDATE], files].concat());
    let listed = lab.smrlab(&["list", "--json"]).json();
    let scenarios = listed["scenarios"].as_array().unwrap().iter();
    let names: Vec<_> = scenarios.map(|it| it["name"].as_str().unwrap()).collect();
    for name in &names {
        lab.smrlab(&["init", name, "--from", name]).expect(0);
    }
    validate(&names).expect(0);
    for (scenario, slip) in [
        ("steps: [mkfs: {allocator: best-fat}]", "'best-fat'"),
        ("steps: [explore_crashes: {check: [verfy]}]", "'verfy'"),
        (
            "{steps: [sync], drives: {d: {faults: {inject: [{fault: dead, zoen: 1}]}}}}",
            "'zoen' does not match",
        ),
    ] {
        lab.file("wrong", scenario);
        validate(&["wrong"]).expect(1).says(slip);
    }
}
