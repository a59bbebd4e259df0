//! `smrlab drive replay`.

mod trace;

use std::path::PathBuf;

use crate::exit::{Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// A block trace, which may be gzipped
    file: PathBuf,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    trace: trace::TraceArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    trace::run(&args.file, &args.trace, args.json)
}
