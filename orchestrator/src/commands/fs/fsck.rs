//! `smrlab fs fsck`.

use std::path::PathBuf;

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
    let target = Target::open(&args.drive, Use::Read)?;
    let report = smrlab_fs::fsck(target.client()?).map_err(|error| target.blame(error))?;
    if args.json {
        print::json(&report)?;
    } else {
        report.notes.iter().for_each(|note| outln!("note: {}", visible(note)));
        report.problems.iter().for_each(|problem| outln!("{}", visible(problem)));
        let data = match report.dataless {
            true => "no data: the filesystem is dataless".to_owned(),
            false => format!("{} of data", rounded_size(report.data_bytes as f64)),
        };
        outln!(
            "{}: {} in {}, {} and {data}",
            args.drive.display(),
            counted(report.problems.len(), "problem"),
            counted(report.files as usize, "file"),
            counted(report.directories as usize, "folder"),
        );
    }
    Ok(if report.problems.is_empty() { Status::Passed } else { Status::Failed })
}
