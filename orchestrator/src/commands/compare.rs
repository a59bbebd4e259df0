//! `smrlab compare`.

use std::path::PathBuf;

use anyhow::anyhow;
use smrlab_harness::{CompareError, CompareOptions, Comparison, Results};

use crate::exit::{OrBadInput, Result, Status};
use crate::print;

#[derive(clap::Args)]
pub struct Args {
    /// The baseline: a folder of results, or its results.json
    old: PathBuf,

    /// The results to judge
    new: PathBuf,

    /// Exit with 1 if a metric is clearly worse, and by more than this
    #[arg(long, value_name = "PERCENT", default_value = "5%", value_parser = percentage)]
    threshold: f64,

    /// The chance that every interval holds the true change
    #[arg(long, value_name = "PERCENT", default_value = "95%", value_parser = confidence)]
    confidence: f64,

    /// Compare only this metric; repeat it for more [default: all]
    #[arg(long, value_name = "NAME")]
    metric: Vec<String>,

    /// Show every metric, and not only the scenario's `compare` and the clear changes
    #[arg(long)]
    all: bool,

    /// Print every comparison as JSON
    #[arg(long)]
    json: bool,
}

fn percentage(text: &str) -> std::result::Result<f64, &'static str> {
    let number = text.trim().trim_end_matches('%').trim_end().parse().ok();
    match number.filter(|number: &f64| number.is_finite() && *number >= 0.0) {
        Some(number) if number > 0.0 && number < 1.0 && !text.contains('%') => {
            Err("this could be a share or a percentage; write it with %, as in 5%")
        }
        number => number.ok_or("write a percentage, as in 5%"),
    }
}

fn confidence(text: &str) -> std::result::Result<f64, &'static str> {
    let is_useful = |percent: &f64| (50.0..100.0).contains(percent);
    Some(percentage(text)?).filter(is_useful).ok_or("it must be from 50% to below 100%")
}

pub fn run(args: &Args) -> Result<Status> {
    let (old, new) = (Results::read(&args.old)?, Results::read(&args.new)?);
    let mut options = CompareOptions::default();
    (options.threshold_percent, options.confidence_percent) = (args.threshold, args.confidence);
    options.metrics.clone_from(&args.metric);
    let comparison = Comparison::new(&old, &new, &options).map_err(|error| match error {
        CompareError::NoCommonCell => {
            let (old, new) = (args.old.display(), args.new.display());
            anyhow!("{old} and {new} have no cell of the same scenario and parameters")
        }
        other => other.into(),
    });
    let comparison = comparison.or_bad_input()?;
    if args.json {
        print::json(&comparison)?;
    } else {
        outln!("{}", comparison.to_text(args.all));
    }
    Ok(comparison.status())
}
