//! The verdict of `smrlab drive replay` on a drive-managed disk, and the built-in owners' jobs.

use std::process::Stdio;

use serde_json::Value;

use crate::lab::{Lab, Ran, SMRLAB};

/// In the SPC format: writes of `size` bytes at these 4 KiB blocks, `gap` seconds apart.
fn writes(blocks: impl Iterator<Item = u64>, size: u64, gap: f64) -> String {
    let line = |(block, index)| format!("0,{},{size},w,{:.6}\n", block * 8, f64::from(index) * gap);
    blocks.zip(0..).map(line).collect()
}

/// So many different blocks within the first `range`.
fn scattered(count: u64, range: u64) -> impl Iterator<Item = u64> {
    (0..count).map(move |index| smrlab_units::Seed(7).with(index).0 % range)
}

fn run(lab: &Lab, options: &str) -> Ran {
    let command = format!("drive replay trace --profile archive-8tb {options}");
    lab.smrlab(&command.split_whitespace().collect::<Vec<_>>())
}

fn verdict(lab: &Lab, options: &str) -> Value {
    run(lab, &format!("--json {options}")).expect(0).json()
}

#[track_caller]
fn number(report: &Value, path: &str) -> f64 {
    report.pointer(path).and_then(Value::as_f64).unwrap_or_else(|| panic!("no {path} in {report}"))
}

#[test]
fn a_trace_that_nearly_fills_the_cache_is_heading_and_a_longer_one_has_reached() {
    let (lab, drive) = (Lab::new(), "--map-entries 1000 --pace fast");
    lab.file("trace", writes(scattered(900, 1 << 30), 4096, 0.0));
    let heading = verdict(&lab, drive);
    assert_eq!((&heading["verdict"], &heading["cliff"]), (&"heading".into(), &Value::Null));
    assert!((85.0..95.0).contains(&number(&heading, "/cache_peak_percent")), "{heading}");
    assert_eq!(number(&heading, "/metrics/work.ops"), 900.0);
    assert!(number(&heading, "/after_cliff/slowdown") > 10.0, "{heading}");

    lab.file("trace", writes(scattered(1100, 1 << 30), 4096, 0.0));
    let reached = verdict(&lab, drive);
    assert_eq!(reached["verdict"], "reached");
    for (prediction, fact) in [
        ("/predicted_cliff/seconds", "/cliff/seconds"),
        ("/after_cliff/writes_per_second", "/after_cliff/writes_per_second"),
    ] {
        let ratio = number(&heading, prediction) / number(&reached, fact);
        assert!((0.8..1.2).contains(&ratio), "{fact}: {heading}\n{reached}");
    }
}

#[test]
fn an_extrapolated_cliff_is_where_the_loop_finds_it() {
    let (lab, drive) = (Lab::new(), "--map-entries 20000");
    // Nine requests in ten read, so the cliff lies beyond the laps of a run without --loop.
    let line = |(block, index): (u64, u32)| {
        let (action, at) = if index % 10 == 0 { ('w', block * 8) } else { ('r', 0) };
        format!("0,{at},4096,{action},{:.2}\n", f64::from(index) / 50.0)
    };
    lab.file("trace", scattered(1000, 1 << 24).zip(0..).map(line).collect::<String>());
    let (heading, looped) = (verdict(&lab, drive), verdict(&lab, &format!("{drive} --loop")));
    assert_eq!(heading["predicted_cliff"]["extrapolated"], true, "{heading}");
    assert!(heading["after_cliff"].is_null() && heading["longest_wait"].is_null());
    assert_eq!((&heading["verdict"], &looped["verdict"]), (&"heading".into(), &"reached".into()));
    for figure in ["seconds", "bytes_written"] {
        let predicted = number(&heading, &format!("/predicted_cliff/{figure}"));
        let ratio = predicted / number(&looped, &format!("/cliff/{figure}"));
        assert!((0.8..1.2).contains(&ratio), "{heading}\n{looped}");
    }
}

#[test]
fn streams_small_ranges_and_writes_with_time_to_clean_are_safe() {
    let lab = Lab::new();
    for (what, trace) in [
        (
            "a stream from the middle of a band",
            writes((0..300).map(|it| 12_345 + it * 256), 1 << 20, 0.0),
        ),
        ("a few hot blocks", writes((0..400).map(|it| it % 4 * 100_000), 4096, 0.001)),
        ("one write a day", writes(scattered(5, 1 << 30), 4096, 86_400.0)),
        ("only reads", "0,8,4096,r,0.5\n".to_owned()),
    ] {
        lab.file("trace", trace);
        let report = verdict(&lab, "--map-entries 1000");
        assert_eq!(report["verdict"], "safe", "{what}: {report}");
        assert_eq!(report["longest_wait"]["exceeds_raid_timeout"], false, "{what}");
    }
}

#[test]
fn the_longest_wait_is_at_the_drive_and_is_held_against_the_timeouts() {
    let (lab, drive) = (Lab::new(), "--translation band-rewrite --band-size 64MiB --depth");
    lab.file("trace", writes(scattered(300, 1 << 30), 4096, 0.0));
    for (depth, expected) in [(1, [false, false]), (256, [true, true])] {
        let report = verdict(&lab, &format!("{drive} {depth}"));
        let limits = ["exceeds_linux_timeout", "exceeds_raid_timeout"];
        assert_eq!(limits.map(|limit| &report["longest_wait"][limit]), expected, "{report}");
        assert!(
            number(&report, "/metrics/work.max_ms") > 30_000.0,
            "the backlog is long either way"
        );
    }
}

#[test]
fn a_piped_trace_gets_the_whole_verdict_and_a_page() {
    let lab = Lab::new();
    lab.file("trace", writes(scattered(400, 1 << 20), 4096, 0.001));
    let mut command = lab.command(SMRLAB);
    command.args("drive replay - --profile archive-8tb --map-entries 500 --report".split(' '));
    command.stdin(Stdio::from(std::fs::File::open(lab.path("trace")).unwrap()));
    Ran::from(command.output().unwrap())
        .expect(0)
        .says("Verdict: heading for the write cliff")
        .says("where a conventional drive does")
        .says("Linux's timeout of 30 s");
    let page = lab.read("replay.html");
    assert_eq!([page.matches("<svg").count(), page.matches("<polyline").count()], [3, 5]);
    assert!(
        page.contains(">the cliff<") && !page.contains("NaN") && !page.contains(r#"points="""#)
    );

    run(&lab, "--report trace").expect(2).says("exists and is not a page");
    run(&lab, "--report none/a.html").expect(2).says("does not exist");
    lab.smrlab(&["drive", "replay", "trace", "--loop"]).expect(2).says("only a drive-managed");
}

#[test]
fn the_owners_jobs_run_on_every_kind_of_drive_and_only_a_resilver_fills_the_cache() {
    let lab = Lab::new();
    for scenario in ["backup", "md-rebuild", "zfs-resilver"] {
        let sets = ["steps.bulk_write.size=2GiB", "matrix.profile=[archive-8tb, hc620, atlas-10k]"];
        lab.smrlab(&[
            "run", scenario, "--set", sets[0], "--set", sets[1], "--jobs", "1", "--out", scenario,
        ])
        .expect(0);
        let results = lab.json(&format!("{scenario}/results.json"));
        let runs = results["runs"].as_array().unwrap();
        let metric = |run: usize, name| number(&runs[run], &format!("/metrics/drive.{name}"));
        assert_eq!(runs.len(), 6);
        for alone in [0, 2, 4] {
            let written = metric(alone, "bytes_written") / (1_u64 << 31) as f64;
            assert!((1.0..1.02).contains(&written), "{scenario}: {written}");
            assert!(metric(alone, "reads") == 0.0 && metric(alone + 1, "reads") > 0.0);
            assert!(metric(alone + 1, "model_seconds") > metric(alone, "model_seconds"));
        }
        assert_eq!(metric(0, "cache_peak_percent") > 3.0, scenario == "zfs-resilver", "{scenario}");
    }
}
