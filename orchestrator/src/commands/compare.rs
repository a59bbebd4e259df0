//! `smrlab compare`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::anyhow;

use crate::compare::{Comparison, Rules};
use crate::exit::{Error, OrBadInput, Result, Status};
use crate::print;
use crate::results::{Merged, Record, Stored};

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
    let (old, new) = (records(&args.old)?, records(&args.new)?);
    let risk = (100.0 - args.confidence) / 100.0;
    let rules = Rules { threshold: args.threshold, risk, metrics: &args.metric };
    let comparison = Comparison::new(&old, &new, &rules);
    if comparison.cells.is_empty() {
        let (old, new) = (args.old.display(), args.new.display());
        let message = anyhow!("{old} and {new} have no cell of the same scenario and parameters");
        return Err(Error::bad_input(message));
    }
    let known: HashSet<_> = old.iter().chain(&new).flat_map(|run| run.metrics.names()).collect();
    if let Some(wrong) = args.metric.iter().find(|name| !known.contains(name.as_str())) {
        let nearest = known.iter().min_by_key(|it| (strsim::damerau_levenshtein(it, wrong), *it));
        let advice = nearest.map(|name| format!("; did you mean `{name}`?")).unwrap_or_default();
        let message = print::visible(&format!("no run has the metric `{wrong}`{advice}"));
        return Err(Error::bad_input(anyhow!(message)));
    }
    if args.json {
        print::json(&comparison)?;
    } else {
        outln!("{}", comparison.to_text(args.all));
    }
    Ok(comparison.status())
}

fn records(path: &Path) -> Result<Vec<Record>> {
    Ok(Merged::of(&[Stored::read(path).or_bad_input()?]).records)
}
