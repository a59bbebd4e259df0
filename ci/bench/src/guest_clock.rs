//! What fio in a guest finds with `clock: real`, beside what the model gives the same I/O.

use std::fs;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::lab::Lab;
use crate::row::{Row, Target};

/// Each depth, with enough reads for about 15 seconds.
const LOADS: [(u32, u32); 2] = [(1, 1200), (32, 3200)];
/// The model's figures come from so many reads that their sampling error is negligible.
const MODEL_READS: u32 = 50_000;

pub fn measure(lab: &Lab) -> Result<()> {
    for (depth, reads) in LOADS {
        let io = format!("{{pattern: random-read, count: {MODEL_READS}, depth: {depth}}}");
        let drive = "capacity: 500GB";
        lab.run_scenario(
            &format!("{{drives: {{main: {{{drive}}}}}, steps: [io: {io}]}}"),
            "--on host",
        )?;
        let model = [lab.metric("work.ops_per_second")?, lab.metric("work.mean_ms")?];

        let fio = format!(
            "echo none > /sys/block/${{DRIVE##*/}}/queue/scheduler; \
             fio --name=reads --filename=$DRIVE --direct=1 --rw=randread --bs=4k --norandommap \
             --ioengine=libaio --iodepth={depth} --number_ios={reads} \
             --output-format=json --output=$OUT/fio.json"
        );
        let drives = format!("drives: {{main: {{{drive}, clock: real}}}}");
        lab.run_scenario(
            &format!("{{{drives}, guest: {{tools: [fio]}}, steps: [run: '{fio}']}}"),
            "",
        )?;
        let run = fs::read_dir(lab.path("results/runs"))?.next().context("there is no run")??;
        let report: Value = serde_json::from_slice(&fs::read(run.path().join("out/fio.json"))?)?;
        let figure = |path| {
            let found = report["jobs"][0]["read"].pointer(path).and_then(Value::as_f64);
            found.with_context(|| format!("fio's report has no {path}"))
        };
        let measured = [figure("/iops")?, figure("/lat_ns/mean")? / 1e6];

        let work = &format!("fio in a guest with `clock: real`, random reads at depth {depth}");
        for (index, unit) in ["IOPS", "mean ms"].into_iter().enumerate() {
            let (ours, theirs, target) = (measured[index], model[index], Target::Within(0.05));
            Row { work, beside: "the model", unit, ours, theirs, target }.print();
        }
    }
    Ok(())
}
