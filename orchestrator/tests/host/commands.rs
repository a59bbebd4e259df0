//! `check`, `list` and `init`, and how scenarios are named on a command line.

use serde_json::json;

use crate::lab::{Lab, Ran, SMRLAB};
use crate::scenarios::{each, writes};

#[test]
fn check_lists_the_runs_that_run_makes_and_writes_nothing() {
    let lab = Lab::new();
    lab.file("s.yaml", writes("${{ n }}", "matrix: {n: [1, 2]}\nrepeat: 2"));
    lab.smrlab(&["check", "s.yaml"]).expect(0).says("Valid: 1 scenario, 4 runs.");
    let planned = lab.smrlab(&["check", "s.yaml", "--json"]).expect(0).json();
    assert_eq!(lab.listing("."), ["s.yaml"]);
    lab.smrlab(&["run", "s.yaml"]).expect(0);
    for field in ["id", "scenario", "params", "seed"] {
        assert_eq!(each(planned["runs"].as_array().unwrap(), field), each(&lab.runs(), field));
    }
}

#[test]
fn one_wrong_scenario_stops_all_and_each_is_named() {
    let lab = Lab::new();
    lab.file("all/a.yaml", writes("1", ""));
    lab.file("all/b.yaml", writes("1", "- verfy")).file("all/c.yml", writes("1", "sed: 1"));
    for command in ["check", "run"] {
        let ran = lab.smrlab(&[command, "all"]).expect(2);
        ran.says("error: all/b.yaml:6: unknown step `verfy`; did you mean `verify`?")
            .says("error: all/c.yml:6: unknown key `sed`; did you mean `seed`?");
    }
    assert_eq!(lab.listing("."), ["all"]);
}

#[test]
fn scenarios_are_files_folders_or_built_in_names() {
    let lab = Lab::new();
    let scenario = writes("1", "");
    lab.file("all/b.yaml", &scenario).file("all/a.YML", &scenario).file("other/a.yaml", &scenario);
    lab.file("all/.hidden.yaml", "?").file("all/notes.txt", "?").file("allocators/notes.txt", "?");
    let names = |arguments: &[&str]| {
        let planned = lab.smrlab(&[&["check", "--json"], arguments].concat()).expect(0).json();
        each(planned["runs"].as_array().unwrap(), "scenario")
    };
    assert_eq!(names(&["all", "./all/b.yaml"]), json!(["a", "b"]));
    assert_eq!(
        names(&["all", "allocators", "--only", "allocator=next-fit"]),
        json!(["allocators"])
    );
    lab.smrlab(&["check", "all", "other"]).expect(2).says("all/a.YML is also named `a`");
    lab.smrlab(&["check", "alocators"]).expect(2).says("did you mean `allocators`?");
    lab.smrlab(&["check", "all/b.yml"]).expect(2).says("did you mean `all/b.yaml`?");
    lab.smrlab(&["check", "."]).expect(2).says("no .yaml or .yml file");
}

#[test]
fn paths_start_at_the_scenario() {
    let lab = Lab::new();
    lab.file("a b/data/input.txt", "")
        .file("a b/s.yaml", writes("1", "guest: {share: {/in: data}}"));
    lab.smrlab(&["check", "a b/s.yaml", "--on", "vm"]).expect(0);
    lab.file("s.yaml", lab.read("a b/s.yaml"));
    lab.smrlab(&["check", "s.yaml", "--on", "vm"]).expect(2).says("s.yaml:6: ");
}

#[test]
fn wrong_options_get_status_two() {
    let lab = Lab::new();
    for wrong in
        [["--jobs", "0"], ["--on", "guest"], ["--only", "x"], ["--set", "a..b=1"], ["--seed", "x"]]
    {
        lab.smrlab(&[&["run", "allocators"], &wrong[..]].concat()).expect(2).says(wrong[0]);
    }
}

#[test]
fn init_writes_a_scenario_that_passes_and_overwrites_nothing() {
    let lab = Lab::new();
    lab.smrlab(&["init"]).expect(0).says("smrlab run scenario.yaml");
    assert_eq!(lab.smrlab(&["init", "-"]).stdout, lab.read("scenario.yaml"));
    lab.smrlab(&["run", "scenario.yaml", "--on", "host"]).expect(0).says("2 passed");

    lab.file("scenario.yaml", "mine").smrlab(&["init"]).expect(2).says("exists already");
    assert_eq!(lab.read("scenario.yaml"), "mine");
    lab.smrlab(&["init", "new/copy.yaml", "--from", "allocators"]).expect(0);
    assert_eq!(lab.listing("new"), ["copy.yaml"]);
    lab.smrlab(&["check", "new"]).expect(0).says("5 runs");
}

#[test]
fn the_allocator_comparison_tells_five_allocators_apart() {
    let lab = Lab::new();
    lab.smrlab(&["run", "allocators", "--on", "host"]).expect(0).says("5 runs: 5 passed");
    let figures = |run: &serde_json::Value| {
        let compared = run["compare"].as_array().unwrap().iter();
        compared.map(|name| run["metrics"][name.as_str().unwrap()].to_string()).collect::<Vec<_>>()
    };
    assert_eq!(lab.runs().iter().map(figures).collect::<std::collections::HashSet<_>>().len(), 5);
}

#[test]
fn list_names_what_a_scenario_can_use() {
    let lab = Lab::new();
    let (text, listed) = (lab.smrlab(&["list"]).expect(0), lab.smrlab(&["list", "--json"]).json());
    for (group, name) in [
        ("scenarios", "allocators"),
        ("suites", "papers"),
        ("kinds", "caveat-scriptor"),
        ("profiles", "desktop-7200"),
        ("allocators", "head-fit"),
        ("steps", "power_cut"),
        ("metrics", "work.p99_ms"),
    ] {
        assert!(listed[group].as_array().unwrap().iter().any(|it| it["name"] == name), "{name}");
        assert!(text.stdout.contains(name), "{name}");
    }
}

#[test]
fn a_closed_pipe_is_no_crash() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    Ran::from(Lab::new().command(SMRLAB).arg("list").stdout(writer).output().unwrap()).expect(0);
}

#[test]
fn output_that_cannot_be_written_is_an_error_but_a_closed_pipe_is_not() {
    let lab = Lab::new();
    for command in ["drive profile hc620", "list --json", "--help", "--version", "generate man"] {
        let script = format!(
            r#""$0" {command} >/dev/full; echo $? >&2; ("$0" {command}; echo $? >&2) | true"#
        );
        let output = lab.command("sh").args(["-c", &script, crate::lab::SMRLAB]).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(said.contains("standard output: No space") && said.ends_with("\n3\n0\n"), "{said}");
    }
}
