//! `smrlab trace stats`.

use crate::lab::Lab;

const TRACE: &str = "0,W,0,8192,1000000\n0,W,4096,4096,2000000\n1,R,0,512,3000000\n";

#[test]
fn stats_are_one_json_object_or_a_table() {
    let lab = Lab::new();
    lab.file("a.csv", TRACE);
    let stats = lab.smrlab(&["trace", "stats", "a.csv", "--json"]).expect(0).json();
    let counts = ["reads", "writes", "bytes_read", "bytes_written"].map(|key| &stats[key]);
    assert_eq!(counts, [1, 2, 512, 12_288]);
    lab.smrlab(&["trace", "stats", "a.csv", "--device", "0", "--block-size", "512B"])
        .expect(0)
        .says("alibaba: 2 requests in 1.000 s, within the first 8 KiB")
        .says("512B       16  50.0%");
}

#[test]
fn a_bad_trace_is_bad_input() {
    let lab = Lab::new();
    lab.file("a.csv", format!("{TRACE}0,X,0,512,4\n"));
    lab.smrlab(&["trace", "stats", "a.csv"]).expect(2).says("a.csv, line 4");
    lab.smrlab(&["trace", "stats", "a.csv", "--skip-bad-lines"]).expect(0).says("skipped: 4.");
    lab.smrlab(&["trace", "stats", "none.csv"]).expect(2).says("cannot read none.csv");
}
