//! `smrlab plan cleaning`.

mod oracle;
mod traced;
mod zipf;

use std::fmt;
use std::path::PathBuf;

use anyhow::{anyhow, ensure};
use serde_json::json;
use smrlab_fs::{CleanerName, LogsName, SegmentCounts, SegmentOptions, SegmentTrial};
use smrlab_text::{counted, unknown, visible_lines};
use smrlab_units::{Bytes, Probability, Seed};

use self::oracle::Oracle;
use self::traced::Traced;
use self::zipf::ZipfWrites;
use crate::commands::trace::Reading;
use crate::exit::{OrBadInput, Result, Status};
use crate::print;

const BLOCK: Bytes = Bytes::kib(4);
const MAX_SEGMENT: Bytes = Bytes::gib(4);
/// The most different blocks in a workload: 4 TiB of them.
const MAX_BLOCKS: u32 = 1 << 30;
/// A trial is faster when it can look ahead in memory. The strategies still see one write at a time.
const WRITES_AT_ONCE: usize = 1024;
const ORACLE: &str = "oracle";

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("workload").required(true).args(["trace", "zipf"]))]
pub struct Args {
    /// Which data is written together: a name from `smrlab list`, or `oracle`, which knows the future
    #[arg(long, value_name = "NAME", value_parser = Scheme::parse,
          default_value_t = Scheme::Named(LogsName::default()))]
    logs: Scheme,

    /// What is cleaned first
    #[arg(long, value_name = "NAME", default_value_t)]
    cleaner: CleanerName,

    /// What is cleaned at once
    #[arg(long, value_name = "SIZE", default_value = "4MiB")]
    segment: Bytes,

    /// The share of the stored data that may be dead
    #[arg(long, value_name = "SHARE", default_value = "15%")]
    garbage: Probability,

    /// Take the writes and discards of this block trace
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,

    /// Write each block once, and then the block of rank k in proportion to 1/k^THETA; 0 is uniform
    #[arg(long, value_name = "THETA", requires_all = ["blocks", "writes"])]
    #[arg(allow_negative_numbers = true, conflicts_with = "Reading")]
    zipf: Option<f64>,

    /// How many blocks of 4 KiB there are
    #[arg(long, value_name = "N", conflicts_with = "trace",
          value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_BLOCKS)))]
    blocks: Option<u32>,

    /// How many writes are drawn
    #[arg(long, value_name = "N", conflicts_with = "trace",
          value_parser = clap::value_parser!(u64).range(1..=1 << 48))]
    writes: Option<u64>,

    /// Shuffle the top fifth of the ranks every K draws
    #[arg(long, value_name = "K", conflicts_with = "trace",
          value_parser = clap::value_parser!(u64).range(1..))]
    shift: Option<u64>,

    /// Decides the draws of the workload, and of a cleaner that chooses at random
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    reading: Reading,
}

#[derive(Clone, Copy)]
enum Scheme {
    Named(LogsName),
    Oracle,
}

impl Scheme {
    fn parse(text: &str) -> std::result::Result<Self, String> {
        if text == ORACLE {
            return Ok(Self::Oracle);
        }
        let known: Vec<_> = LogsName::all().map(LogsName::as_str).chain([ORACLE]).collect();
        text.parse().map(Self::Named).map_err(|_| unknown("scheme", text, &known))
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(if let Self::Named(name) = self { name.as_str() } else { ORACLE })
    }
}

/// What happens to the block with that index.
#[derive(Clone, Copy)]
enum Event {
    Write(u32),
    Discard(u32),
}

trait Workload {
    /// The number of each different block, in the order of their indexes.
    fn addresses(&self) -> impl ExactSizeIterator<Item = u64>;

    fn writes(&self) -> u64;

    /// Each call gives the same events.
    fn events(&self) -> impl Iterator<Item = Event>;
}

pub fn run(args: &Args) -> Result<Status> {
    let &Args { logs, cleaner, segment, garbage, seed, .. } = args;
    let (blocks, counts, mut notes) = args.simulate().or_bad_input()?;
    let SegmentCounts { user_blocks, moved_blocks, cleaned_segments, .. } = counts;
    let write_amplification = (user_blocks + moved_blocks) as f64 / user_blocks as f64;
    if cleaned_segments == 0 {
        notes.push("The cleaner never ran, so this figure says nothing of the strategies.".into());
    } else if user_blocks < 3 * blocks {
        let share = 100 * blocks / user_blocks;
        notes
            .push(format!("{share}% of the writes were a block's first, which lowers the figure."));
    }
    if args.json {
        print::json(&json!({
            "write_amplification": write_amplification,
            "logs": logs.to_string(),
            "cleaner": cleaner,
            "segment_bytes": segment.0,
            "garbage": garbage.get(),
            "blocks": blocks,
            "user_writes": user_blocks,
            "moved_blocks": moved_blocks,
            "cleaned_segments": cleaned_segments,
            "seed": seed,
            "notes": notes,
        }))?;
    } else {
        outln!(
            "With `{logs}` and `{cleaner}`, write amplification is {write_amplification:.3}: users \
             wrote {}, and the cleaner moved {moved_blocks} out of {}.",
            counted(user_blocks as usize, "block"),
            counted(cleaned_segments as usize, "segment"),
        );
        notes.iter().for_each(|note| outln!("{}", visible_lines(note)));
    }
    Ok(Status::Passed)
}

impl Args {
    /// Returns the number of different blocks, what happened to them, and notes on the trace.
    fn simulate(&self) -> anyhow::Result<(u64, SegmentCounts, Vec<String>)> {
        let &Self { segment, garbage, cleaner, .. } = self;
        ensure!(
            (BLOCK..=MAX_SEGMENT).contains(&segment) && segment.0.is_multiple_of(BLOCK.0),
            "--segment must be a multiple of {BLOCK}, up to {MAX_SEGMENT}, not {segment}"
        );
        ensure!(
            garbage.get() > 0.0 && garbage.get() < 1.0,
            "--garbage must be more than 0% and less than 100%"
        );
        ensure!(
            cleaner.make().moves_data(),
            "`{cleaner}` moves no data, so it cannot keep to --garbage; choose another --cleaner"
        );
        if let Some(path) = &self.trace {
            let (trace, notes) = Traced::read(path, &self.reading.options())?;
            return Ok((trace.addresses().len() as u64, self.apply(&trace)?, notes));
        }
        let ((theta, blocks), writes) = (self.zipf.zip(self.blocks).zip(self.writes))
            .ok_or_else(|| anyhow!("--zipf needs --blocks and --writes"))?;
        let workload = ZipfWrites::new(theta, blocks, writes, self.shift, Seed(self.seed))?;
        Ok((blocks.into(), self.apply(&workload)?, Vec::new()))
    }

    fn apply(&self, workload: &impl Workload) -> anyhow::Result<SegmentCounts> {
        let (segment, seed) = ((self.segment.0 / BLOCK.0) as u32, Seed(self.seed).named("cleaner"));
        let logs = match self.logs {
            Scheme::Named(name) => name.make(),
            Scheme::Oracle => Box::new(Oracle::of(workload, segment)?),
        };
        let options = SegmentOptions::new(segment, self.garbage.get(), seed);
        let mut trial =
            SegmentTrial::new(logs, self.cleaner.make(), options, workload.addresses())?;
        let mut writes = Vec::with_capacity(WRITES_AT_ONCE);
        workload.events().for_each(|event| {
            if writes.len() == WRITES_AT_ONCE || matches!(event, Event::Discard(_)) {
                trial.write(&writes);
                writes.clear();
            }
            match event {
                Event::Write(index) => writes.push(index),
                Event::Discard(index) => trial.discard(index),
            }
        });
        trial.write(&writes);
        Ok(trial.counts())
    }
}
