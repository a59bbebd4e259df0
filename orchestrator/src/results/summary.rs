//! What `smrlab run` prints at its end.

use std::fmt::Write as _;

use indexmap::{IndexMap, IndexSet};

use super::{Record, ResultsFolder, Verdict};
use crate::print::{Table, counted, visible, visible_lines};

/// For a scenario with no `compare`.
const DEFAULT_METRICS: [&str; 3] = ["drive.reads", "drive.writes", "drive.model_seconds"];
/// When one cause fails a whole sweep, its first few runs say enough.
const MOST_DETAILED: usize = 10;

pub fn summary(records: &[Record], folder: &ResultsFolder) -> String {
    let mut text = String::new();
    let noteworthy = |it: &&Record| {
        matches!(it.verdict, Verdict::Failed | Verdict::Error) || !it.warnings.is_empty()
    };
    let mut noteworthy: Vec<_> = records.iter().filter(noteworthy).collect();
    noteworthy.sort_by_key(|record| record.verdict == Verdict::Passed);
    for record in noteworthy.iter().take(MOST_DETAILED) {
        text += &details(record, folder);
    }
    if let Some(more @ 1..) = noteworthy.len().checked_sub(MOST_DETAILED) {
        let _ = writeln!(text, "The reasons and warnings of {more} more are in results.json.\n");
    }
    for runs in records.chunk_by(|a, b| a.scenario == b.scenario) {
        text += &table(runs);
    }
    let all: Vec<_> = records.iter().collect();
    let (runs, path) = (counted(all.len(), "run"), folder.path().display());
    text + &format!("{runs}: {}. Results are in {path}", tally(&all))
}

fn details(record: &Record, folder: &ResultsFolder) -> String {
    let mut lines: Vec<_> = record.reason.iter().cloned().collect();
    lines.extend(record.warnings.iter().map(|warning| format!("warning: {warning}")));
    if record.verdict != Verdict::Passed {
        let files = folder.run_folder(&record.id);
        lines.extend(files.exists().then(|| format!("files:  {}", files.display())));
        lines.push(format!("repeat: {}", record.command));
    }
    let title = visible(&format!("{}: {} {}", record.verdict, record.scenario, record.case()));
    format!("{title}\n  {}\n\n", visible_lines(&lines.join("\n")).replace('\n', "\n  "))
}

/// A row for each cell of one scenario.
fn table(runs: &[Record]) -> String {
    let Some(first) = runs.first() else { return String::new() };
    let mut metrics: IndexSet<_> = runs.iter().flat_map(|it| &it.compare).map(|it| &**it).collect();
    if metrics.is_empty() {
        metrics.extend(DEFAULT_METRICS);
    }
    let mut cells = IndexMap::<Vec<_>, Vec<_>>::new();
    for run in runs {
        cells.entry(run.labels.values().cloned().collect()).or_default().push(run);
    }
    let words = first.labels.keys().map(String::as_str).chain(["verdict"]);
    let mut table = Table::new(words, metrics.iter().copied());
    let columns: Vec<_> = metrics.iter().map(|metric| column(cells.values(), metric)).collect();
    for (index, (labels, runs)) in cells.iter().enumerate() {
        let verdict = if let [run] = runs[..] { run.verdict.to_string() } else { tally(runs) };
        let figures = columns.iter().map(|column| column[index].clone());
        table.row(labels.iter().cloned().chain([verdict]).chain(figures));
    }
    let about = first.about.iter().flat_map(|about| about.split_whitespace());
    let about: Vec<_> = about.collect();
    let colon = if about.is_empty() { "" } else { ": " };
    let title = visible(&format!("{}{colon}{}", first.scenario, about.join(" ")));
    let legend = "Figures are the mean ± standard deviation over seeds.\n";
    format!("{title}\n\n{table}\n{}\n", if runs.len() > cells.len() { legend } else { "" })
}

fn tally(runs: &[&Record]) -> String {
    let counts = Verdict::ALL.map(|verdict| (verdict.count_in(runs.iter().copied()), verdict));
    let seen = counts.iter().filter(|(count, _)| *count > 0);
    seen.map(|(count, verdict)| format!("{count} {verdict}")).collect::<Vec<_>>().join(", ")
}

/// One metric for each cell, all with the same number of decimals.
fn column<'a>(cells: impl Iterator<Item = &'a Vec<&'a Record>>, metric: &str) -> Vec<String> {
    let samples: Vec<_> = cells.map(|runs| sample(runs, metric)).collect();
    let decimals = decimals(samples.iter().flatten().copied());
    let figure = |values: &Vec<f64>| {
        let count = values.len() as f64;
        let mean = values.iter().sum::<f64>() / count;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        match values.len() {
            0 => "-".to_owned(),
            1 => format!("{mean:.decimals$}"),
            _ => {
                let decimals = if mean.abs() < 100.0 { decimals.max(1) } else { decimals };
                format!("{mean:.decimals$} ± {:.decimals$}", (squares / (count - 1.0)).sqrt())
            }
        }
    };
    samples.iter().map(figure).collect()
}

/// A run that stopped half way has figures of another meaning, so they are not averaged in.
fn sample(runs: &[&Record], metric: &str) -> Vec<f64> {
    let none_passed = Verdict::Passed.count_in(runs.iter().copied()) == 0;
    let counted = runs.iter().filter(|run| none_passed || run.verdict == Verdict::Passed);
    counted.filter_map(|run| run.metrics.get(metric)).collect()
}

/// Enough for three significant digits of each value that is not whole.
fn decimals(values: impl Iterator<Item = f64>) -> usize {
    let needed = |value: f64| (2.0 - value.abs().log10().floor()).clamp(0.0, 9.0) as usize;
    values.filter(|value| value.fract() != 0.0).map(needed).max().unwrap_or(0)
}
