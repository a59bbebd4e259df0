//! `smrlab drive replay`, of a block trace or of a recording.

mod cliff;
mod export;
mod history;
mod outlook;
mod page;
mod pass;
mod plot;
mod recording;
mod summary;
mod trace;

use std::path::PathBuf;

use anyhow::anyhow;
use smrlab_drive::Recording;

use crate::commands::trace::one_trace;
use crate::exit::{Error, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// A block trace, which may be compressed, - for standard input, or a recording. The content
    /// tells which
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    recording: recording::RecordingArgs,

    #[command(flatten)]
    trace: trace::TraceArgs,
}

pub fn run(args: &Args) -> Result<Status> {
    let path = one_trace(&args.files)?;
    let file = path.display();
    let mistake = match Recording::is_one(path) {
        true if args.trace.is_unused() => {
            return recording::run(path, &args.recording, args.json);
        }
        false if args.recording.is_unused() => {
            return trace::run(path, &args.trace, args.json);
        }
        true => anyhow!(
            "{file} is a recording, which repeats on its own drives at its own times; \
             to try it on another drive, export it with --iolog and replay that"
        ),
        false if path.exists() => {
            anyhow!("{file} is no recording, which --iolog, --csv and --images need")
        }
        false => anyhow!("there is no file {file}"),
    };
    Err(Error::bad_input(mistake))
}
