//! `replay`: a block trace's requests, without their data, on the first drive or the array.

mod continuation;
mod fit;
mod laps;
mod onto_file;
mod player;
mod read_ahead;
mod zones;

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_traces::{FormatName, ReadOptions, STANDARD_INPUT, Schedule, TimeUnit, Trace};
use smrlab_units::Time;

pub use self::fit::Oversize;
pub(crate) use self::fit::wrapped;
pub use self::laps::ReplayWatcher;
use self::player::Player;
use self::read_ahead::read_ahead;
use crate::blocks::{Blocks, MAX_DEPTH, OnError};
use crate::context::StepContext;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

/// The default is the depth of a SATA drive's queue.
const DEFAULT_DEPTH: u64 = 32;
/// The limit leaves a margin below the end of the drives' clock, which is at 100 years.
const MAX_TRACE_DURATION: Time = Time::seconds(50 * 365 * 86_400);

/// Replays the requests of a block trace, without their data, on the first drive or the array.
/// While a filesystem is mounted, they go to one file in it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Replay {
    /// The trace file, relative to the scenario's folder. It may be compressed with gzip, xz, zstd
    /// or bzip2.
    pub trace: PathBuf,
    /// The trace's format, or the columns of a table, as in `time:ms,op,offset:sectors,size`. By
    /// default it is detected from the content.
    pub format: Option<FormatName>,
    /// The unit of the trace's times. By default it is the one that the format defines.
    pub time_unit: Option<TimeUnit>,
    /// Replays only this device's requests. By default the requests of all devices are merged.
    #[serde(default, deserialize_with = "name_or_number")]
    #[schemars(extend("type" = ["string", "integer", "null"]))]
    pub device: Option<String>,
    /// Whether lines that cannot be read are skipped and listed in a note. Otherwise the first one
    /// is an error.
    #[serde(default)]
    pub skip_bad_lines: bool,
    /// When requests arrive.
    #[serde(default)]
    pub pace: Pace,
    /// How many times faster than its own times the trace runs. The default is 1.
    pub speed: Option<f64>,
    /// The maximum number of requests in flight, up to 4096. The default is 32.
    pub depth: Option<u64>,
    /// Replays only this many requests from the start of the trace.
    pub count: Option<u64>,
    /// What happens to a request that ends beyond the drive or array.
    #[serde(default)]
    pub oversize: Oversize,
    /// What happens when a request fails.
    #[serde(default)]
    pub errors: OnError,
}

/// When requests arrive.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Pace {
    /// At the trace's own times, if it has any.
    #[default]
    Trace,
    /// As soon as the queue has a free slot.
    Fast,
}

/// Accepts a number as well as a name, because most formats number their devices and users write
/// `device: 3`.
fn name_or_number<'de, D: serde::Deserializer<'de>>(source: D) -> Result<Option<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a device's name or number")]
    enum Device {
        Name(String),
        Number(u64),
    }
    Ok(Option::deserialize(source)?.map(|device| match device {
        Device::Name(name) => name,
        Device::Number(number) => number.to_string(),
    }))
}

/// This is never inlined, because the compiler would then do the division for every request, even
/// when no speed is set.
#[inline(never)]
fn sped_up(time: Time, speed: f64) -> Time {
    Time((time.0 as f64 / speed) as u64)
}

impl Replay {
    fn open(&self) -> Result<Schedule, StepError> {
        let mut options = ReadOptions::default();
        options.format = self.format;
        options.time_unit = self.time_unit;
        options.device.clone_from(&self.device);
        options.skip_bad_lines = self.skip_bad_lines;
        Trace::open(&self.trace, &options).map(Schedule::new).map_err(StepError::input)
    }

    /// Notes what was made of the trace while it was read.
    fn note_reading(&self, context: &mut StepContext, requests: &Schedule) {
        let notes = &mut context.outcome.notes;
        notes.extend_from_slice(requests.trace().notes());
        let devices = requests.trace().devices().len();
        if devices > 1 && self.device.is_none() {
            notes.push(format!(
                "The trace's {devices} devices were laid over each other; --device picks one."
            ));
        }
        notes.extend(requests.notes());
    }

    fn scaled(&self, time: Time) -> Result<Time, StepError> {
        let time = self.speed.map_or(time, |speed| sped_up(time, speed));
        if time > MAX_TRACE_DURATION {
            return Err(StepError::input(
                "the trace would last over 50 years: check its time unit",
            ));
        }
        Ok(time)
    }

    /// Replays the requests, and returns notes on what was changed to fit the target.
    fn play(&self, blocks: &mut Blocks, requests: &mut Schedule) -> Result<Vec<String>, StepError> {
        let mut player = Player::new(self, blocks)?;
        read_ahead(requests, self.count, |request| player.play(blocks, request, |extent| extent))?;
        player.finish(blocks)
    }
}

impl Action for Replay {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        self.trace = folder.join(&self.trace);
        if !self.trace.exists() {
            // It may be the start of the names of blktrace's files. A run's inputs must be files.
            let size = |file: &PathBuf| file.metadata().map_or(0, |it| it.len());
            self.trace = Trace::files(&self.trace).into_iter().max_by_key(size).unwrap_or_default();
        }
        OptionError::require_positive("depth", self.depth.unwrap_or(1))?;
        OptionError::require_positive("count", self.count.unwrap_or(1))?;
        let (key, problem) = if self.depth.is_some_and(|depth| depth > MAX_DEPTH) {
            ("depth", format!("`depth` is at most {MAX_DEPTH}"))
        } else if self.speed.is_some_and(|speed| !(speed.is_normal() && speed > 0.0)) {
            ("speed", "`speed` is a factor above 0, such as 2 or 0.5".to_owned())
        } else if self.speed.is_some() && self.pace == Pace::Fast {
            ("speed", "`speed` scales the trace's times, which the pace `fast` ignores".to_owned())
        } else if self.trace == Path::new(STANDARD_INPUT)
            || self.trace.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir())
        {
            // A pipe can be read only once.
            return Ok(());
        } else {
            return self.open().map(drop).map_err(|error| OptionError::at("trace", error));
        };
        Err(OptionError::at(key, problem))
    }

    fn files_mut(&mut self) -> Vec<&mut PathBuf> {
        vec![&mut self.trace]
    }

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        if state.is_mounted == Some(true) { self.check_onto_file() } else { state.needs_drive() }
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        if context.is_mounted() {
            return self.run_onto_file(context);
        }
        let (mut requests, mut fitted) = (self.open()?, Vec::new());
        let result = context.block_workload(|blocks| {
            fitted = self.play(blocks, &mut requests)?;
            Ok(())
        });
        self.note_reading(context, &requests);
        context.outcome.notes.extend(fitted);
        result
    }
}
