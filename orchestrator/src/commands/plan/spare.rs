//! `smrlab plan spare`.

use anyhow::anyhow;
use serde_json::json;
use smrlab_fs::{AllocatorName, Trial};
use smrlab_steps::{Age, Churn, DeleteOrder};
use smrlab_units::{Bytes, Sectors, Seed};

use crate::exit::{Error, Result, Status};
use crate::print;

const SECTOR: u64 = 4096;
/// More spare space does not always succeed where less did, so every percentage up to this one is
/// tried.
const TRIED_IN_TURN: u64 = 200;

#[derive(clap::Args)]
pub struct Args {
    /// How many 4096-byte sectors after its end a write damages
    #[arg(long, value_name = "SECTORS", default_value_t = 16)]
    did: u32,

    /// Where files go; `smrlab list` names the allocators
    #[arg(long, value_name = "NAME", default_value = "best-fit")]
    allocator: AllocatorName,

    /// Which file is deleted next: random, oldest or newest
    #[arg(long, value_name = "ORDER", default_value = "random")]
    delete: DeleteOrder,

    /// The most data that is live at once
    #[arg(long, value_name = "SIZE", default_value_t = Age::default().fill)]
    fill: Bytes,

    /// Creates and deletes
    #[arg(long, value_name = "N", default_value_t = Age::default().operations,
          value_parser = clap::value_parser!(u64).range(1..))]
    operations: u64,

    /// Decides the sizes, and the files that are deleted
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let &Args { did, allocator, delete, fill, operations, seed, json } = args;
    if !(Bytes(SECTOR)..=Bytes(1 << 50)).contains(&fill) {
        return Err(Error::bad_input(anyhow!("--fill must be from 4KiB to 1024TiB, not {fill}")));
    }
    let (age, live) = (Age { fill, operations, delete, ..Age::default() }, fill.0 / SECTOR);
    let is_enough = |percent: u64| {
        let capacity = Sectors(live + live.saturating_mul(percent) / 100);
        let mut trial = Trial::new(allocator, capacity, Sectors(did.into()));
        age.plan(Seed(seed)).all(|churn| match churn {
            Churn::Create { file, size, .. } => {
                trial.create(file, Sectors(size.0.div_ceil(SECTOR)))
            }
            Churn::Delete { file } => {
                trial.delete(file);
                true
            }
        })
    };
    let spare = least(is_enough)
        .ok_or_else(|| Error::bad_input(anyhow!("no drive is large enough for --did {did}")))?;
    if json {
        print::json(&json!({
            "spare_percent": spare,
            "did": did,
            "allocator": allocator,
            "delete": delete,
            "live_sectors": live,
            "operations": operations,
            "seed": seed,
        }))?;
    } else {
        outln!("At DID {did}, {allocator} needs {spare}% spare space beside {fill} of files.");
    }
    Ok(Status::Passed)
}

fn least(is_enough: impl Fn(u64) -> bool) -> Option<u64> {
    (0..=TRIED_IN_TURN).find(|&percent| is_enough(percent)).or_else(|| {
        let mut enough = (1..40).map(|bits| TRIED_IN_TURN << bits).find(|&at| is_enough(at))?;
        let mut too_little = enough / 2;
        while too_little + 1 < enough {
            let middle = too_little.midpoint(enough);
            *if is_enough(middle) { &mut enough } else { &mut too_little } = middle;
        }
        Some(enough)
    })
}
