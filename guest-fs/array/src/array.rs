//! The array as a block device with a queue.

use smrlab_scsi::{Client, Tag};
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors, Time};

use crate::assemble::assemble;
use crate::create::{self, ArrayConfig};
use crate::layout::StripePart;
use crate::members::Members;
use crate::queue::{Queue, RowLock, Subtask};
use crate::sweep::{Sweep, Sweeper};
use crate::tasks::{Flush, Read, Task, Write};
use crate::{Error, Statistics};

/// An I/O request to the array.
#[derive(Debug)]
pub enum ArrayRequest {
    Read(Extent),
    /// Writes whole sectors, from this one on.
    Write(Lba, Vec<u8>),
    /// Makes every write that has completed durable.
    Flush,
}

/// The outcome of a request.
#[derive(Debug)]
pub struct Completion {
    pub tag: Tag,
    pub at: Time,
    /// The data that was read or written.
    pub result: Result<Vec<u8>, Error>,
}

/// A parity array. Requests to the same sectors take effect in the order in which they were
/// submitted.
pub struct Array {
    members: Members,
    queue: Queue,
}

impl Array {
    /// Makes an array of zeroes on `members`, which are indexes into `drives`. The other drives
    /// are left alone, and can serve as spares. All must share one clock.
    pub fn create(
        drives: Vec<Client>,
        members: &[usize],
        config: &ArrayConfig,
    ) -> Result<Self, Error> {
        create::create(drives, members, config).map(Self::new)
    }

    /// Finds the array on the drives that it was made with, given in the same order.
    pub fn assemble(drives: Vec<Client>) -> Result<Self, Error> {
        assemble(drives).map(Self::new)
    }

    fn new(members: Members) -> Self {
        Self { members, queue: Queue::default() }
    }

    pub fn sector_size(&self) -> SectorSize {
        self.members.layout.sector_size
    }

    pub fn capacity(&self) -> Sectors {
        self.members.layout.capacity()
    }

    /// The number of the drive in each slot, or `None` where it has been found to have failed.
    pub fn member_drives(&self) -> &[Option<usize>] {
        self.members.member_drives()
    }

    /// Whether a write that has completed can be lost until a flush.
    pub fn has_write_cache(&mut self) -> Result<bool, Error> {
        let mut has_cache = false;
        for drive in self.member_drives().to_vec().into_iter().flatten() {
            has_cache |= self.members.drives[drive].has_write_cache()?;
        }
        Ok(has_cache)
    }

    /// Returns the counts since this was last called.
    pub fn take_statistics(&mut self) -> Statistics {
        std::mem::take(&mut self.members.statistics)
    }

    /// One of the drives, for reading their shared clock and advancing it while the array is idle.
    pub fn clock(&mut self) -> &mut Client {
        self.members.clock()
    }

    /// Starts a request now. [`Array::next_completion`] reports it under `tag`.
    pub fn submit(&mut self, tag: Tag, request: ArrayRequest) -> Result<(), Error> {
        let (subtasks, data) = match request {
            ArrayRequest::Read(extent) => {
                let subtasks = self.split(extent, false, Read::new)?;
                (subtasks, vec![0; self.members.layout.bytes_in(extent.length)])
            }
            ArrayRequest::Write(start, data) => {
                let (sector_size, bytes) = (self.sector_size(), data.len());
                let length = sector_size.sectors_exactly(Bytes::of(&data));
                let length = length.ok_or(smrlab_scsi::Error::PartialSector { bytes, sector_size });
                (self.split(Extent::new(start, length?), true, Write::new)?, data)
            }
            ArrayRequest::Flush => (vec![(Box::new(Flush) as _, None)], Vec::new()),
        };
        self.queue.submit(&mut self.members, tag, data, subtasks)
    }

    /// Advances the clock to the next completion. If none comes by `deadline`, returns `None` with
    /// the clock at the deadline. With no deadline and nothing in flight, returns `None` at once.
    pub fn next_completion(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, Error> {
        self.queue.next_completion(&mut self.members, deadline)
    }

    /// Fills the drive numbered `spare` with what the first failed member held, and puts it in that
    /// member's place. `each` is called with the size of every piece and the time that it took.
    ///
    /// # Panics
    /// If a request is in flight.
    pub fn rebuild(
        &mut self,
        spare: usize,
        sweep: &Sweep,
        each: impl FnMut(Bytes, Time),
    ) -> Result<(), Error> {
        Sweeper::new(&mut self.members, &mut self.queue).rebuild(spare, sweep, each)
    }

    /// Reads every stripe, repairs sectors that cannot be read, and rewrites parity that does not
    /// match its data. `each` is called with the size of every piece and the time that it took.
    ///
    /// # Panics
    /// If a request is in flight.
    pub fn resync(&mut self, sweep: &Sweep, each: impl FnMut(Bytes, Time)) -> Result<(), Error> {
        Sweeper::new(&mut self.members, &mut self.queue).resync(sweep, each)
    }

    /// Makes one task for each part of `extent` that has its own parity.
    fn split<T: Task + 'static>(
        &self,
        extent: Extent,
        writes: bool,
        task: fn(StripePart) -> T,
    ) -> Result<Vec<Subtask>, Error> {
        if extent.end().0 > self.capacity().0 {
            return Err(Error::OutOfRange(extent));
        }
        let subtask = |part: StripePart| -> Subtask {
            let lock = RowLock { stripe: part.stripe, rows: part.rows, writes };
            (Box::new(task(part)), Some(lock))
        };
        Ok(self.members.layout.split(extent).into_iter().map(subtask).collect())
    }
}
