//! `series.csv` and `latencies.csv` of a run: how each of its workloads went.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use smrlab_steps::{Figures, Totals};

use crate::results::Table;

/// Writes each file as its first row comes, so that a run without workloads has neither.
pub struct Tables {
    series: Writer,
    latencies: Writer,
    /// The metrics that had not settled. One without a step's id is judged by the last workload
    /// that gives it.
    pub drift_percent: IndexMap<String, f64>,
    /// The first write error. It is the host's fault, so it is kept from the step.
    error: Option<csv::Error>,
}

struct Writer {
    path: PathBuf,
    header: Vec<&'static str>,
    file: Option<csv::Writer<File>>,
}

impl Writer {
    fn new(folder: &Path, table: Table, columns: impl Iterator<Item = &'static str>) -> Self {
        let header = ["step", "step_id", "model_seconds"].into_iter().chain(columns).collect();
        Self { path: folder.join(table.file()), header, file: None }
    }

    fn row(&mut self, cells: impl IntoIterator<Item = String>) -> csv::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let file = none.insert(csv::Writer::from_writer(File::create_new(&self.path)?));
                file.write_record(&self.header)?;
                file
            }
        };
        file.write_record(cells)
    }
}

impl Tables {
    pub fn new(folder: &Path) -> Self {
        Self {
            series: Writer::new(folder, Table::Series, Totals::metric_names()),
            latencies: Writer::new(folder, Table::Latencies, ["latency_ms"].into_iter()),
            drift_percent: IndexMap::new(),
            error: None,
        }
    }

    /// Adds the workload of a step, if it had one. Returns a warning if its latencies are cut short.
    pub fn add_step(&mut self, title: &str, id: Option<&str>, figures: &Figures) -> Option<String> {
        let series = figures.series()?;
        for (metric, percent) in crate::drift::of(series.samples()) {
            for name in [metric.to_owned()].into_iter().chain(id.map(|id| format!("{id}.{metric}")))
            {
                match percent {
                    Some(percent) => self.drift_percent.insert(name, percent),
                    None => self.drift_percent.shift_remove(&name),
                };
            }
        }
        let start = |time: smrlab_units::Time| {
            [title.to_owned(), id.unwrap_or_default().to_owned(), time.as_seconds_f64().to_string()]
        };
        let stretches = series.samples().windows(2).try_for_each(|pair| {
            let metrics: IndexMap<_, _> = pair[1].metrics_since(&pair[0]).into_iter().collect();
            let cell = |name| metrics.get(name).map(f64::to_string).unwrap_or_default();
            self.series.row(start(pair[1].time).into_iter().chain(Totals::metric_names().map(cell)))
        });
        let latencies = series.latencies().iter().try_for_each(|&(end, latency)| {
            self.latencies.row(start(end).into_iter().chain([latency.as_millis_f64().to_string()]))
        });
        self.error = self.error.take().or(stretches.and(latencies).err());
        let (kept, all) = (series.latencies().len() as u64, figures.latencies()?.count());
        (1..all).contains(&kept).then(|| {
            format!(
                "{title}: {} has the first {kept} of its {all} operations",
                Table::Latencies.file()
            )
        })
    }

    pub fn close(self) -> io::Result<()> {
        [self.series.file, self.latencies.file]
            .iter_mut()
            .flatten()
            .try_for_each(csv::Writer::flush)?;
        self.error.map_or(Ok(()), |error| Err(error.into()))
    }
}
