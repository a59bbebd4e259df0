//! `replay`: a block trace's requests, without their data, on the first drive or the array.

mod fit;

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use smrlab_traces::{self as traces, Due, FormatName, ReadOptions, Schedule, TimeUnit, Trace};
use smrlab_units::Time;

use self::fit::Fit;
pub use self::fit::Oversize;
use crate::blocks::{Blocks, DEEPEST_QUEUE, OnError, Operation};
use crate::session::Session;
use crate::step::{Action, STILL_MOUNTED, Situation};
use crate::{OptionError, StepError};

/// A SATA drive's queue.
const DEFAULT_DEPTH: u64 = 32;
/// The drives' clock ends after a century.
const LONGEST_TRACE: Time = Time::seconds(50 * 365 * 86_400);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Replay {
    pub trace: PathBuf,
    pub format: Option<FormatName>,
    pub time_unit: Option<TimeUnit>,
    #[serde(default, deserialize_with = "name_or_number")]
    pub device: Option<String>,
    #[serde(default)]
    pub skip_bad_lines: bool,
    #[serde(default)]
    pub pace: Pace,
    /// How many times faster than the trace's own times.
    pub speed: Option<f64>,
    /// How many requests may be in flight.
    pub depth: Option<u64>,
    /// Only so many requests, from the start.
    pub count: Option<u64>,
    #[serde(default)]
    pub oversize: Oversize,
    #[serde(default)]
    pub errors: OnError,
}

/// When requests arrive.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pace {
    /// At the trace's own times, if it has any.
    #[default]
    Trace,
    /// As soon as the queue has room.
    Fast,
}

/// Most formats number their devices, and `device: 3` is how anyone would write that.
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

/// Kept apart, or the division is done for every request, and dropped if there is no speed.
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

    fn scaled(&self, time: Time) -> Result<Time, StepError> {
        let time = self.speed.map_or(time, |speed| sped_up(time, speed));
        if time > LONGEST_TRACE {
            return Err(StepError::input(
                "the trace would last over 50 years: check its time unit",
            ));
        }
        Ok(time)
    }

    /// Waits until a request can be sent, and gives the time from which its latency counts.
    fn wait_for(&self, blocks: &mut Blocks, due: Due, start: Time) -> Result<Time, StepError> {
        let arrival = match due {
            Due::At(time) if self.pace == Pace::Trace => Some(start + self.scaled(time)?),
            Due::AfterPrevious(pause) if self.pace == Pace::Trace => {
                blocks.wait_for_room(1)?;
                Some(blocks.now() + self.scaled(pause)?)
            }
            _ => None,
        };
        arrival.iter().try_for_each(|&arrival| blocks.wait_until(arrival))?;
        blocks.wait_for_room(self.depth.unwrap_or(DEFAULT_DEPTH))?;
        Ok(arrival.unwrap_or(blocks.now()))
    }

    /// Gives notes on what was changed to fit the target.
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
        blocks.wait_for_room(1)?;
        let failure =
            blocks.first_error.as_ref().map(|error| format!("The first failure: {error}."));
        Ok(untimed.into_iter().chain(fit.notes()).chain(failure).collect())
    }
}

impl Action for Replay {
    fn resolve(&mut self, folder: &Path) -> Result<(), OptionError> {
        self.trace = folder.join(&self.trace);
        OptionError::unless_positive("depth", self.depth.unwrap_or(1))?;
        OptionError::unless_positive("count", self.count.unwrap_or(1))?;
        let (key, problem) = if self.depth.is_some_and(|depth| depth > DEEPEST_QUEUE) {
            ("depth", format!("`depth` is at most {DEEPEST_QUEUE}"))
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

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        situation.needs_unmounted()
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        if session.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let (mut requests, mut fitted) = (self.open()?, Vec::new());
        let result = session.block_workload(|blocks| {
            fitted = self.play(blocks, &mut requests)?;
            Ok(())
        });
        let notes = &mut session.outcome.notes;
        notes.extend_from_slice(requests.trace().notes());
        let devices = requests.trace().devices().len();
        if devices > 1 && self.device.is_none() {
            notes.push(format!(
                "The trace's {devices} devices were laid over each other; --device picks one."
            ));
        }
        notes.extend(requests.notes().chain(fitted));
        result
    }
}
