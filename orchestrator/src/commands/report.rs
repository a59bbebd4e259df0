//! `smrlab report`.

use std::path::PathBuf;

use crate::exit::{Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Folders of results, such as the shards of one suite
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,

    /// The folder for the merged results [default: DIR, if there is only one]
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Print results.json in place of the summary
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    super::run::show(super::harness().merge(&args.folders, args.out.as_deref()), args.json)
}
