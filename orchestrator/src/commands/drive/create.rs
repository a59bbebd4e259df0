//! `smrlab drive create`.

use std::path::PathBuf;

use anyhow::anyhow;
use smrlab_drive::{Drive, ImageProblem};
use smrlab_units::Seed;

use super::keys::DriveKeys;
use super::{blame, info};
use crate::exit::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// The file to make. It grows only with what is written to the drive
    #[arg(value_name = "IMAGE")]
    path: PathBuf,

    /// Replace the file if it exists
    #[arg(long)]
    force: bool,

    /// Decides the drive's random draws, such as which sectors are weak
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Print what `drive info --json` would
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    keys: DriveKeys,
}

pub fn run(args: &Args) -> Result<Status> {
    let make = if args.force { Drive::replace } else { Drive::create };
    let drive =
        make(&args.path, args.keys.resolve()?, Seed(args.seed)).map_err(|error| {
            match error.problem {
                ImageProblem::Exists => Error::bad_input(anyhow!("{error}; --force replaces it")),
                _ => blame(error),
            }
        })?;
    let headline = info::headline(&args.path, drive.config());
    drop(drive);
    if args.json {
        return info::show(&args.path, true);
    }
    outln!("Created {headline}.");
    Ok(Status::Passed)
}
