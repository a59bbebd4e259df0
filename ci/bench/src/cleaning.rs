//! `plan cleaning`, beside the stated rate of SepBIT's simulator.

use anyhow::Result;

use crate::lab::Lab;
use crate::row::{Row, Target};

const SEPBIT_WRITES_PER_SECOND: f64 = 440_000.0;
const BLOCKS: u64 = 102_400;
const DRAWS: u64 = 6_144_000;

pub fn measure(lab: &Lab) -> Result<()> {
    for logs in ["sepbit", "adaptive"] {
        let command =
            format!("plan cleaning --logs {logs} --zipf 1 --blocks {BLOCKS} --writes {DRAWS}");
        let [seconds] = lab.medians(|| Ok([lab.run(&command)?.cpu.as_secs_f64()]))?;
        Row {
            work: &format!("`plan cleaning` with `{logs}`"),
            beside: "SepBIT's simulator, as stated",
            unit: "writes a CPU second",
            ours: (BLOCKS + DRAWS) as f64 / seconds,
            theirs: SEPBIT_WRITES_PER_SECOND,
            target: Target::AtLeast(15.0),
        }
        .print();
    }
    Ok(())
}
