//! `smrlab plan`: the papers' calculations.

mod bands;
mod cleaning;
mod code;
mod ldpc;
mod redundancy;
mod spare;
mod tail;
mod weakness;

use crate::exit::{Result, Status};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Size an erasure code for a drive's failure rate
    Code(code::Args),
    /// Estimate how much a code shortens the slowest reads
    Tail(tail::Args),
    /// Measure how often an LDPC code fails to decode sectors with each zero tail
    Ldpc(ldpc::Args),
    /// Work out what bands and a random-access zone cost in capacity
    Bands(bands::Args),
    /// Work out the space that protection takes, for a mix of classes or for real files
    Redundancy(redundancy::Args),
    /// Find how much spare space an allocator needs on a Caveat Scriptor drive
    Spare(spare::Args),
    /// Find the write amplification of logs and a cleaner, on a trace or on skewed writes
    Cleaning(Box<cleaning::Args>),
}

impl Command {
    pub fn run(self) -> Result<Status> {
        match self {
            Self::Bands(args) => bands::run(&args),
            Self::Cleaning(args) => cleaning::run(&args),
            Self::Code(args) => code::run(&args),
            Self::Ldpc(args) => ldpc::run(&args),
            Self::Spare(args) => spare::run(&args),
            Self::Tail(args) => tail::run(&args),
            Self::Redundancy(args) => redundancy::run(&args),
        }
    }
}
