//! `smrlab fs scrub`.

use std::path::PathBuf;

use smrlab_fs::MountOptions;
use smrlab_text::{counted, visible};

use super::info::rounded_size;
use super::target::{Target, Use};
use crate::exit::{Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// A block device, or a file made by `drive create`
    drive: PathBuf,

    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<Status> {
    let target = Target::open(&args.drive, Use::Write)?;
    let mut filesystem = target.mount(&MountOptions::default())?;
    let report = filesystem.scrub().and_then(|report| filesystem.unmount().map(|_| report));
    let report = report.map_err(|error| target.blame(error))?;
    target.close()?;
    if args.json {
        print::json(&report)?;
    } else {
        for file in &report.damaged {
            outln!("{}: {}", visible(&file.path), visible(&file.problem));
        }
        let count = |number: u64, noun| counted(number as usize, noun);
        outln!(
            "{}: checked {} in {}\nRepaired: {}, the parity of {}, {} of metadata\n\
             Beyond repair: {}, {} of metadata",
            args.drive.display(),
            rounded_size(report.checked_bytes as f64),
            count(report.files, "file"),
            count(report.repaired_sectors, "sector"),
            count(report.repaired_groups, "group"),
            count(report.repaired_metadata, "block"),
            counted(report.damaged.len(), "file"),
            count(report.lost_metadata, "block"),
        );
    }
    Ok(if report.is_whole() { Status::Passed } else { Status::Failed })
}
