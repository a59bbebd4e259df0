//! The examples of docs/command-set.md print what it shows.

use smrlab_scsi::OPERATIONS;

use crate::harness::run_in;
use crate::lab::Lab;

const MANUAL: &str = include_str!("../../../docs/command-set.md");

fn blocks(language: &str) -> String {
    MANUAL
        .split("```")
        .skip(1)
        .step_by(2)
        .filter_map(|block| block.strip_prefix(language))
        .collect()
}

#[test]
fn the_manual_has_a_working_sg_raw_line_for_each_vendor_command() {
    let transcript = blocks("console\n");
    let commands: Vec<_> = transcript.lines().filter_map(|line| line.strip_prefix("$ ")).collect();
    for vendor in OPERATIONS.iter().filter(|operation| operation.opcode >= 0xc0) {
        let opcode = format!(" {:02x} ", vendor.opcode);
        let sends_it = |line: &&str| line.starts_with("sg_raw") && line.contains(&opcode);
        assert!(commands.iter().any(sends_it), "no example of{opcode}");
    }
    let script: String =
        commands.iter().map(|line| format!("cat <<'END'\n$ {line}\nEND\n{line}\n")).collect();
    let lab = Lab::new();
    lab.file("input/examples", format!("set -eo pipefail\n{script}"));
    let scenario = blocks("yaml\n")
        + "  share: {/input: input}\nsteps:\n  - run: sh /input/examples > $OUT/transcript";
    let shown = run_in(lab, &scenario).passed().read("out/transcript");
    assert!(shown == transcript, "the guest printed\n{shown}");
}
