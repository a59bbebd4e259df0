//! `smrlab drive profile`.

use std::path::Path;

use crate::exit::{OrBadInput, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// A built-in profile (see `smrlab list`), a YAML file or a DiskSim .diskspecs file
    profile: String,
}

pub fn run(args: &Args) -> Result<Status> {
    let text = smrlab_drive::profile_text(&args.profile, Path::new("")).or_bad_input()?;
    outln!("{}", text.trim_end());
    Ok(Status::Passed)
}
