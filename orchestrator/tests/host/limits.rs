//! Input far past the limits is refused with little memory and time.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::lab::{Lab, Ran, SMRLAB};

/// 512 MiB of address space and 20 s of CPU time, which a busy machine does not use up.
const CAPS: &str = r#"ulimit -v 524288; ulimit -t 20; exec "$0" $1"#;

#[track_caller]
fn refused(content: impl AsRef<[u8]>, command: &str, words: &str) {
    let lab = Lab::new();
    let mut capped = lab.file("input", content).command("sh");
    Ran::from(capped.args(["-c", CAPS, SMRLAB, command]).output().unwrap()).expect(2).says(words);
}

/// YAML that multiplies its size by nine on each line.
fn aliases() -> String {
    let line = |level| format!("a{level}: &a{level} [{}]\n", format!("*a{},", level - 1).repeat(9));
    (1..30).map(line).fold("a0: &a0 x\n".to_owned(), |text, line| text + &line)
}

#[test]
fn scenarios_past_the_limits_are_refused() {
    let head = "runs_on: host\ndrives: {main: {capacity: 1TB}}\n";
    let axes: String = (0..30).map(|key| format!("  k{key}: [0, 1, 2, 3, 4, 5]\n")).collect();
    for (text, words) in [
        (aliases(), "aliases expand"),
        (format!("about: {}", "[".repeat(500_000)), "nested"),
        (format!("{head}steps: [mkfs]\nmatrix:\n{axes}"), "the limit is 100000"),
        (format!("{head}steps: [mkfs]\nrepeat: 1e15"), "at most 100000 runs"),
        (format!("{head}steps: [io: {{pattern: random-write, size: 100GiB}}]"), "256MiB"),
        ("drives: {d: {capacity: 1TB, count: 1e9}}\nsteps: [sync]".to_owned(), "64"),
    ] {
        refused(text, "run input --on host", words);
    }
}

#[test]
fn profiles_past_the_limits_are_refused() {
    let repeated = format!("a: &a {}\nb: [{}]", "x".repeat(500_000), "*a,".repeat(9000));
    for (text, words) in [
        (aliases(), "limit"),
        (repeated, "aliases expand too far"),
        (format!("about: {}", "[".repeat(500_000)), "nested"),
    ] {
        refused(text, "drive profile ./input", words);
    }
}

#[test]
fn a_file_without_an_end_is_refused() {
    for command in ["check", "drive profile", "trace stats", "drive replay", "drive info", "report"]
    {
        refused("", &format!("{command} /dev/zero"), "/dev/zero");
    }
    let sizes =
        "{drives: {d: {capacity: 1TB}}, steps: [mkfs, mount, age: {sizes: {file: /dev/zero}}]}";
    refused(sizes, "check input", "at most 64MiB");
}

#[test]
fn a_trace_that_unpacks_to_one_huge_line_is_refused() {
    let mut member = GzEncoder::new(Vec::new(), Compression::fast());
    member.write_all(&vec![b'1'; 1 << 20]).unwrap();
    refused(member.finish().unwrap().repeat(2000), "trace stats input", "line");
}
