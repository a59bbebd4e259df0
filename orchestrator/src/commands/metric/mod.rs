//! `smrlab metric`.

mod fio;

use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::Context;
use smrlab_agent::{MetricError, report_metrics};
use smrlab_scenario::USER_PREFIX;

use crate::exit::{Error, OrBadInput, Result, Status};

#[derive(clap::Args)]
pub struct Args {
    /// A name that the scenario's `metrics` declares; the results have it as user.NAME
    #[arg(required_unless_present = "fio", requires = "value")]
    name: Option<String>,

    /// A number, with no unit
    #[arg(value_parser = finite, allow_hyphen_values = true)]
    value: Option<f64>,

    /// Give the figures of a report from fio --output-format=json; - is standard input
    #[arg(long, value_name = "FILE", conflicts_with = "name")]
    fio: Option<PathBuf>,

    /// Take only the jobs of this name from the report
    #[arg(long, value_name = "NAME", requires = "fio")]
    job: Option<String>,
}

fn finite(text: &str) -> std::result::Result<f64, &'static str> {
    let number = text.trim().parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or("it must be a finite number with no unit, such as 12.5")
}

pub fn run(args: &Args) -> Result<Status> {
    let values = match &args.fio {
        Some(file) => of_fio(file, args.job.as_deref()).or_bad_input()?,
        None => {
            let name = args.name.as_deref().map(|it| it.trim_start_matches(USER_PREFIX).to_owned());
            Vec::from_iter(name.zip(args.value))
        }
    };
    report_metrics(&values).map_err(|error| match error {
        MetricError::Connection(_) => error.into(),
        _ => Error::bad_input(error),
    })?;
    Ok(Status::Passed)
}

fn of_fio(file: &Path, job: Option<&str>) -> anyhow::Result<Vec<(String, f64)>> {
    let text = match file.to_str() {
        Some("-") => io::read_to_string(io::stdin()),
        _ => fs::read_to_string(file),
    };
    let figures = text.map_err(anyhow::Error::from).and_then(|text| fio::figures(&text, job));
    figures.with_context(|| format!("cannot take figures from {}", file.display()))
}
