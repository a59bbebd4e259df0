//! `smrlab plan tail`.

use anyhow::anyhow;
use clap::value_parser;
use serde_json::json;
use smrlab_codes::{Code, Rates, ReadWorkload, TailLatency};
use smrlab_text::Table;
use smrlab_units::{Probability, Time};

use super::weakness::zero_tail;
use crate::exit::{Error, OrBadInput, Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// The consecutive 4096-byte sectors in one read
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=1_000_000_000))]
    sectors: u64,

    /// The chance that a sector fails one pass, as in 1e-3
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    rate: Probability,

    /// The time to retry one sector
    #[arg(long, value_name = "TIME", default_value = "20ms")]
    retry: Time,

    /// The time to read one sector
    #[arg(long, value_name = "TIME", default_value = "33us")]
    sector_time: Time,

    /// The sectors in a codeword, parity included
    #[arg(long, value_name = "N", default_value_t = 255)]
    codeword: u64,

    /// The zeros that each coded sector ends in: 0, 256, 512 or 1024
    #[arg(long, value_name = "BYTES", default_value = "0", value_parser = zero_tail)]
    zero_tail: usize,

    /// Estimate small random reads, this many in the queue, and not one long read
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=65_536))]
    queue_depth: Option<u64>,

    /// The time to reach each random read
    #[arg(long, value_name = "TIME", default_value = "10ms", requires = "queue_depth")]
    seek: Time,

    /// The percentile of the latency
    #[arg(long, value_name = "PERCENT", default_value = "99", value_parser = quantile)]
    percentile: Probability,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn quantile(percent: &str) -> std::result::Result<Probability, &'static str> {
    let share = format!("{}%", percent.trim_end_matches('%')).parse().ok();
    share
        .filter(|&share| Probability::NEVER < share && share < Probability::ALWAYS)
        .ok_or("a percentile lies between 0 and 100, as in 99.9")
}

pub fn run(args: &Args) -> Result<Status> {
    let rates = Rates { soft: args.rate, ..Rates::default() }.with_zero_tail(args.zero_tail);
    let code = Code::sized(args.codeword, rates).or_bad_input()?;
    if args.sector_time == Time::ZERO {
        return Err(Error::bad_input(anyhow!("--sector-time must be more than zero")));
    }
    let reads = ReadWorkload {
        sectors: args.sectors,
        rate: args.rate,
        sector_time: args.sector_time,
        retry_time: args.retry,
        quantile: args.percentile,
    };
    let TailLatency { sound_ms, retrying_ms, coded_ms } = match args.queue_depth {
        None => reads.sequential(code, args.zero_tail),
        Some(depth) if args.sectors <= code.data() => reads.random(code, depth, args.seek),
        Some(_) => {
            return Err(Error::bad_input(anyhow!(
                "with --queue-depth a read lies within one group: --sectors can be {} at most",
                code.data()
            )));
        }
    };
    let reduction = 100.0 * (1.0 - coded_ms / retrying_ms);
    let slowdown = |millis: f64| 100.0 * (millis / sound_ms - 1.0);
    if args.json {
        print::json(&json!({
            "reduction_percent": reduction,
            "parities": code.parities(),
            "sound_ms": sound_ms,
            "retrying_ms": retrying_ms,
            "coded_ms": coded_ms,
            "retrying_slowdown_percent": slowdown(retrying_ms),
            "coded_slowdown_percent": slowdown(coded_ms),
        }))?;
        return Ok(Status::Passed);
    }
    let mut table = Table::new(["drive"], ["latency, ms", "slower by"]);
    let coded = format!("weak, {} + {} code", code.data(), code.parities());
    for (drive, millis) in [("sound", sound_ms), ("weak, retries", retrying_ms), (&coded, coded_ms)]
    {
        table.row([drive.to_owned(), format!("{millis:.1}"), format!("{:.1}%", slowdown(millis))]);
    }
    let verb = if reduction < 0.0 { "lengthens" } else { "shortens" };
    outln!("{table}\n\nThe code {verb} the tail by {:.1}%.", reduction.abs());
    Ok(Status::Passed)
}
