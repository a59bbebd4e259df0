//! `results.csv`: a row for each run, and a column for each matrix key and metric.

use std::io::{self, Write};

use indexmap::IndexSet;

use super::Record;

const BEFORE_PARAMS: [&str; 2] = ["id", "scenario"];
const AFTER_PARAMS: [&str; 3] = ["seed", "verdict", "reason"];

pub fn write(records: &[Record], file: &mut dyn Write) -> io::Result<()> {
    let params: IndexSet<_> = records.iter().flat_map(|record| record.labels.keys()).collect();
    let metrics: IndexSet<_> = records.iter().flat_map(|record| record.metrics.names()).collect();
    let mut table = csv::Writer::from_writer(file);

    let mut header: Vec<_> = BEFORE_PARAMS.map(text).into();
    header.extend(params.iter().map(|key| key_heading(key, false)));
    header.extend(AFTER_PARAMS.iter().chain(&metrics).map(|name| text(name)));
    table.write_record(header)?;

    for record in records {
        let mut row = vec![record.id.clone(), text(&record.scenario)];
        row.extend(params.iter().map(|key| text(record.label(key))));
        row.extend([record.seed.to_string(), record.verdict.to_string(), text(record.headline())]);
        let values = metrics.iter().map(|name| record.metrics.get(name));
        row.extend(values.map(|value| value.map(|it| it.to_string()).unwrap_or_default()));
        table.write_record(row)?;
    }
    table.flush()
}

/// The heading of a matrix key's column, which must differ from those of the other columns.
pub fn key_heading(key: &str, is_taken: bool) -> String {
    let is_taken = is_taken || BEFORE_PARAMS.iter().chain(&AFTER_PARAMS).any(|taken| *taken == key);
    if is_taken { format!("params.{key}") } else { text(key) }
}

/// A spreadsheet runs a cell that looks like a formula, unless an apostrophe comes first.
pub fn text(value: &str) -> String {
    let is_formula = value.trim_start().starts_with(['=', '+', '-', '@'])
        && !value.parse::<f64>().is_ok_and(f64::is_finite);
    let shown = smrlab_text::visible(value);
    if is_formula { format!("'{shown}") } else { shown }
}
