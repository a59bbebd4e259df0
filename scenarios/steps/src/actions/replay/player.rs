//! Sends a trace's requests to a drive or an array, each at its time.

use smrlab_traces::{self as traces, Due, TraceRequest, ZoneOperation};
use smrlab_units::{Extent, Time};

use super::fit::Fit;
use super::zones::Zones;
use super::{DEFAULT_DEPTH, Pace, Replay};
use crate::StepError;
use crate::blocks::{Blocks, Operation};

pub(super) struct Player<'a> {
    replay: &'a Replay,
    /// The model time at which the trace's clock reads zero.
    pub start: Time,
    /// Measured times say nothing about the same requests under another load.
    pub is_as_traced: bool,
    fit: Fit,
    zones: Zones,
    has_times: bool,
    unsupported_discards: u64,
    unforced_writes: u64,
}

impl<'a> Player<'a> {
    pub fn new(replay: &'a Replay, blocks: &mut Blocks) -> Result<Self, StepError> {
        blocks.on_error = replay.errors;
        Ok(Self {
            replay,
            start: blocks.now(),
            is_as_traced: replay.pace == Pace::Trace && replay.speed.is_none_or(|it| it == 1.0),
            fit: Fit::new(blocks, replay.oversize),
            zones: Zones::new(blocks.zones()?),
            has_times: false,
            unsupported_discards: 0,
            unforced_writes: 0,
        })
    }

    /// Waits until a request can be sent, and returns the time from which its latency counts.
    fn wait_for(&self, blocks: &mut Blocks, due: Due) -> Result<Time, StepError> {
        let replay = self.replay;
        let arrival = match due {
            Due::At(time) if replay.pace == Pace::Trace => Some(self.start + replay.scaled(time)?),
            Due::AfterPrevious(pause) if replay.pace == Pace::Trace => {
                blocks.wait_for_slot(1)?;
                Some(blocks.now() + replay.scaled(pause)?)
            }
            _ => None,
        };
        arrival.iter().try_for_each(|&arrival| blocks.wait_until(arrival))?;
        blocks.wait_for_slot(replay.depth.unwrap_or(DEFAULT_DEPTH))?;
        Ok(arrival.unwrap_or(blocks.now()))
    }

    /// Sends one request. If it is a write, `place_write` has the last word on its sectors.
    #[inline]
    pub fn play(
        &mut self,
        blocks: &mut Blocks,
        request: &TraceRequest,
        place_write: impl FnOnce(Extent) -> Extent,
    ) -> Result<(), StepError> {
        self.has_times |= request.due != Due::Unstated;
        let arrival = self.wait_for(blocks, request.due)?;
        let is_append = request.zone == Some(ZoneOperation::Append);
        if request.operation == traces::Operation::Flush {
            return blocks.queue_flush();
        } else if let Some(command) = request.zone.filter(|_| !is_append) {
            return self.zones.command(blocks, command, request.offset);
        }
        let Some(mut extent) = self.fit.place(request)? else { return Ok(()) };
        if request.operation == traces::Operation::Discard {
            return self.discard(blocks, extent);
        }
        let writes = request.operation == traces::Operation::Write;
        if writes {
            extent = place_write(self.zones.prepare_write(blocks, extent, is_append)?);
        }
        let operation = Operation { extent, writes, dataless: true, arrival };
        let measured = request.measured.filter(|_| self.is_as_traced);
        if request.force_unit_access && blocks.can_force_writes() {
            return blocks.submit_forced(operation, measured);
        }
        blocks.submit_measured(operation, measured)?;
        if request.force_unit_access {
            // Linux does the same for a device that has no FUA.
            self.unforced_writes += 1;
            blocks.wait_for_slot(1)?;
            blocks.queue_flush()?;
        }
        Ok(())
    }

    fn discard(&mut self, blocks: &mut Blocks, extent: Extent) -> Result<(), StepError> {
        if blocks.can_discard() {
            return blocks.queue_discard(extent);
        }
        self.unsupported_discards += u64::from(!self.zones.reset_within(blocks, extent)?);
        Ok(())
    }

    /// Waits for the last requests, and returns notes on what was changed to fit the target.
    pub fn finish(self, blocks: &mut Blocks) -> Result<Vec<String>, StepError> {
        blocks.wait_for_slot(1)?;
        let untimed = "The trace has no times, so it ran as fast as the queue allowed.";
        let is_untimed = !self.has_times && self.replay.pace == Pace::Trace;
        let counts = [
            (self.unsupported_discards, "Discards, left out as the target takes none"),
            (self.unforced_writes, "Writes with FUA, each sent as a write and then a flush"),
        ];
        let counts = counts.into_iter().chain(self.zones.counts()).filter(|it| it.0 > 0);
        let failure = blocks.first_error.as_ref().map(|it| format!("The first failure: {it}."));
        let notes = is_untimed.then(|| untimed.to_owned()).into_iter().chain(self.fit.notes());
        let notes = notes.chain(counts.map(|(count, what)| format!("{what}: {count}.")));
        Ok(notes.chain(failure).collect())
    }
}
