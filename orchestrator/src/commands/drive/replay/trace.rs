//! Replays a trace on a temporary drive.

use std::io;
use std::path::Path;

use anyhow::anyhow;
use indexmap::IndexMap;
use serde::Serialize;
use smrlab_drive::{Drive, DriveConfig, DriveHandle, DriveSet, Kind};
use smrlab_scsi::Client;
use smrlab_steps::{Blame, Host, OnError, Oversize, Pace, Replay, Runner, Step};
use smrlab_text::{Table, visible_lines};
use smrlab_units::Seed;

use super::cliff::Verdict;
use crate::commands::drive::keys::DriveKeys;
use crate::commands::drive::{blame, drive_metrics, word};
use crate::commands::trace::Reading;
use crate::exit::{Error, OrBadInput, Result, Status};
use crate::print;

#[derive(clap::Args, Default, PartialEq)]
#[command(next_help_heading = "Replaying a trace")]
pub struct TraceArgs {
    /// `trace` keeps the trace's own times; `fast` sends each request once the queue has room
    /// [default: trace]
    #[arg(long, value_parser = word::<Pace>)]
    pace: Option<Pace>,

    /// Run the trace's times this many times faster
    #[arg(long, value_name = "FACTOR")]
    speed: Option<f64>,

    /// How many requests may be at the drive at once [default: 32]
    #[arg(long, value_name = "N")]
    depth: Option<u64>,

    /// Take only the first N requests
    #[arg(long, value_name = "N")]
    count: Option<u64>,

    /// A request beyond the drive's end: `wrap` it around, `skip` it, or `fail` [default: wrap]
    #[arg(long, value_name = "RULE", value_parser = word::<Oversize>)]
    oversize: Option<Oversize>,

    /// Decides the drive's random draws [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,

    #[command(flatten)]
    reading: Reading,

    #[command(flatten)]
    keys: DriveKeys,
}

impl TraceArgs {
    pub fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    fn step(&self, file: &Path) -> Result<Step> {
        let mut step = Step::Replay(Replay {
            trace: file.to_owned(),
            format: self.reading.format,
            time_unit: self.reading.time_unit,
            device: self.reading.device.clone(),
            skip_bad_lines: self.reading.skip_bad_lines,
            pace: self.pace.unwrap_or_default(),
            speed: self.speed,
            depth: self.depth,
            count: self.count,
            oversize: self.oversize.unwrap_or_default(),
            errors: OnError::Count,
        });
        step.resolve(Path::new("")).or_bad_input()?;
        Ok(step)
    }
}

struct OneDrive(DriveHandle);

impl Host for OneDrive {
    fn drives(&self) -> Vec<String> {
        vec!["main".to_owned()]
    }

    fn connect(&mut self, _drive: usize) -> io::Result<Client> {
        Client::connect(self.0.clone()).map_err(io::Error::other)
    }
}

type Metrics = IndexMap<&'static str, f64>;

/// One drive's pass over the trace.
pub struct Pass {
    pub handle: DriveHandle,
    metrics: Metrics,
    notes: Vec<String>,
}

impl Pass {
    fn run(step: &Step, config: DriveConfig, seed: Seed) -> Result<Self> {
        let drive_set = DriveSet::new(vec![Drive::temporary(config, seed).map_err(blame)?]);
        let outcome = Runner::new(seed).run(step, &mut OneDrive(drive_set.drive(0)));
        if let Some(error) = drive_set.take_host_error() {
            return Err(anyhow!("the drive's temporary file failed: {error}").into());
        }
        match outcome.error {
            Some(error) if error.blame == Blame::Input => return Err(Error::bad_input(error)),
            Some(error) => return Err(error.into()),
            None => {}
        }
        let metrics = outcome.figures.metrics().into_iter().chain(drive_metrics(&drive_set));
        Ok(Self { handle: drive_set.drive(0), metrics: metrics.collect(), notes: outcome.notes })
    }

    pub fn get(&self, metric: &str) -> Option<f64> {
        self.metrics.get(metric).copied()
    }
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    verdict: Option<Verdict>,
    metrics: &'a Metrics,
    #[serde(skip_serializing_if = "Option::is_none")]
    conventional: Option<&'a Metrics>,
    notes: &'a [String],
}

pub fn run(file: &Path, args: &TraceArgs, json: bool) -> Result<Status> {
    let (step, config, seed) =
        (args.step(file)?, args.keys.resolve()?, Seed(args.seed.unwrap_or(1)));
    let (is_managed, plain) = (config.kind() == Kind::DriveManaged, config.as_conventional());
    let (mut pass, mut conventional) = (Pass::run(&step, config, seed)?, None);
    if is_managed && file.is_file() {
        conventional = Some(Pass::run(&step, plain, seed)?);
    } else if is_managed {
        pass.notes.push("A pipe can be read only once, so no conventional drive was tried.".into());
    }
    let verdict = is_managed.then(|| Verdict::of(&pass, conventional.as_ref()));
    if json {
        let conventional = conventional.as_ref().map(|it| &it.metrics);
        print::json(&Report { verdict, metrics: &pass.metrics, conventional, notes: &pass.notes })?;
    } else {
        let passes: Vec<_> = [&pass].into_iter().chain(&conventional).collect();
        let answer = verdict.iter().flat_map(Verdict::sentences).collect::<Vec<_>>().join("\n");
        let parts = [answer, table(&passes).to_string(), visible_lines(&pass.notes.join("\n"))];
        outln!("{}", parts.join("\n\n").trim_matches('\n'));
    }
    Ok(if pass.get("work.errors") > Some(0.0) { Status::Failed } else { Status::Passed })
}

/// A label, a metric, the factor to the label's unit, and the decimal places.
const ROWS: [(&str, &str, f64, usize); 11] = [
    ("reads and writes done", "work.ops", 1.0, 0),
    ("failed", "work.errors", 1.0, 0),
    ("time taken, s", "drive.model_seconds", 1.0, 3),
    ("requests a second", "work.ops_per_second", 1.0, 2),
    ("MB a second", "work.bytes_per_second", 1e-6, 2),
    ("mean response, ms", "work.mean_ms", 1.0, 3),
    ("median, ms", "work.p50_ms", 1.0, 3),
    ("99th percentile, ms", "work.p99_ms", 1.0, 3),
    ("longest, ms", "work.max_ms", 1.0, 3),
    ("write amplification", "drive.write_amplification", 1.0, 2),
    ("demerit, ms", "work.demerit_ms", 1.0, 3),
];

fn table(passes: &[&Pass]) -> Table {
    let mut table = Table::new([""], passes.iter().map(|pass| pass.handle.config().kind().name()));
    for (label, metric, factor, places) in ROWS {
        let values =
            passes.iter().map(|pass| Some(format!("{:.places$}", pass.get(metric)? * factor)));
        if let Some(values) = values.collect::<Option<Vec<_>>>() {
            table.row([label.to_owned()].into_iter().chain(values));
        }
    }
    table
}
