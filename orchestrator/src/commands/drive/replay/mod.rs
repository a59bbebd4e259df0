//! `smrlab drive replay`, of a block trace or of a recording.

mod cliff;
mod export;
mod recording;
mod trace;

use std::path::PathBuf;

use anyhow::anyhow;
use smrlab_drive::Recording;

use crate::exit::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// A block trace, which may be gzipped, or a recording. The content tells which
    file: PathBuf,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    recording: recording::RecordingArgs,

    #[command(flatten)]
    trace: trace::TraceArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let file = args.file.display();
    let mistake = match Recording::is_one(&args.file) {
        true if args.trace.is_unused() => {
            return recording::run(&args.file, &args.recording, args.json);
        }
        false if args.recording.is_unused() => {
            return trace::run(&args.file, &args.trace, args.json);
        }
        true => anyhow!(
            "{file} is a recording, which repeats on its own drives at its own times; \
             to try it on another drive, export it with --iolog and replay that"
        ),
        false if args.file.exists() => {
            anyhow!("{file} is no recording, which --iolog, --csv and --images need")
        }
        false => anyhow!("there is no file {file}"),
    };
    Err(Error::bad_input(mistake))
}
