//! Repeating a recording.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use indexmap::IndexMap;
use serde_json::json;
use smrlab_drive::{DriveSet, Recording, RecordingError, RecordingProblem, TIMING_MODEL};
use smrlab_harness::with_decimal_times;
use smrlab_text::{counted, visible_lines};

use super::export::{Csv, Export, Iolog, drive_name};
use crate::commands::drive::{blame, drive_metrics};
use crate::exit::{Error, OrBadInput, Result, Status};
use crate::print;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Replaying a recording")]
pub struct RecordingArgs {
    /// Write its reads, writes, trims and flushes to a new file, as a fio iolog of version 3
    #[arg(long, value_name = "FILE")]
    iolog: Option<PathBuf>,

    /// Write its commands, with their times and replies, to a new CSV file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,

    /// Save the drives as they end up, as drive0.img and so on in this folder
    #[arg(long, value_name = "DIR")]
    images: Option<PathBuf>,
}

impl RecordingArgs {
    pub fn is_unused(&self) -> bool {
        *self == Self::default()
    }
}

fn blame_recording(error: RecordingError) -> Error {
    match error.problem {
        RecordingProblem::Io(_) => error.into(),
        _ => Error::bad_input(error),
    }
}

pub fn run(file: &Path, args: &RecordingArgs, json: bool) -> Result<Status> {
    let recording = Recording::open(file).map_err(blame_recording)?;
    let drives: Vec<_> = recording.drives().cloned().collect();
    let model = recording.timing_model();
    let mut exports: Vec<Box<dyn Export>> = Vec::new();
    if let Some(path) = &args.iolog {
        exports.push(Box::new(Iolog::create(path, &drives).or_bad_input()?));
    }
    if let Some(path) = &args.csv {
        exports.push(Box::new(Csv::create(path).or_bad_input()?));
    }
    let replayed =
        recording.replay(|command| exports.iter_mut().try_for_each(|it| it.add(&command)));
    let replayed = match replayed {
        Err(error @ RecordingError { problem: RecordingProblem::Differs(_), .. }) => {
            if json {
                print::json(&json!({"exact": false, "difference": error.to_string()}))?;
            } else {
                outln!("{}", visible_lines(&with_decimal_times(&error.to_string())));
            }
            return Ok(Status::Failed);
        }
        replayed => replayed.map_err(blame_recording)?,
    };
    exports.into_iter().try_for_each(Export::finish)?;
    args.images.iter().try_for_each(|folder| save_images(replayed.drive_set(), folder))?;

    if json {
        print::json(&json!({
            "exact": true,
            "complete": replayed.is_complete,
            "timing_model": model,
            "older_model": model < TIMING_MODEL,
            "commands": replayed.commands,
            "metrics": IndexMap::<_, _>::from_iter(drive_metrics(replayed.drive_set())),
        }))?;
        return Ok(Status::Passed);
    }
    outln!(
        "Repeated {} on {}, in {} of model time.",
        counted(replayed.commands as usize, "command"),
        counted(drives.len(), "drive"),
        print::time(replayed.drive_set().now()),
    );
    if replayed.is_complete {
        outln!("Every reply, every time and the final contents are exactly as recorded.");
    } else {
        outln!("Every reply and every time is exactly as recorded.");
        outln!("The recording stops early, so it has no final contents to compare.");
    }
    if model < TIMING_MODEL {
        outln!(
            "Its times are those of an older timing model, version {model}. New runs follow \
             version {TIMING_MODEL}, and may take other times."
        );
    }
    Ok(Status::Passed)
}

fn save_images(drive_set: &DriveSet, folder: &Path) -> Result<()> {
    let made = fs::create_dir_all(folder);
    made.with_context(|| format!("cannot make {}", folder.display())).or_bad_input()?;
    drive_set.drives().enumerate().try_for_each(|(drive, handle)| {
        handle.save_image(&folder.join(drive_name(drive)).with_extension("img")).map_err(blame)
    })
}
