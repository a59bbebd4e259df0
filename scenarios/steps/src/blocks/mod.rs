//! Requests for block-level workloads: each is queued, timed and entered in the ledger.

mod array;
mod target;

use std::ops::Range;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use smrlab_scsi::Tag;
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors, Time};

pub(crate) use self::array::assembled;
pub(crate) use self::target::{OneDrive, Request, Target};
use crate::figures::{Demerit, Work};
use crate::ledger::{Change, Written};
use crate::{Blame, Latencies, Ledger, StepError};

pub(crate) const DEEPEST_QUEUE: u64 = 4096;
/// Keeps a time of 10 ms to a microsecond, in a few megabytes however many there are.
const DEMERIT_DIGITS: u8 = 4;

/// What a workload does when a request fails.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnError {
    /// The run fails.
    #[default]
    Fail,
    /// It counts in `work.errors`.
    Count,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Operation {
    pub extent: Extent,
    pub writes: bool,
    /// Moves no data, and so leaves nothing to verify.
    pub dataless: bool,
    /// Its latency counts from here, which may be before it is submitted.
    pub arrival: Time,
}

enum InFlight {
    /// With the time that a real drive took, if that is known.
    Operation(Operation, Option<Time>),
    /// Takes its place in the queue, but is no operation of the workload.
    Chore(&'static str),
}

pub(crate) struct Blocks<'a> {
    target: Box<dyn Target + 'a>,
    ledger: &'a mut Ledger,
    pub on_error: OnError,
    /// Of those that were only counted.
    pub first_error: Option<StepError>,
    in_flight: HashMap<Tag, InFlight>,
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
        ledger: &'a mut Ledger,
    ) -> Result<Self, StepError> {
        let start = target.now()?;
        let (on_error, in_flight, submitted, has_written, work) = Default::default();
        let (now, first_error, compared) = (start, None, None);
        Ok(Self {
            target,
            ledger,
            on_error,
            first_error,
            in_flight,
            compared,
            submitted,
            has_written,
            start,
            now,
            work,
        })
    }

    pub fn into_work(self) -> Work {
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

    /// `operation.extent` is not empty.
    pub fn submit(&mut self, operation: Operation) -> Result<(), StepError> {
        self.submit_measured(operation, None)
    }

    /// `measured` is how long a real drive took, for `work.demerit_ms`.
    pub fn submit_measured(
        &mut self,
        operation: Operation,
        measured: Option<Time>,
    ) -> Result<(), StepError> {
        let Operation { extent, writes, dataless, .. } = operation;
        let bytes = self.bytes_of(extent);
        let request = match (writes, dataless) {
            (false, false) => Request::Read(extent),
            (false, true) => Request::DatalessRead(extent),
            (true, true) => {
                self.forget(extent);
                Request::DatalessWrite(extent)
            }
            (true, false) => {
                let stamp = self.ledger.blocks().next_stamp(&bytes);
                let mut data = vec![0; (bytes.end - bytes.start) as usize];
                self.ledger.block_content().fill(stamp, bytes.start, &mut data);
                self.ledger.record(self.now, Change::Blocks(Written { bytes, stamp: Some(stamp) }));
                Request::Write(extent.start, data)
            }
        };
        self.has_written |= writes;
        self.queue(InFlight::Operation(operation, measured), request)
    }

    /// Queues a flush among the operations. It is not waited for, and so promises nothing.
    pub fn queue_flush(&mut self) -> Result<(), StepError> {
        self.queue(InFlight::Chore("flushing"), Request::Flush)
    }

    /// Queues a discard among the operations, if [`Blocks::can_discard`].
    pub fn queue_discard(&mut self, extent: Extent) -> Result<(), StepError> {
        self.forget(extent);
        self.queue(InFlight::Chore("discarding"), Request::Discard(extent))
    }

    fn queue(&mut self, purpose: InFlight, request: Request) -> Result<(), StepError> {
        let tag = self.next_tag();
        self.in_flight.insert(tag, purpose);
        self.target.submit(tag, request)
    }

    /// Nothing is expected of these sectors any more.
    fn forget(&mut self, extent: Extent) {
        let bytes = self.bytes_of(extent);
        self.ledger.record(self.now, Change::Blocks(Written { bytes, stamp: None }));
    }

    /// Waits until a request ends, or until `deadline`. Says whether one ended.
    fn wait(&mut self, deadline: Option<Time>) -> Result<bool, StepError> {
        let Some(done) = self.target.next_done(deadline)? else {
            self.now = self.now.max(deadline.unwrap_or(self.now));
            return Ok(false);
        };
        self.now = self.now.max(done.at);
        match (self.in_flight.remove(&done.tag).ok_or_else(lost_request)?, done.result) {
            (InFlight::Operation(operation, measured), Ok(_)) => {
                let latency = done.at - operation.arrival;
                let size = self.sector_size().bytes_in(operation.extent.length);
                let Work { bytes_read, bytes_written, latencies, .. } = &mut self.work;
                *if operation.writes { bytes_written } else { bytes_read } += size;
                latencies.record(latency);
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
            (InFlight::Chore(_), Ok(_)) => {}
            (InFlight::Chore(activity), Err(error)) => self.fail(error.during(activity))?,
        }
        Ok(true)
    }

    fn fail(&mut self, error: StepError) -> Result<(), StepError> {
        self.work.errors += 1;
        // Only what the subject got wrong is a figure. A broken rig ends the step.
        if self.on_error == OnError::Fail || error.blame != Blame::Subject {
            return Err(error);
        }
        self.first_error.get_or_insert(error);
        Ok(())
    }

    /// Lets operations end until the clock reaches `time`.
    pub fn wait_until(&mut self, time: Time) -> Result<(), StepError> {
        while self.now < time && self.wait(Some(time))? {}
        Ok(())
    }

    /// Waits until fewer than `depth` operations are in flight.
    pub fn wait_for_room(&mut self, depth: u64) -> Result<(), StepError> {
        while self.in_flight.len() as u64 >= depth {
            self.wait(None)?.then_some(()).ok_or_else(lost_request)?;
        }
        Ok(())
    }

    /// Carries out a request by itself, as no operation of the workload.
    fn alone(&mut self, request: Request) -> Result<Vec<u8>, StepError> {
        self.wait_for_room(1)?;
        let tag = self.next_tag();
        self.target.submit(tag, request)?;
        let done = self.target.next_done(None)?.ok_or_else(lost_request)?;
        self.now = self.now.max(done.at);
        done.result
    }

    /// Waits for every operation, and makes all writes durable.
    pub fn flush(&mut self) -> Result<(), StepError> {
        self.alone(Request::Flush).map_err(|error| error.during("flushing"))?;
        self.has_written = false;
        self.ledger.record(self.now, Change::BlocksPromised);
        Ok(())
    }

    /// Waits for every operation. With no write cache, that promises the writes.
    pub fn finish(&mut self) -> Result<(), StepError> {
        self.wait_for_room(1)?;
        if self.has_written && !self.target.has_write_cache()? {
            self.ledger.record(self.now, Change::BlocksPromised);
        }
        Ok(())
    }

    /// Reads and checks every sector of which the ledger expects something.
    pub fn verify(&mut self) -> Result<(), StepError> {
        let (size, content) = (self.sector_size(), self.ledger.block_content());
        let sector = |offset| Lba(size.sectors_within(Bytes(offset)).0);
        for run in self.ledger.blocks().expected() {
            let run = Extent::between(sector(run.start), sector(run.end));
            for extent in run.chunks(size.sectors_within(Bytes::mib(1))) {
                let data = self.alone(Request::Read(extent));
                let data = data.map_err(|it| it.during(format!("reading sectors {extent}")))?;
                let wrong = |what| StepError::subject(format!("sectors {extent} hold {what}"));
                let offset = size.offset_of(extent.start).0;
                self.ledger.blocks().check(content, None, offset, &data).map_err(wrong)?;
                self.work.bytes_read += Bytes::of(&data);
            }
        }
        Ok(())
    }
}

fn lost_request() -> StepError {
    StepError::rig("the queue has lost track of a request")
}
