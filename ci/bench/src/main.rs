//! Measures smrlab beside the tools that a user would pick instead, and prints a Markdown table.

mod boot;
mod cleaning;
mod files;
mod fuse;
mod growth;
mod guest_clock;
mod lab;
mod replay;
mod row;
mod served;
mod sweep;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, ValueEnum};

use lab::Lab;

#[derive(Parser)]
#[command(about)]
struct Args {
    /// The smrlab program to measure
    smrlab: PathBuf,

    /// Turns for each contender; the median counts
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..))]
    rounds: u64,

    /// Only these parts
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
}

#[derive(Debug, Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Served,
    Boot,
    Clock,
    Replay,
    Cleaning,
    Fuse,
    Coding,
    Age,
    Dataless,
    Sweep,
    Growth,
}

impl Part {
    fn measure(self, lab: &Lab) -> anyhow::Result<()> {
        match self {
            Self::Served => served::measure(lab),
            Self::Boot => boot::measure(lab),
            Self::Clock => guest_clock::measure(lab),
            Self::Replay => replay::measure(lab),
            Self::Cleaning => cleaning::measure(lab),
            Self::Fuse => fuse::measure(lab),
            Self::Coding => files::measure_coding(lab),
            Self::Age => files::measure_age(lab),
            Self::Dataless => files::measure_dataless(lab),
            Self::Sweep => sweep::measure(lab),
            Self::Growth => growth::measure(lab),
        }
    }
}

fn main() -> ExitCode {
    let args = Args::parse();
    let mut status = ExitCode::SUCCESS;
    row::print_heading();
    for part in if args.only.is_empty() { Part::value_variants() } else { &args.only } {
        if let Err(error) = Lab::new(&args.smrlab, args.rounds).and_then(|lab| part.measure(&lab)) {
            eprintln!("cannot measure {part:?}: {error:#}");
            status = ExitCode::FAILURE;
        }
    }
    status
}
