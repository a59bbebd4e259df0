//! `smrlab drive fit`.

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use smrlab_fit::Known;
use smrlab_units::Bytes;

use crate::exit::{Error, OrBadInput, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// Reports of `fio --output-format=json`, and logs of `write_lat_log`
    #[arg(value_name = "REPORT", required = true)]
    reports: Vec<PathBuf>,

    /// The drive's size, unless `drive probe` could read it
    #[arg(long, value_name = "SIZE")]
    capacity: Option<Bytes>,

    /// Its rotation speed [default: 7200, marked as assumed]
    #[arg(long, value_name = "N")]
    rpm: Option<u32>,

    /// The queue depth of logs that belong to none of the reports [default: 1]
    #[arg(long, value_name = "N")]
    depth: Option<u32>,

    /// How much of the drive those logs cover at random [default: all]
    #[arg(long, value_name = "SIZE")]
    range: Option<Bytes>,

    /// Write the profile to a new file, and print only how well it fits
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

pub fn run(args: &Args) -> Result<Status> {
    if let Some(path) = args.out.as_ref().filter(|path| path.exists()) {
        return Err(Error::bad_input(anyhow!("{} exists already", path.display())));
    }
    let mut known = Known::default();
    (known.capacity, known.rpm) = (args.capacity, args.rpm);
    (known.log_depth, known.log_range) = (args.depth, args.range);
    let fitted = smrlab_fit::fit(&args.reports, &known).map_err(|error| match error {
        smrlab_fit::Error::BadInput(_) => Error::bad_input(error),
        _ => error.into(),
    })?;
    let findings = format!("{}\n\n{}", fitted.table.trim_end(), fitted.notes.join("\n"));
    let comment = |line: &str| format!("# {line}").trim_end().to_owned() + "\n";
    let text = findings.trim_end().lines().map(comment).collect::<String>() + &fitted.profile;
    let Some(path) = &args.out else {
        outln!("{}", text.trim_end());
        return Ok(Status::Passed);
    };
    let cannot_write = || format!("cannot write {}", path.display());
    let mut file = File::create_new(path).with_context(cannot_write).or_bad_input()?;
    file.write_all(text.as_bytes()).with_context(cannot_write)?;
    outln!("{}", findings.trim_end());
    Ok(Status::Passed)
}
