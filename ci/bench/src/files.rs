//! The filesystem as a library: what codes cost it, and what it costs over a plain file.

use std::fs::{self, File};
use std::io::Write;
use std::time::Instant;

use anyhow::Result;
use smrlab_units::{Bytes, Seed};

use crate::lab::Lab;
use crate::row::{Row, Target};

const FILE: Bytes = Bytes::mib(8);
const FILES: u64 = 128;
const PASSES: u64 = 3;

const AGE: &str = "
runs_on: host
drives: {main: {kind: caveat-scriptor, capacity: 4GiB, unshingled: 128MiB}}
steps: [mkfs, mount, age, unmount]
";

pub fn measure_coding(lab: &Lab) -> Result<()> {
    let cpu_seconds = |protect: &str, then: &str| {
        let scenario = format!(
            "runs_on: host
drives: {{main: {{capacity: 4GiB, faults: {{soft_failure_rate: 1e-3}}}}}}
steps: [mkfs: {{protect: {protect}}}, mount, write_files: {{count: {FILES}, size: {FILE}}}, {then}]"
        );
        lab.run_scenario(&scenario, "").map(|cost| cost.cpu.as_secs_f64())
    };
    let write_and_read = |protect| {
        let write = cpu_seconds(protect, "")?;
        let both = cpu_seconds(protect, &format!("read_files: {{passes: {PASSES}}}"))?;
        anyhow::Ok((write, (both - write) / PASSES as f64))
    };
    let [coded_write, plain_write, coded_read, plain_read] = lab.medians(|| {
        let (coded, plain) = (write_and_read("immutable-a")?, write_and_read("none")?);
        Ok([coded.0, plain.0, coded.1, plain.1])
    })?;
    let megabytes = (FILE.0 * FILES) as f64 / 1e6;
    for (work, coded, plain) in
        [("Writing", coded_write, plain_write), ("Reading", coded_read, plain_read)]
    {
        Row {
            work: &format!("{work} `immutable-a` files at a rate of 1e-3"),
            beside: "our plain files",
            unit: "MB a CPU second",
            ours: megabytes / coded,
            theirs: megabytes / plain,
            target: Target::AtLeast(0.7),
        }
        .print();
    }
    Ok(())
}

pub fn measure_age(lab: &Lab) -> Result<()> {
    let [ours, theirs] = lab.medians(|| {
        let aging = lab.run_scenario(AGE, "")?.wall.as_secs_f64();
        Ok([aging, write_plainly(lab, Bytes(lab.metric("work.bytes_written")? as u64))?])
    })?;
    let (work, beside) = ("`age` on the host", "the same bytes to a plain file, unsynced");
    Row { work, beside, unit: "s", ours, theirs, target: Target::AtMost(3.0) }.print();
    Ok(())
}

pub fn measure_dataless(lab: &Lab) -> Result<()> {
    let rate = |dataless: bool| {
        let scenario = format!(
            "runs_on: host
drives: {{main: {{profile: hc620, capacity: 8GiB, zone_size: 64MiB, conventional_zones: 2}}}}
steps:
  - mkfs
  - mount: {{dataless: {dataless}}}
  - age: {{fill: 90%, sizes: [1MiB, 4MiB, 16MiB], turnovers: 1}}
  - unmount"
        );
        let cpu = lab.run_scenario(&scenario, "")?.cpu.as_secs_f64();
        anyhow::Ok(lab.metric("work.bytes_written")? / 1e6 / cpu)
    };
    let [ours, theirs] = lab.medians(|| Ok([rate(true)?, rate(false)?]))?;
    let (work, beside) = ("Dataless `age` at 90% full", "the same run with data");
    Row { work, beside, unit: "MB a CPU second", ours, theirs, target: Target::AtLeast(100.0) }
        .print();
    Ok(())
}

/// The time includes the file's removal, just as a run's time includes the removal of its drive's
/// image.
fn write_plainly(lab: &Lab, total: Bytes) -> Result<f64> {
    let mut chunk = vec![0; Bytes::mib(1).as_usize()];
    Seed(1).fill(&mut chunk);
    let began = Instant::now();
    let mut file = File::create(lab.path("plain"))?;
    (0..total.0 / chunk.len() as u64).try_for_each(|_| file.write_all(&chunk))?;
    fs::remove_file(lab.path("plain"))?;
    drop(file);
    Ok(began.elapsed().as_secs_f64())
}
