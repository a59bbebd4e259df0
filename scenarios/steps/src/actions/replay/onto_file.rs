//! Replays a trace onto one file of the mounted filesystem.
//!
//! A trace may touch a few gigabytes spread over terabytes. So the file holds only the blocks that
//! the trace touches, in the order of their addresses. Neighbours stay neighbours.

use std::ops::Range;

use rangemap::RangeSet;
use smrlab_traces::{Due, Operation, Schedule, TraceRequest};
use smrlab_units::{Bytes, Time};

use super::{Pace, Replay};
use crate::blocks::OnError;
use crate::context::StepContext;
use crate::files::{BLOCK, FileHandle, Files, OpenMode};
use crate::options::SyncPolicy;
use crate::oracle::{FileId, UNIT};
use crate::{OptionError, StepError};

const FOLDER: &str = "replay";

/// The blocks that a trace reads or writes, and where each lies in the file.
struct Footprint {
    /// The first byte of each run in the trace and in the file, in ascending order.
    runs: Vec<(u64, u64)>,
    size: Bytes,
}

/// The bytes of a read or a write, rounded outwards to multiples of `unit`. It is `None` for any
/// other request.
fn bytes_of(request: &TraceRequest, unit: u64) -> Option<Range<u64>> {
    let transfers = matches!(request.operation, Operation::Read | Operation::Write);
    let end = request.end().0.div_ceil(unit).saturating_mul(unit);
    (transfers && request.length > Bytes(0)).then(|| request.offset.0 / unit * unit..end)
}

impl Footprint {
    fn of(
        requests: impl Iterator<Item = Result<TraceRequest, StepError>>,
    ) -> Result<Self, StepError> {
        let mut touched = RangeSet::new();
        for request in requests {
            touched.extend(bytes_of(&request?, BLOCK.0));
        }
        let mut footprint = Self { runs: Vec::new(), size: Bytes(0) };
        for run in touched {
            footprint.runs.push((run.start, footprint.size.0));
            footprint.size += Bytes(run.end - run.start);
        }
        Ok(footprint)
    }

    fn in_file(&self, bytes: Range<u64>) -> Result<Range<u64>, StepError> {
        let before = &self.runs[..self.runs.partition_point(|&(start, _)| start <= bytes.start)];
        let placed = before.last().map(|&(in_trace, in_file)| {
            bytes.start - in_trace + in_file..bytes.end - in_trace + in_file
        });
        let placed = placed.filter(|placed| placed.end <= self.size.0);
        placed.ok_or_else(|| StepError::input("the trace changed while it was replayed"))
    }
}

/// Counts the requests that were not replayed as they stand.
#[derive(Default)]
struct Adapted {
    unaligned: u64,
    left_out: u64,
}

impl Replay {
    /// Refuses the options that mean nothing for a file.
    pub(super) fn check_onto_file(&self) -> Result<(), OptionError> {
        let (key, problem) = if self.depth.is_some_and(|depth| depth > 1) {
            ("depth", "a file takes one request at a time")
        } else if self.errors != OnError::Fail {
            ("errors", "any error of a file ends the run")
        } else if !self.trace.is_file() && self.trace.exists() {
            ("trace", "the trace is read twice, so it must be a regular file")
        } else {
            return Ok(());
        };
        Err(OptionError::at(key, format!("with a filesystem mounted, {problem}")))
    }

    pub(super) fn run_onto_file(&self, context: &mut StepContext) -> Result<(), StepError> {
        self.check_onto_file()?;
        let footprint = Footprint::of(self.counted(&mut self.open()?))?;
        let (mut requests, mut adapted) = (self.open()?, Adapted::default());
        let result = context.file_workload(|files| {
            let id = file_of(files, footprint.size)?;
            files.start_measuring()?;
            files.with_file(id, OpenMode::ReadUncached, |_| Ok(()))?;
            self.play_onto(files, id, &footprint, self.counted(&mut requests), &mut adapted)
        });
        let size = footprint.size;
        context.note(format!("The trace was replayed onto a file of the {size} that it touches."));
        let counts = [
            (adapted.unaligned, "Requests rounded to multiples of 512 bytes"),
            (adapted.left_out, "Discards and requests for no bytes, left out"),
        ];
        for (count, what) in counts.into_iter().filter(|&(count, _)| count > 0) {
            context.note(format!("{what}: {count}."));
        }
        self.note_reading(context, &requests);
        result
    }

    fn counted(
        &self,
        requests: &mut Schedule,
    ) -> impl Iterator<Item = Result<TraceRequest, StepError>> {
        let requests = (0..self.count.unwrap_or(u64::MAX)).zip(requests);
        requests.map(|(_, request)| request.map_err(StepError::input))
    }

    fn play_onto(
        &self,
        files: &mut Files,
        id: FileId,
        footprint: &Footprint,
        mut requests: impl Iterator<Item = Result<TraceRequest, StepError>>,
        adapted: &mut Adapted,
    ) -> Result<(), StepError> {
        let (start, mut is_over) = (files.last_reading(), false);
        while !is_over {
            // Each turn of this loop ends at a flush, or at the end of the trace.
            files.with_file(id, OpenMode::Write, |file| {
                for request in &mut requests {
                    let request = request?;
                    let arrival = self.arrival(file, request.due, start)?;
                    file.wait_until(arrival)?;
                    if request.operation == Operation::Flush {
                        return Ok(());
                    }
                    let Some(bytes) = bytes_of(&request, UNIT) else {
                        adapted.left_out += 1;
                        continue;
                    };
                    adapted.unaligned += u64::from(bytes.end - bytes.start != request.length.0);
                    match request.operation {
                        Operation::Write => file.overwrite(footprint.in_file(bytes)?)?,
                        _ => file.read(footprint.in_file(bytes)?)?,
                    }
                    file.end_request(arrival)?;
                }
                is_over = true;
                Ok(())
            })?;
            files.finish(SyncPolicy::End)?;
        }
        Ok(())
    }

    /// The time from which a request's latency counts.
    fn arrival(&self, file: &FileHandle, due: Due, start: Time) -> Result<Time, StepError> {
        Ok(match (self.pace, due) {
            (Pace::Trace, Due::At(time)) => start + self.scaled(time)?,
            (Pace::Trace, Due::AfterPrevious(pause)) => file.last_reading() + self.scaled(pause)?,
            _ => file.last_reading(),
        })
    }
}

/// The file that an earlier replay of this size left, or else a new one.
fn file_of(files: &mut Files, size: Bytes) -> Result<FileId, StepError> {
    if let Some(id) = files.find_whole(FOLDER, size) {
        return Ok(id);
    }
    let space = files.space()?;
    match size {
        Bytes(0) => Err(StepError::input("the trace has no read or write to replay")),
        _ if size > space => Err(StepError::input(format!(
            "the trace touches {size}, and the filesystem has {space}: use a larger drive, or \
             less of the trace with `count` or `device`"
        ))),
        _ => files.create(FOLDER, size),
    }
}
