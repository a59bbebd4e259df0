//! `smrlab drive probe`.

use std::path::PathBuf;

use smrlab_fit::Probe;
use smrlab_units::{Bytes, Time};

use crate::exit::{OrBadInput, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// The drive to measure, such as /dev/sdb
    device: PathBuf,

    /// Add jobs that write all over the drive, which DESTROYS ITS DATA. Only they find the cliff
    #[arg(long)]
    destroy_data: bool,

    /// How long each job runs. The one that looks for the cliff runs 40 times as long
    #[arg(long, value_name = "TIME", default_value = "30s")]
    runtime: Time,

    /// The size of the writes that look for the cliff [default: 4KiB]
    #[arg(long, value_name = "SIZE", requires = "destroy_data")]
    write_size: Option<Bytes>,
}

pub fn run(args: &Args) -> Result<Status> {
    let mut probe = Probe::new(args.device.clone());
    (probe.runtime, probe.destroys_data) = (args.runtime, args.destroy_data);
    probe.write_size = args.write_size.unwrap_or(probe.write_size);
    outln!("{}", probe.job_file().or_bad_input()?.trim_end());
    Ok(Status::Passed)
}
