//! The figures and test cases of the user's own programs.

use serde_json::{Value, json};

use crate::harness::{passes, run};

#[test]
fn figures_reach_the_results_with_their_direction() {
    let results = passes(
        r#"
drives:
  main: {kind: conventional, capacity: 64MiB}
guest: {tools: [fio]}
metrics:
  wait: {better: lower}
  rows_per_second: {}
steps:
  - id: first
    run: |
      smrlab metric wait 9 && su nobody -c 'smrlab metric wait -2.5'
      smrlab metric wiat 1 2>&1 | grep 'did you mean `wait`'
      if smrlab metric wait nan; then exit 1; fi
  - id: second
    run: |
      smrlab metric wait 7 && smrlab metric rows_per_second 1e3
      fio --name=a --filename="$DRIVE" --rw=randrw --size=256k --direct=1 \
          --output-format=json --output="$OUT/fio.json"
      smrlab metric --fio "$OUT/fio.json"
expect:
  - first.user.wait == -2.5
  - user.wait == 7
  - second.user.write_bytes == second.drive.bytes_written
  - user.read_p50_ms <= user.read_p999_ms
compare: [second.user.wait]
"#,
    );
    let report: Value = serde_json::from_str(&results.read("out/fio.json")).unwrap();
    assert_eq!(results.metric("user.read_iops"), report["jobs"][0]["read"]["iops"]);
    let better = &results.runs[0]["better"];
    assert_eq!([&better["user.wait"], &better["user.write_iops"]], ["lower", "higher"]);

    // `compare` has only the stored results to go by.
    for (folder, factor) in [("old", 1.0), ("new", 2.0)] {
        let run = |seed: u32| {
            let mut run = results.runs[0].clone();
            let value = factor * f64::from(100 + seed);
            (run["id"], run["seed"]) = (json!(format!("s{seed}")), json!(seed));
            run["metrics"] = json!({"second.user.wait": value, "user.rows_per_second": value});
            run
        };
        let stored = json!({"format": 1, "runs": Vec::from_iter((1..5).map(run))});
        results.lab.file(&format!("{folder}/results.json"), stored.to_string());
    }
    let compared = results.lab.smrlab(&["compare", "old", "new", "--json"]).expect(1).json();
    let findings = [0, 1].map(|at| &compared["cells"][0]["metrics"][at]["finding"]);
    assert_eq!(findings, ["worse", "higher"]);
}

#[test]
fn each_case_is_reported_and_only_an_unknown_failure_fails_the_run() {
    let results = run(r#"
steps:
  - id: known
    cases: ["*.xml", "logs/**/*.tap"]
    known_failures: ["io.write[4k]", "gen/*"]
    run: |
      echo '<testsuite><testcase classname="io" name="write[4k]"><failure/></testcase>
            <testcase name="a &amp; b" time="1.5"/></testsuite>' > "$OUT/a.xml"
      mkdir -p "$OUT/logs/deep"
      printf '1..3\nnot ok 1 gen/1\nok 2 gen/2\nok 3 # SKIP\n' > "$OUT/logs/deep/b.tap"
  - cases: "*.xml"
    run: |
      echo '<testsuite><testcase name="lost"><error message="no &lt;data>"/></testcase>
            </testsuite>' > "$OUT/c.xml"
"#)
    .failed("step 2 (run): 1 of 1 case failed: lost");
    let counts = ["passed", "failed", "skipped", "known_failures"];
    assert_eq!(counts.map(|it| results.metric(&format!("known.cases.{it}"))), [2.0, 0.0, 1.0, 2.0]);
    assert_eq!(results.metric("cases.failed"), 1.0);
    assert_eq!(
        results.runs[0]["warnings"][0],
        "step 1 (known: run): 1 known failure passed: gen/2"
    );

    let list = "import junitparser as j
for suite in j.JUnitXml.fromfile('results/junit.xml'):
    for case in suite: print(case.name, [(type(r).__name__, r.message[:16]) for r in case.result])";
    let listed = results.lab.command("/usr/bin/python3").args(["-c", list]).output().unwrap();
    assert_eq!(
        String::from_utf8(listed.stdout).unwrap(),
        "seed=1 [('Failure', 'step 2 (run): 1 ')]\n\
         write[4k] [('Skipped', 'a known failure')]\na & b []\n\
         gen/1 [('Skipped', 'a known failure')]\ngen/2 []\n3 [('Skipped', 'SKIP')]\n\
         lost [('Failure', 'no <data>')]\n"
    );
    assert!(results.lab.read("results/report.html").contains(r#"["io.write[4k]","known_failure""#));
}

#[test]
fn a_step_whose_cases_checked_nothing_fails_each_crash_state() {
    let results = run(r#"
drives:
  main: {kind: conventional, capacity: 64MiB}
steps:
  - explore_crashes:
      states: 3
      on_failure: count
      shrink: false
      during:
        - io: {pattern: random-write, count: 8}
      check:
        - cases: a.tap
          run: |
            echo >> "$OUT/states"
            case $(wc -l < "$OUT/states") in
              1) printf '1..1\nok 1 # skip\n' > "$OUT/a.tap" ;;
              2) printf '1..2\nok 1\n' > "$OUT/a.tap" ;;
            esac
"#)
    .passed();
    assert_eq!(results.metric("crash.failed"), 3.0);
    assert!(results.read("output.log").contains("no case ran (1 skipped)"));
}
