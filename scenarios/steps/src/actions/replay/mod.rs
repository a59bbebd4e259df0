//! `replay`: a block trace's requests, without their data, on the first drive or the array.

mod fit;
mod onto_file;

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_traces::{self as traces, Due, FormatName, ReadOptions, Schedule, TimeUnit, Trace};
use smrlab_units::Time;

use self::fit::Fit;
pub use self::fit::Oversize;
use crate::blocks::{Blocks, MAX_DEPTH, OnError, Operation};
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
    /// The trace file, relative to the scenario's folder. It may be compressed with gzip.
    pub trace: PathBuf,
    /// The trace's format. By default it is detected from the content.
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

    /// Waits until a request can be sent, and returns the time from which its latency counts.
    fn wait_for(&self, blocks: &mut Blocks, due: Due, start: Time) -> Result<Time, StepError> {
        let arrival = match due {
            Due::At(time) if self.pace == Pace::Trace => Some(start + self.scaled(time)?),
            Due::AfterPrevious(pause) if self.pace == Pace::Trace => {
                blocks.wait_for_slot(1)?;
                Some(blocks.now() + self.scaled(pause)?)
            }
            _ => None,
        };
        arrival.iter().try_for_each(|&arrival| blocks.wait_until(arrival))?;
        blocks.wait_for_slot(self.depth.unwrap_or(DEFAULT_DEPTH))?;
        Ok(arrival.unwrap_or(blocks.now()))
    }

    /// Replays the requests, and returns notes on what was changed to fit the target.
    fn play(&self, blocks: &mut Blocks, requests: &mut Schedule) -> Result<Vec<String>, StepError> {
        let (start, mut fit) = (blocks.now(), Fit::new(blocks, self.oversize));
        // Measured times say nothing about the same requests under another load.
        let is_as_traced = self.pace == Pace::Trace && self.speed.is_none_or(|speed| speed == 1.0);
        let mut has_times = false;
        blocks.on_error = self.errors;
        for (_, request) in (0..self.count.unwrap_or(u64::MAX)).zip(requests) {
            let request = request.map_err(StepError::input)?;
            has_times |= request.due != Due::Unstated;
            let arrival = self.wait_for(blocks, request.due, start)?;
            if request.operation == traces::Operation::Flush {
                blocks.queue_flush()?;
                continue;
            }
            match fit.place(&request)? {
                None => {}
                Some(extent) if request.operation == traces::Operation::Discard => {
                    blocks.queue_discard(extent)?;
                }
                Some(extent) => {
                    let writes = request.operation == traces::Operation::Write;
                    let operation = Operation { extent, writes, dataless: true, arrival };
                    blocks.submit_measured(operation, request.measured.filter(|_| is_as_traced))?;
                }
            }
        }
        let untimed = "The trace has no times, so it ran as fast as the queue allowed.";
        let untimed = (!has_times && self.pace == Pace::Trace).then(|| untimed.to_owned());
        blocks.wait_for_slot(1)?;
        let failure =
            blocks.first_error.as_ref().map(|error| format!("The first failure: {error}."));
        Ok(untimed.into_iter().chain(fit.notes()).chain(failure).collect())
    }
}

impl Action for Replay {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        self.trace = folder.join(&self.trace);
        OptionError::require_positive("depth", self.depth.unwrap_or(1))?;
        OptionError::require_positive("count", self.count.unwrap_or(1))?;
        let (key, problem) = if self.depth.is_some_and(|depth| depth > MAX_DEPTH) {
            ("depth", format!("`depth` is at most {MAX_DEPTH}"))
        } else if self.speed.is_some_and(|speed| !(speed.is_normal() && speed > 0.0)) {
            ("speed", "`speed` is a factor above 0, such as 2 or 0.5".to_owned())
        } else if self.speed.is_some() && self.pace == Pace::Fast {
            ("speed", "`speed` scales the trace's times, which the pace `fast` ignores".to_owned())
        } else if self.trace.metadata().is_ok_and(|it| !it.is_file() && !it.is_dir()) {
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
