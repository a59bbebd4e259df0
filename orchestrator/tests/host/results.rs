//! The files that `smrlab run` writes, and those that it must leave alone.

use serde_json::json;

use crate::lab::{Lab, Ran};
use crate::scenarios::{each, writes};

pub const ENTRIES: [&str; 7] =
    ["junit.xml", "plan.json", "report.html", "results.csv", "results.json", "runs", "summary.md"];

#[test]
fn every_report_tells_the_same_story() {
    let lab = Lab::new();
    let rest =
        "about: Two sizes.\nmatrix: {n: [5, 20]}\nexpect: [work.ops < 10]\ncompare: [work.ops]";
    lab.file("small.yaml", writes("${{ n }}", rest));
    let ran = lab.smrlab(&["run", "small.yaml", "--jobs", "1"]).expect(1);
    let table = "small: Two sizes.\n\n\
                 n   verdict  work.ops\n\
                 5   passed          5\n\
                 20  failed         20\n\n\
                 warning: not ranked, because a run failed: n=20\n\
                 work.ops: fewer than two cells can be ranked, so there is no winner.\n\n\
                 2 runs: 1 passed, 1 failed. Results are in results\n";
    assert!(ran.stdout.ends_with(table), "{}", ran.stdout);
    assert!(ran.stderr.starts_with("started: small n=5 seed=1\n[1/2] passed: small n=5 seed=1 ("));

    assert_eq!(lab.listing("results"), ENTRIES);
    assert_eq!(lab.json("results/results.json")["format"], 1);
    let runs = lab.runs();
    assert_eq!(each(&runs, "params"), json!([{"n": 5}, {"n": 20}]));
    assert_eq!(each(&runs, "verdict"), json!(["passed", "failed"]));
    for run in &runs {
        let folder = format!("results/runs/{}", run["id"].as_str().unwrap());
        assert_eq!(
            lab.listing(&folder),
            ["charts.json.gz", "output.log", "run.json", "series.csv"]
        );
        let stored = lab.json(&format!("{folder}/run.json"));
        assert!(run.as_object().unwrap().iter().all(|(key, value)| stored[key] == *value));
        assert_eq!(
            (&stored["format"], &stored["smrlab"]),
            (&json!(1), &json!(env!("CARGO_PKG_VERSION")))
        );
        assert_eq!(stored["resolved"]["steps"][0]["io"]["count"], run["params"]["n"]);
    }

    let rows = csv_rows(&lab);
    assert_eq!(rows[0][..6], ["id", "scenario", "n", "seed", "verdict", "reason"]);
    assert_eq!(rows[2][1..5], ["small", "20", "1", "failed"]);
    assert_eq!(rows[2][rows[0].iter().position(|name| name == "load.work.ops").unwrap()], "20");
    assert!(
        lab.read("results/junit.xml").contains(r#"tests="2" failures="1" errors="0" skipped="0""#)
    );
}

fn csv_rows(lab: &Lab) -> Vec<Vec<String>> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).from_path(lab.path("results/results.csv"));
    reader.unwrap().deserialize().map(Result::unwrap).collect()
}

#[test]
fn seeds_of_one_cell_share_a_row() {
    let lab = Lab::new();
    lab.file("s.yaml", writes("4", "repeat: 3\ncompare: [work.ops, fs.cleaned_bytes]"));
    let ran = lab.smrlab(&["run", "s.yaml"]).expect(0);
    let words = ran.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("fs.cleaned_bytes 3 passed 4.0 ± 0.0 - "), "{}", ran.stdout);
}

#[test]
fn names_and_values_stay_text() {
    let lab = Lab::new();
    let rest = r#"
name: "=cmd|../<b>&\"\e[2J"
matrix: {seed: ["@x, \"y\"\n]]>\0\uffff", -1.5]}
expect: [work.ops == 0]"#;
    lab.file("s.yaml", writes("1", rest));
    let ran = lab.smrlab(&["run", "s.yaml"]).expect(1);
    assert_eq!(lab.runs()[0]["params"]["seed"], "@x, \"y\"\n]]>\0\u{ffff}");
    assert_eq!(lab.listing("results/runs").len(), 2);

    let rows = csv_rows(&lab);
    assert_eq!(rows[0][2..4], ["params.seed", "seed"]);
    assert_eq!(rows[1][1..3], [r#"'=cmd|../<b>&"\u{1b}[2J"#, r#"'@x, "y"\n]]>\u{0}\u{ffff}"#]);
    assert_eq!(rows[2][2], "-1.5");

    let xml = lab.read("results/junit.xml");
    for text in [&ran.stdout, &ran.stderr, &xml] {
        assert!(!text.contains(['\x1b', '\0', '\u{ffff}']), "{text}");
    }
    let name = r#"=cmd|../<b>&"\u{1b}[2J"#;
    let case = r#"seed=@x, "y"\n]]>\u{0}\u{ffff} seed=1"#;
    let parsed =
        Ran::from(lab.command("/usr/bin/python3").args(["-c", READ_JUNIT]).output().unwrap());
    let failure = "expected work.ops == 0, but work.ops is 1";
    assert_eq!(parsed.expect(0).json()[0], json!([name, case, "Failure", failure]));

    let page =
        lab.command("cmark-gfm").args(["--unsafe", "-e", "table", "results/summary.md"]).output();
    let page = Ran::from(page.unwrap()).expect(0);
    let page = page.says(r"<h2>=cmd|../&lt;b&gt;&amp;&quot;\u{1b}[2J</h2>");
    let page = page.says(r"<td>@x, &quot;y&quot;\n]]&gt;\u{0}\u{ffff}</td>");
    assert!(!page.stdout.contains("<b>"), "{}", page.stdout);
}

/// Debian's python3-junitparser.
const READ_JUNIT: &str = "
import json, junitparser
suites = junitparser.JUnitXml.fromfile('results/junit.xml')
print(json.dumps([[suite.name, case.name, type(result).__name__, result.message]
                  for suite in suites for case in suite for result in case.result]))";

#[test]
fn earlier_results_move_aside_and_other_files_stay() {
    let lab = Lab::new();
    lab.file("s.yaml", writes("1", ""))
        .file("results/notes", "mine")
        .file("results/runs/x/y", "mine");
    lab.smrlab(&["run", "s.yaml"]).expect(0);
    let (first, id) = (lab.read("results/results.json"), lab.runs()[0]["id"].clone());
    let id = id.as_str().unwrap();
    lab.file(&format!("results/runs/{id}/remark"), "mine");

    lab.smrlab(&["run", "s.yaml"]).expect(0).says("moved to results/earlier/1");
    lab.smrlab(&["run", "s.yaml", "--seed", "2"]).expect(0).says("moved to results/earlier/2");
    assert_eq!(lab.listing("results/earlier/1"), ENTRIES);
    assert_eq!(lab.read("results/earlier/1/results.json"), first);
    assert_eq!(lab.listing("results/runs"), [&id.replace("-s1", "-s2"), "x"]);
    for mine in ["notes", "runs/x/y", &format!("earlier/1/runs/{id}/remark")] {
        assert_eq!(lab.read(format!("results/{mine}")), "mine");
    }
}

#[test]
fn a_strangers_file_in_the_way_stops_everything() {
    let scenario = writes("1", "");
    let planned =
        Lab::new().file("s.yaml", &scenario).smrlab(&["check", "s.yaml", "--json"]).json();
    let in_run = format!("results/runs/{}/run.json", planned["runs"][0]["id"].as_str().unwrap());
    for theirs in [
        "results/results.json",
        "results/junit.xml",
        "results/report.html",
        "results/plan.json",
        "results/runs",
        "results",
        &in_run,
    ] {
        let lab = Lab::new();
        lab.file("s.yaml", &scenario).file(theirs, r#"{"format": 1}"#);
        let ran = lab.smrlab(&["run", "s.yaml"]).expect(2);
        assert!(!ran.stderr.contains("started"), "{}", ran.stderr);
        assert_eq!(lab.read(theirs), r#"{"format": 1}"#);
    }
}
