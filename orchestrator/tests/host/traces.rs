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

#[test]
fn columns_are_named_by_a_flag_or_by_a_steps_format() {
    let lab = Lab::new();
    lab.file("a.txt", "db 7 1 16\ndb 90 0 8\n");
    lab.smrlab(&["trace", "stats", "a.txt"]).expect(2).says("    db 7 1 16").says("--columns");
    let columns = "-,offset:4KiB,op:1=write,size:sectors";
    let stats = lab.smrlab(&["trace", "stats", "a.txt", "--json", "--columns", columns]).expect(0);
    assert_eq!(
        ["bytes_written", "span_bytes"].map(|key| stats.json()[key].clone()),
        [8192, 91 << 12]
    );
    let step = format!("replay: {{trace: a.txt, format: '{columns}'}}");
    let expect = "expect: [drive.bytes_written == 8192]";
    lab.file("s.yaml", format!("runs_on: host\ndrives: {{a: {{}}}}\nsteps:\n- {step}\n{expect}\n"));
    lab.smrlab(&["run", "s.yaml"]).expect(0);
    lab.smrlab(&["trace", "stats", "a.txt", "s.yaml"]).expect(2).says("are two traces");
}
