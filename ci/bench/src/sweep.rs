//! Two runs at a time, beside one.

use anyhow::Result;

use crate::lab::Lab;
use crate::row::{Row, Target};

const SEEDS: u64 = 8;
const ALLOCATORS: u64 = 5;

pub fn measure(lab: &Lab) -> Result<()> {
    let runs_per_second = |jobs| {
        let sweep = format!("run allocators --on host --set repeat={SEEDS} --jobs {jobs}");
        lab.run(&sweep).map(|cost| (SEEDS * ALLOCATORS) as f64 / cost.wall.as_secs_f64())
    };
    let [ours, theirs] = lab.medians(|| Ok([runs_per_second(2)?, runs_per_second(1)?]))?;
    let (work, beside) = ("A sweep of host runs with `--jobs 2`", "`--jobs 1`");
    Row { work, beside, unit: "runs a second", ours, theirs, target: Target::AtLeast(1.8) }.print();
    Ok(())
}
