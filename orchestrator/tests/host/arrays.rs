//! The steps `array`, `rebuild` and `resync`.

use crate::lab::{Lab, Ran};

fn run(steps: &str, expect: &str) -> Ran {
    let lab = Lab::new();
    let drives = "{disk: {capacity: 2MiB, count: 5}, spare: {capacity: 2MiB}}";
    lab.file(
        "s.yaml",
        format!("runs_on: host\ndrives: {drives}\nsteps: [{steps}]\nexpect: [{expect}]"),
    );
    lab.smrlab(&["run", "s.yaml"])
}

const WRITES: &str = "{io: {pattern: random-write, size: 12KiB, count: 200, depth: 8, sync: end}}";

fn dead(drive: &str) -> String {
    format!("{{inject: {{drive: {drive}, fault: dead}}}}")
}

#[test]
fn an_array_outlives_its_drives_and_the_power() {
    let [first, second, third] = ["disk0", "disk3", "disk4"].map(dead);
    let steps = format!(
        "{{array: {{parities: 2, update: composite, spares: [spare]}}}}, {WRITES}, {first}, \
         {WRITES}, power_cut, {{id: rebuild, rebuild: {{onto: spare}}}}, power_cut, resync, \
         {second}, {third}, verify"
    );
    let expect = "array.failed_drives == 3, array.mismatched_sectors == 0, array.degraded_reads > 0, \
                  rebuild.work.bytes_written == 2064384, work.verified_bytes > 2000000";
    run(&steps, expect).expect(0);
}

#[test]
fn one_death_too_many_fails_the_run() {
    let steps = format!("array, {WRITES}, {}, {}, verify", dead("disk1"), dead("disk2"));
    run(&steps, "").expect(1).says("2 drives of the array have failed, and its parity covers 1");
}

#[test]
fn a_cut_in_the_middle_of_a_step_costs_no_drive_and_a_resync_restores_the_parity() {
    let cut = "{inject: {fault: power-cut, at_command: 30}}";
    let steps = format!("array, {WRITES}, {cut}, {WRITES}, resync, {}, verify", dead("disk1"));
    run(&steps, "array.failed_drives == 1, array.mismatched_sectors > 0").expect(0);
}

#[test]
fn the_write_hole_is_shown() {
    Lab::new().smrlab(&["run", "array-write-hole", "--only", "update=composite"]).expect(0);
}

#[test]
fn mistakes_are_named() {
    for (steps, complaint) in [
        ("{array: {parities: 4}}", "1, 2 or 3 parities"),
        ("{array: {spares: [spar]}}", "did you mean `spare`?"),
        ("{array: {stripe_unit: 6KiB}}", "not whole 4096-byte sectors"),
        ("{rebuild: {onto: spare}}", "put `array` before"),
        (
            "{array: {spares: [spare]}}, {rebuild: {onto: spare}}",
            "no drive of the array has failed",
        ),
    ] {
        run(steps, "").expect(2).says(complaint);
    }
}
