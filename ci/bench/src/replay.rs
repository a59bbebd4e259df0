//! Trace replay, beside DiskSim's stated rate.

use std::fs::File;
use std::io::{BufWriter, Write};

use anyhow::Result;
use smrlab_units::{Bytes, Seed};

use crate::lab::{Cost, Lab};
use crate::row::{Row, Target};

const DISKSIM_REQUESTS_PER_SECOND: f64 = 54_000.0;
const REQUESTS: u64 = 1_000_000;
const RANGE: Bytes = Bytes::gib(8);
const BLOCK: Bytes = Bytes(512);

pub fn measure(lab: &Lab) -> Result<()> {
    write_trace(lab, REQUESTS)?;
    let times = lab.medians(|| {
        replay(lab, REQUESTS).map(|cost| [cost.wall, cost.cpu].map(|time| time.as_secs_f64()))
    })?;
    for (unit, seconds) in ["requests a second", "requests a CPU second"].into_iter().zip(times) {
        Row {
            work: "Trace replay on `atlas-10k`",
            beside: "DiskSim 4.0, as stated",
            unit,
            ours: REQUESTS as f64 / seconds,
            theirs: DISKSIM_REQUESTS_PER_SECOND,
            target: Target::AtLeast(20.0),
        }
        .print();
    }
    Ok(())
}

/// Fifty requests a second of 4 to 32 KiB. A third write, and a third follow the one before.
pub fn write_trace(lab: &Lab, requests: u64) -> Result<()> {
    let mut trace = BufWriter::new(File::create(lab.path(&format!("{requests}.spc")))?);
    let mut next = 0;
    for index in 0..requests {
        let draw = |what, below: u64| Seed(1).with(index).named(what).0 % below;
        let start = if draw("run", 3) == 0 { next } else { draw("place", RANGE.0 / BLOCK.0) };
        let size = Bytes::kib(4 << draw("size", 4));
        let action = if draw("action", 3) == 0 { 'w' } else { 'r' };
        writeln!(trace, "0,{start},{},{action},{:.2}", size.0, index as f64 / 50.0)?;
        next = start + size.0 / BLOCK.0;
    }
    Ok(trace.flush()?)
}

pub fn replay(lab: &Lab, requests: u64) -> Result<Cost> {
    lab.run(&format!("drive replay {requests}.spc --profile atlas-10k"))
}
