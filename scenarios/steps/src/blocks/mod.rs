//! The request queue of block-level workloads. It times each request and records each write in the
//! oracle.

mod array;
mod target;

use std::ops::Range;

use foldhash::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_scsi::{Tag, Zone, ZoneAction, ZoneTarget};
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors, Time};

pub(crate) use self::array::assembled;
pub(crate) use self::target::{BlockRequest, SingleDrive, Target};
use crate::figures::{Demerit, Work};
use crate::oracle::{Change, Written};
use crate::{Blame, Latencies, Oracle, StepError};

pub(crate) const MAX_DEPTH: u64 = 4096;
/// Four significant digits resolve 10 ms to a microsecond, and the histogram stays within a few
/// megabytes.
const DEMERIT_DIGITS: u8 = 4;

/// What a workload does when a request fails.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OnError {
    /// The run fails.
    #[default]
    Fail,
    /// The failure is counted in `work.errors`, and the workload continues.
    Count,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Operation {
    pub extent: Extent,
    pub writes: bool,
    /// If set, no data is transferred, so there is nothing to verify afterwards.
    pub dataless: bool,
    /// The instant from which its latency counts, which may be before it is submitted.
    pub arrival: Time,
}

/// A request that a drive or an array has served. A flush or a discard reads and writes no bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServedRequest {
    /// When it was sent, after any wait for a free slot in the queue.
    pub sent: Time,
    pub completed: Time,
    pub bytes_read: Bytes,
    pub bytes_written: Bytes,
}

enum InFlight {
    /// An operation of the workload, with the time that a real drive took for it if that is known.
    Operation(Operation, Option<Time>),
    /// A flush or a discard. It occupies a slot in the queue, but does not count in the workload's
    /// metrics.
    Unmeasured(&'static str),
}

pub(crate) struct Blocks<'a> {
    target: Box<dyn Target + 'a>,
    oracle: &'a mut Oracle,
    pub on_error: OnError,
    /// The first of the errors that [`OnError::Count`] let pass.
    pub first_error: Option<StepError>,
    /// If this is set, each request that succeeds is added to it.
    pub served: Option<Vec<ServedRequest>>,
    /// Each request, and when it was sent.
    in_flight: HashMap<Tag, (InFlight, Time)>,
    /// The measured and the modelled times of the operations that have both.
    compared: Option<[Latencies; 2]>,
    submitted: u64,
    /// Whether anything was written since the last flush.
    has_written: bool,
    start: Time,
    now: Time,
    work: Work,
}

impl<'a> Blocks<'a> {
    pub fn new(
        mut target: Box<dyn Target + 'a>,
        oracle: &'a mut Oracle,
    ) -> Result<Self, StepError> {
        let start = target.now()?;
        let (on_error, in_flight, submitted, has_written) = Default::default();
        let mut work = Work::default();
        work.sample(start, None);
        let (now, first_error, compared) = (start, None, None);
        Ok(Self {
            target,
            oracle,
            on_error,
            first_error,
            served: None,
            in_flight,
            compared,
            submitted,
            has_written,
            start,
            now,
            work,
        })
    }

    pub fn keep_latencies(&mut self, max: usize) {
        self.work.series.keep_latencies(max);
    }

    pub fn into_work(mut self) -> Work {
        self.work.sample(self.now, None);
        let demerit = self.compared.map(|[real, modelled]| Demerit::between(&real, &modelled));
        Work { elapsed: self.now - self.start, demerit: demerit.unwrap_or_default(), ..self.work }
    }

    pub fn sector_size(&self) -> SectorSize {
        self.target.sector_size()
    }

    pub fn capacity(&self) -> Sectors {
        self.target.capacity()
    }

    pub fn can_discard(&self) -> bool {
        self.target.can_discard()
    }

    pub fn can_force_writes(&self) -> bool {
        self.target.can_force_writes()
    }

    /// The zones of a host-managed drive. Any other target has none.
    pub fn zones(&mut self) -> Result<Vec<Zone>, StepError> {
        self.target.zones()
    }

    pub fn hint_metadata(&mut self) -> Result<(), StepError> {
        self.target.hint_metadata()
    }

    /// The model time, as of the last wait.
    pub fn now(&self) -> Time {
        self.now
    }

    fn bytes_of(&self, extent: Extent) -> Range<u64> {
        let offset = |sector| self.sector_size().offset_of(sector).0;
        offset(extent.start)..offset(extent.end())
    }

    fn next_tag(&mut self) -> Tag {
        self.submitted += 1;
        Tag(self.submitted)
    }

    /// Queues an operation, whose extent must not be empty.
    pub fn submit(&mut self, operation: Operation) -> Result<(), StepError> {
        self.submit_measured(operation, None)
    }

    /// Like [`Blocks::submit`], with the time that a real drive took, for `work.demerit_ms`.
    pub fn submit_measured(
        &mut self,
        operation: Operation,
        measured: Option<Time>,
    ) -> Result<(), StepError> {
        let Operation { extent, writes, dataless, .. } = operation;
        let bytes = self.bytes_of(extent);
        let request = match (writes, dataless) {
            (false, false) => BlockRequest::Read(extent),
            (false, true) => BlockRequest::DatalessRead(extent),
            (true, true) => {
                self.forget(extent);
                BlockRequest::DatalessWrite(extent)
            }
            (true, false) => {
                let stamp = self.oracle.blocks().next_stamp(&bytes);
                let mut data = vec![0; (bytes.end - bytes.start) as usize];
                self.oracle.block_content().fill(stamp, bytes.start, &mut data);
                self.oracle.record(self.now, Change::Blocks(Written { bytes, stamp: Some(stamp) }));
                BlockRequest::Write(extent.start, data)
            }
        };
        self.has_written |= writes;
        self.queue(InFlight::Operation(operation, measured), request)
    }

    /// Queues a dataless write with FUA, if [`Blocks::can_force_writes`].
    pub fn submit_forced(
        &mut self,
        write: Operation,
        measured: Option<Time>,
    ) -> Result<(), StepError> {
        self.forget(write.extent);
        let request = BlockRequest::DatalessForcedWrite(write.extent);
        self.queue(InFlight::Operation(write, measured), request)
    }

    /// Queues a command for the zones that `extent` covers.
    pub fn queue_zone_command(
        &mut self,
        action: ZoneAction,
        target: ZoneTarget,
        extent: Extent,
    ) -> Result<(), StepError> {
        if action == ZoneAction::Reset {
            self.forget(extent);
        }
        self.queue(InFlight::Unmeasured("managing zones"), BlockRequest::Zones(action, target))
    }

    /// Queues a flush among the operations. Nothing waits for it, so the oracle does not treat it
    /// as a sync.
    pub fn queue_flush(&mut self) -> Result<(), StepError> {
        self.queue(InFlight::Unmeasured("flushing"), BlockRequest::Flush)
    }

    /// Queues a discard among the operations, if [`Blocks::can_discard`].
    pub fn queue_discard(&mut self, extent: Extent) -> Result<(), StepError> {
        self.forget(extent);
        self.queue(InFlight::Unmeasured("discarding"), BlockRequest::Discard(extent))
    }

    fn queue(&mut self, purpose: InFlight, request: BlockRequest) -> Result<(), StepError> {
        let tag = self.next_tag();
        self.in_flight.insert(tag, (purpose, self.now));
        self.target.submit(tag, request)
    }

    /// Tells the oracle that these sectors may now hold anything.
    fn forget(&mut self, extent: Extent) {
        let bytes = self.bytes_of(extent);
        self.oracle.record(self.now, Change::Blocks(Written { bytes, stamp: None }));
    }

    /// Waits until a request ends, or until `deadline`. Returns whether one ended.
    fn wait(&mut self, deadline: Option<Time>) -> Result<bool, StepError> {
        let Some(done) = self.target.next_finished(deadline)? else {
            self.now = self.now.max(deadline.unwrap_or(self.now));
            return Ok(false);
        };
        self.now = self.now.max(done.at);
        let (purpose, sent) = self.in_flight.remove(&done.tag).ok_or_else(lost_request)?;
        if self.served.is_some() && done.result.is_ok() {
            self.note_served(&purpose, sent, done.at);
        }
        match (purpose, done.result) {
            (InFlight::Operation(operation, measured), Ok(_)) => {
                let latency = done.at - operation.arrival;
                let size = self.sector_size().bytes_in(operation.extent.length);
                let Work { bytes_read, bytes_written, .. } = &mut self.work;
                *if operation.writes { bytes_written } else { bytes_read } += size;
                self.work.end_operation(self.now, latency, || None);
                if let Some(measured) = measured {
                    let both = || [(); 2].map(|()| Latencies::with_digits(DEMERIT_DIGITS));
                    let [real, modelled] = self.compared.get_or_insert_with(both);
                    real.record(measured);
                    modelled.record(latency);
                }
            }
            (InFlight::Operation(Operation { extent, writes, .. }, _), Err(error)) => {
                if writes {
                    self.forget(extent);
                }
                let verb = if writes { "writing" } else { "reading" };
                self.fail(error.during(format!("{verb} sectors {extent}")))?;
            }
            (InFlight::Unmeasured(_), Ok(_)) => {}
            (InFlight::Unmeasured(activity), Err(error)) => self.fail(error.during(activity))?,
        }
        Ok(true)
    }

    fn note_served(&mut self, purpose: &InFlight, sent: Time, completed: Time) {
        let (mut bytes_read, mut bytes_written) = Default::default();
        if let InFlight::Operation(Operation { extent, writes, .. }, _) = *purpose {
            let bytes = if writes { &mut bytes_written } else { &mut bytes_read };
            *bytes = self.sector_size().bytes_in(extent.length);
        }
        let served = ServedRequest { sent, completed, bytes_read, bytes_written };
        self.served.get_or_insert_default().push(served);
    }

    fn fail(&mut self, error: StepError) -> Result<(), StepError> {
        self.work.errors += 1;
        // Only a failure of the system under test may be counted. Any other error ends the step.
        if self.on_error == OnError::Fail || error.blame != Blame::Subject {
            return Err(error);
        }
        self.first_error.get_or_insert(error);
        Ok(())
    }

    /// Collects completions until the clock reaches `time`.
    pub fn wait_until(&mut self, time: Time) -> Result<(), StepError> {
        while self.now < time && self.wait(Some(time))? {}
        Ok(())
    }

    /// Waits until fewer than `depth` operations are in flight.
    pub fn wait_for_slot(&mut self, depth: u64) -> Result<(), StepError> {
        while self.in_flight.len() as u64 >= depth {
            self.wait(None)?.then_some(()).ok_or_else(lost_request)?;
        }
        Ok(())
    }

    /// Drains the queue and then runs one request, which does not count in the workload's metrics.
    fn run_unmeasured(&mut self, request: BlockRequest) -> Result<Vec<u8>, StepError> {
        self.wait_for_slot(1)?;
        let tag = self.next_tag();
        self.target.submit(tag, request)?;
        let done = self.target.next_finished(None)?.ok_or_else(lost_request)?;
        self.now = self.now.max(done.at);
        done.result
    }

    /// Waits for every operation, and makes all writes durable.
    pub fn flush(&mut self) -> Result<(), StepError> {
        self.run_unmeasured(BlockRequest::Flush).map_err(|error| error.during("flushing"))?;
        self.has_written = false;
        self.oracle.record(self.now, Change::BlocksSynced);
        Ok(())
    }

    /// Waits for every operation. If the target has no write cache, the writes are then durable.
    pub fn finish(&mut self) -> Result<(), StepError> {
        self.wait_for_slot(1)?;
        if self.has_written && !self.target.has_write_cache()? {
            self.oracle.record(self.now, Change::BlocksSynced);
        }
        Ok(())
    }

    /// Reads and checks every sector whose content the oracle knows.
    pub fn verify(&mut self) -> Result<(), StepError> {
        let (size, content) = (self.sector_size(), self.oracle.block_content());
        let sector = |offset| Lba(size.sectors_within(Bytes(offset)).0);
        for run in self.oracle.blocks().expected() {
            let run = Extent::between(sector(run.start), sector(run.end));
            for extent in run.chunks(size.sectors_within(Bytes::mib(1))) {
                let data = self.run_unmeasured(BlockRequest::Read(extent));
                let data = data.map_err(|it| it.during(format!("reading sectors {extent}")))?;
                let wrong = |what| StepError::subject(format!("sectors {extent} hold {what}"));
                let offset = size.offset_of(extent.start).0;
                self.oracle.blocks().check(content, None, offset, &data).map_err(wrong)?;
                self.work.bytes_read += Bytes::of(&data);
            }
        }
        Ok(())
    }
}

fn lost_request() -> StepError {
    StepError::environment("the queue has lost track of a request")
}
