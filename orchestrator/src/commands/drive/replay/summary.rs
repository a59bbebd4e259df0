//! The table of a replay's figures, each with what it means.

use smrlab_text::Table;

use super::pass::Snapshot;

struct Row {
    label: &'static str,
    metric: &'static str,
    /// From the metric's unit to the label's.
    factor: f64,
    places: usize,
    meaning: &'static str,
}

const fn row(
    label: &'static str,
    metric: &'static str,
    places: usize,
    meaning: &'static str,
) -> Row {
    Row { label, metric, factor: 1.0, places, meaning }
}

const ROWS: [Row; 10] = [
    row("reads and writes", "work.ops", 0, "that succeeded"),
    row("failed", "work.errors", 0, "requests that the drive refused"),
    row("time taken, s", "drive.model_seconds", 3, "with the trace's pauses"),
    row("requests a second", "work.ops_per_second", 2, "reads and writes, over the time taken"),
    Row { factor: 1e-6, ..row("MB a second", "work.bytes_per_second", 2, "read and written") },
    row("mean response, ms", "work.mean_ms", 3, "from when a request is due to its completion"),
    row("median, ms", "work.p50_ms", 3, "half of the responses are quicker"),
    row("99th percentile, ms", "work.p99_ms", 3, "1 response in 100 is slower"),
    row("longest, ms", "work.max_ms", 3, "with any backlog in front of the drive's queue"),
    row("demerit, ms", "work.demerit_ms", 3, "RMS distance from the trace's measured responses"),
];

/// A column of figures for each drive, under the name of its kind.
pub struct Summary {
    pub headings: Vec<&'static str>,
    /// The label, the figures and the meaning.
    pub rows: Vec<(&'static str, Vec<String>, &'static str)>,
}

impl Summary {
    pub fn of(drives: &[(&'static str, &Snapshot)]) -> Self {
        let rows = ROWS.iter().filter_map(|&Row { label, metric, factor, places, meaning }| {
            let values: Vec<_> = drives.iter().map(|it| it.1.get(metric)).collect::<Option<_>>()?;
            // The demerit scores a model of the traced drive, which says nothing in a comparison.
            let is_shown = match metric {
                "work.errors" => values.iter().any(|&errors| errors > 0.0),
                "work.demerit_ms" => drives.len() == 1,
                _ => true,
            };
            let figures = values.iter().map(|value| format!("{:.places$}", value * factor));
            is_shown.then(|| (label, figures.collect(), meaning))
        });
        Self { headings: drives.iter().map(|it| it.0).collect(), rows: rows.collect() }
    }

    pub fn text(&self) -> String {
        let mut table = Table::new([""], self.headings.iter().copied());
        for (label, figures, _) in &self.rows {
            table.row([*label].into_iter().chain(figures.iter().map(String::as_str)));
        }
        let table = table.to_string();
        let meanings = [""].into_iter().chain(self.rows.iter().map(|row| row.2));
        let lines =
            table.lines().zip(meanings).map(|(line, meaning)| format!("{line}   {meaning}"));
        lines.map(|line| line.trim_end().to_owned()).collect::<Vec<_>>().join("\n")
    }
}
