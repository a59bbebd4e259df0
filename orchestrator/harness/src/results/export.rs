//! Joins one table of every run into a single CSV file, with the runs' matrix values beside it.

use std::io::{self, Write};
use std::path::Path;

use indexmap::IndexSet;

use super::csv::{key_heading, text};
use super::{Record, Results, ResultsError};
use crate::charts::Charts;

/// A table that each run has, for [`Results::export`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Table {
    /// The metrics of each stretch of each workload, write amplification among them.
    Series,
    /// The latency of each operation. Only a scenario with `raw_latencies` has it.
    Latencies,
    /// What the drives had read and written, over model time.
    Traffic,
}

type Rows = Box<dyn Iterator<Item = csv::Result<csv::StringRecord>>>;

impl Table {
    /// The file of a run that holds the table.
    pub(crate) fn file(self) -> &'static str {
        match self {
            Self::Series => "series.csv",
            Self::Latencies => "latencies.csv",
            Self::Traffic => crate::charts::FILE,
        }
    }

    fn why_missing(self) -> &'static str {
        match self {
            Self::Series => "only built-in workloads give a series",
            Self::Latencies => "run the scenario with `--set raw_latencies=true`",
            Self::Traffic => "the runs' folders are missing",
        }
    }

    /// The header and then the rows, or `None` if the run has no such table.
    fn open(self, folder: &Path) -> csv::Result<Option<Rows>> {
        if self == Self::Traffic {
            let rows = Charts::read(folder).map(|charts| charts.traffic_table());
            return Ok(
                rows.map(|rows| Box::new(rows.into_iter().map(|row| Ok(row.into()))) as Rows)
            );
        }
        let file = Some(folder.join(self.file())).filter(|file| file.is_file());
        let reader = file.map(|it| csv::ReaderBuilder::new().has_headers(false).from_path(it));
        Ok(reader.transpose()?.map(|reader| Box::new(reader.into_records()) as Rows))
    }
}

pub fn write(results: &Results, table: Table, to: &mut dyn Write) -> Result<(), ResultsError> {
    let unreadable = |run: &Record, error: csv::Error| ResultsError::Unreadable {
        path: results.folder_of(run).join(table.file()),
        cause: error.into(),
    };
    let open = |run: &Record| -> csv::Result<_> {
        let Some(mut rows) = table.open(&results.folder_of(run))? else { return Ok(None) };
        Ok(rows.next().transpose()?.map(|header| (header, rows)))
    };
    // Runs of different releases may have different columns.
    let mut columns = IndexSet::new();
    for run in results.records() {
        let opened = open(run).map_err(|error| unreadable(run, error))?;
        columns.extend(opened.iter().flat_map(|(header, _)| header).map(str::to_owned));
    }
    if columns.is_empty() {
        return Err(ResultsError::NoTable { file: table.file(), advice: table.why_missing() });
    }
    let keys: IndexSet<_> = results.records().iter().flat_map(|run| run.labels.keys()).collect();
    let mut output = csv::Writer::from_writer(to);
    let unwritable = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(cause) => ResultsError::ExportFailed { cause },
        other => ResultsError::ExportFailed { cause: io::Error::other(format!("{other:?}")) },
    };
    let key_headings = keys.iter().map(|key| key_heading(key, columns.contains(*key)));
    let header = ["id", "scenario"].map(text).into_iter().chain(key_headings);
    let header =
        header.chain(["seed", "verdict"].map(text)).chain(columns.iter().map(|it| text(it)));
    output.write_record(header).map_err(unwritable)?;
    for run in results.records() {
        let Some((header, rows)) = open(run).map_err(|it| unreadable(run, it))? else { continue };
        let mut about = vec![run.id.clone(), text(&run.scenario)];
        about.extend(keys.iter().map(|key| text(run.label(key))));
        about.extend([run.seed.to_string(), run.verdict.to_string()]);
        let places: Vec<_> =
            columns.iter().map(|name| header.iter().position(|it| it == name)).collect();
        for row in rows {
            let row = row.map_err(|error| unreadable(run, error))?;
            let cells =
                places.iter().map(|place| text(place.and_then(|at| row.get(at)).unwrap_or("")));
            output.write_record(about.iter().cloned().chain(cells)).map_err(unwritable)?;
        }
    }
    output.flush().map_err(|cause| ResultsError::ExportFailed { cause })
}
