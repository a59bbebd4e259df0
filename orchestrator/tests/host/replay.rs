//! `smrlab drive replay` and the `replay` step, on traces made here.

use serde_json::Value;

use crate::lab::Lab;

/// In the SPC format: 4 KiB writes at these 512-byte blocks and seconds.
fn writes(requests: impl IntoIterator<Item = (u64, f64)>) -> String {
    requests.into_iter().map(|(block, at)| format!("0,{block},4096,w,{at:.6}\n")).collect()
}

fn replay(lab: &Lab, options: &str) -> Value {
    let arguments = ["drive", "replay", "trace", "--json"].into_iter();
    lab.smrlab(&arguments.chain(options.split_whitespace()).collect::<Vec<_>>()).expect(0).json()
}

fn metric(report: &Value, name: &str) -> f64 {
    report["metrics"][name].as_f64().unwrap_or_else(|| panic!("no {name} in {report}"))
}

fn has_note(report: &Value, text: &str) -> bool {
    report["notes"].as_array().unwrap().iter().any(|note| note.as_str().unwrap().contains(text))
}

#[test]
fn the_pace_is_the_traces_own_or_scaled_or_the_drives() {
    let lab = Lab::new();
    lab.file("trace", writes([(0, 500.0), (8000, 510.0), (16_000, 520.0)]));
    for (options, seconds) in [("", 20.0), ("--speed 4", 5.0), ("--pace fast", 0.0)] {
        let report = replay(&lab, options);
        assert_eq!(metric(&report, "drive.bytes_written"), 12_288.0);
        let taken = metric(&report, "drive.model_seconds");
        assert!(taken > seconds && taken < seconds + 0.1, "{options}: {taken}");
    }
    assert_eq!(metric(&replay(&lab, "--count 2"), "work.ops"), 2.0);
}

#[test]
fn a_request_that_waits_for_the_queue_is_timed_from_its_arrival() {
    let lab = Lab::new();
    lab.file("trace", writes((0..50).map(|index| (index * 1_000_000, 0.0))));
    let report = replay(&lab, "--depth 1 --write-cache false");
    let [longest, seconds] = ["work.max_ms", "drive.model_seconds"].map(|it| metric(&report, it));
    assert!((longest - seconds * 1e3).abs() < 1.0, "{longest} ms of {seconds} s");
}

#[test]
fn requests_beyond_the_drive_follow_the_rule_that_is_stated() {
    let lab = Lab::new();
    lab.file("trace", writes([(0, 0.0), (2044, 1.0), (1 << 40, 2.0)]));
    let wrapped = replay(&lab, "--capacity 1MiB");
    assert_eq!(metric(&wrapped, "work.ops"), 3.0);
    assert!(has_note(&wrapped, "beyond 1MiB, wrapped around (--oversize changes that): 2."));
    assert!(has_note(&wrapped, "rounded to whole 4096-byte sectors: 1."));
    assert_eq!(metric(&replay(&lab, "--capacity 1MiB --oversize skip"), "work.ops"), 1.0);
    lab.smrlab(&["drive", "replay", "trace", "--capacity", "1MiB", "--oversize", "fail"])
        .expect(2)
        .says("ends at byte 1050624, beyond the capacity of 1MiB");
}

#[test]
fn the_demerit_is_the_distance_from_the_measured_times() {
    let lab = Lab::new();
    let trace = |micros: f64| format!("R Miss 5000000 8 {micros:.3} 1000.0\n");
    lab.file("trace", trace(1.0));
    let modelled = metric(&replay(&lab, ""), "work.mean_ms");
    lab.file("trace", trace((modelled + 3.0) * 1e3));
    let report = replay(&lab, "");
    assert_eq!(metric(&report, "work.mean_ms"), modelled, "measured times are only for scoring");
    assert!((metric(&report, "work.demerit_ms") - 3.0).abs() < 0.01, "{report}");
    assert!(replay(&lab, "--pace fast")["metrics"].get("work.demerit_ms").is_none());
}

#[test]
fn refused_requests_are_counted_and_the_first_is_explained() {
    let lab = Lab::new();
    lab.file("trace", writes([(0, 0.0), (8, 1.0), (0, 2.0)]));
    let zoned = "drive replay trace --kind host-managed --capacity 1GiB --conventional-zones 0";
    lab.smrlab(&zoned.split(' ').collect::<Vec<_>>()).expect(1).says("unaligned write");
}

#[test]
fn an_operator_is_told_whether_and_when_the_cliff_comes() {
    let lab = Lab::new();
    let drive = "--profile archive-8tb --map-entries 500 --pace fast";
    lab.file("trace", writes((0..3000).map(|index| (index * 8, 0.0))));
    assert_eq!(replay(&lab, drive)["reached_cliff"], false);

    lab.file("trace", writes((0..3000).map(|index| (index * 7_654_321 % 100_000_000 * 8, 0.0))));
    let report = replay(&lab, drive);
    assert!((450..=550).contains(&report["cliff"]["writes"].as_u64().unwrap()), "{report}");
    assert!(report["cliff"]["seconds"].as_f64() < Some(metric(&report, "drive.model_seconds")));
    assert!(report["slowdown"]["elapsed"].as_f64().unwrap() > 5.0, "{report}");
    let command = format!("drive replay trace {drive}");
    lab.smrlab(&command.split(' ').collect::<Vec<_>>())
        .expect(0)
        .says("The trace reached the write cliff after")
        .says("Against a conventional drive");
}

#[test]
fn a_step_picks_a_device_and_passes_on_flushes_and_trims() {
    let lab = Lab::new();
    lab.file("in/a.csv", "3,W,0,4096,1\n4,W,0,4096,2\n3,R,0,8192,3\n");
    lab.file("in/b.log", "fio version 2 iolog\nd add\nd trim 0 8192\nd sync 0 0\nd read 0 4096\n");
    lab.file(
        "in/s.yaml",
        "runs_on: host\ndrives: {main: {capacity: 1MiB}}\nsteps:\n\
         - io: {pattern: sequential-write, size: 4KiB, count: 4}\n\
         - {id: a, replay: {trace: a.csv, device: 3}}\n\
         - {id: b, replay: {trace: b.log}}\n\
         - verify\n\
         expect: [a.work.ops == 2, a.drive.bytes_read == 8192, b.work.ops == 1,\n  \
         b.drive.flushes == 1, work.verified_bytes == 8192]\n",
    );
    lab.smrlab(&["run", "in/s.yaml"]).expect(0);
}

#[test]
fn mistakes_are_bad_input() {
    let lab = Lab::new();
    lab.file("trace", writes((0..600).map(|index| (index, 0.0))) + "0,x,4096,w,1.0\n");
    lab.file("s.yaml", "runs_on: host\ndrives: {a: {}}\nsteps:\n- replay: {trace: none.csv}\n");
    for (command, complaint) in [
        ("drive replay trace", "trace, line 601"),
        ("drive replay trace --speed 0", "above 0"),
        ("drive replay trace --pace slow", "`trace` or `fast`"),
        ("drive replay trace --device 9", "line 601"),
        ("drive replay trace --csv out", "no recording"),
        ("check s.yaml", "none.csv"),
    ] {
        lab.smrlab(&command.split(' ').collect::<Vec<_>>()).expect(2).says(complaint);
    }
}

fn issued(requests: &[&str]) -> String {
    let line = |it: &&str| {
        let (letters, place) = it.split_once(' ').unwrap();
        format!(" db-1 [000] 5.5: block_rq_issue: 8,0 {letters} 0 () {place} [db]\n")
    };
    requests.iter().map(line).collect()
}

#[test]
fn a_write_with_fua_waits_for_the_medium() {
    let lab = Lab::new();
    let [cached, forced] = ["WS 800000 + 8", "WFS 800000 + 8"].map(|request| {
        lab.file("trace", issued(&[request]));
        metric(&replay(&lab, ""), "work.mean_ms")
    });
    assert!(cached < 0.5 && forced > 1.0, "{cached} ms, and {forced} ms with FUA");
}

#[test]
fn zones_are_appended_to_and_reset_however_the_trace_says_it() {
    let lab = Lab::new();
    let zoned = "--kind host-managed --capacity 64MiB --zone-size 4MiB --conventional-zones 1";
    let (write, append) = ("WS 8192 + 16", "ZAS 8192 + 8");
    for reset in ["ZRS 8192 + 0", "ZRAS 0 + 0", "NS 8192 + 0", "NS 0 + 0", "DS 8192 + 8192"] {
        lab.file("trace", issued(&[write, append, "WS 8216 + 8", reset, write, "ZFS 8192 + 0"]));
        assert_eq!(metric(&replay(&lab, zoned), "work.ops"), 4.0, "{reset}");
    }
    assert!(has_note(&replay(&lab, ""), "left out as the target has no zones: 1."));
    lab.file("trace", issued(&["ZFS 8192 + 0", write]));
    let command = format!("drive replay trace {zoned}");
    lab.smrlab(&command.split(' ').collect::<Vec<_>>()).expect(1).says("The first failure");
}
