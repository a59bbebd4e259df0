//! The array as a block device with a queue.

use smrlab_scsi::{Client, Tag};
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors, Time};

use crate::layout::Part;
use crate::members::Members;
use crate::queue::{Claim, Queue, Share};
use crate::tasks::{Flush, Read, Task, Write};
use crate::{Error, Statistics};

#[derive(Debug)]
pub enum ArrayRequest {
    Read(Extent),
    /// Whole sectors, from this one on.
    Write(Lba, Vec<u8>),
    /// Makes every write that has completed durable.
    Flush,
}

/// A request that has ended.
#[derive(Debug)]
pub struct Completion {
    pub tag: Tag,
    pub at: Time,
    /// The data that was read or written.
    pub result: Result<Vec<u8>, Error>,
}

/// Requests to the same sectors take effect in the order in which they were submitted.
pub struct Array {
    pub(crate) members: Members,
    pub(crate) queue: Queue,
}

impl Array {
    pub(crate) fn around(members: Members) -> Self {
        Self { members, queue: Queue::default() }
    }

    pub fn sector_size(&self) -> SectorSize {
        self.members.layout.sector_size
    }

    pub fn capacity(&self) -> Sectors {
        self.members.layout.capacity()
    }

    /// The number of the drive in each slot, or `None` where it has been found to have failed.
    pub fn roster(&self) -> &[Option<usize>] {
        self.members.roster()
    }

    /// Whether a write that has completed can be lost until a flush.
    pub fn has_write_cache(&mut self) -> Result<bool, Error> {
        let mut has_cache = false;
        for drive in self.roster().to_vec().into_iter().flatten() {
            has_cache |= self.members.drives[drive].has_write_cache()?;
        }
        Ok(has_cache)
    }

    /// What it has done since this was last called.
    pub fn take_statistics(&mut self) -> Statistics {
        std::mem::take(&mut self.members.statistics)
    }

    /// One of the drives, for reading their clock and letting it run while nothing is under way.
    pub fn clock(&mut self) -> &mut Client {
        self.members.clock()
    }

    /// Starts a request now. [`Array::next_completion`] reports it under `tag`.
    pub fn submit(&mut self, tag: Tag, request: ArrayRequest) -> Result<(), Error> {
        let (shares, data) = match request {
            ArrayRequest::Read(extent) => {
                let shares = self.share_out(extent, false, Read::new)?;
                (shares, vec![0; self.members.layout.bytes_in(extent.length)])
            }
            ArrayRequest::Write(start, data) => {
                let (sector_size, bytes) = (self.sector_size(), data.len());
                let length = sector_size.sectors_exactly(Bytes::of(&data));
                let length = length.ok_or(smrlab_scsi::Error::PartialSector { bytes, sector_size });
                (self.share_out(Extent::new(start, length?), true, Write::new)?, data)
            }
            ArrayRequest::Flush => (vec![(Box::new(Flush) as _, None)], Vec::new()),
        };
        self.queue.submit(&mut self.members, tag, data, shares)
    }

    /// Moves the clock to the next end of a request. Gives `None` with the clock at `deadline` if
    /// none comes by then, or at once with no deadline and nothing under way.
    pub fn next_completion(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, Error> {
        self.queue.next_completion(&mut self.members, deadline)
    }

    fn share_out<T: Task + 'static>(
        &self,
        extent: Extent,
        writes: bool,
        task: fn(Part) -> T,
    ) -> Result<Vec<Share>, Error> {
        if extent.end().0 > self.capacity().0 {
            return Err(Error::OutOfRange(extent));
        }
        let share = |part: Part| -> Share {
            let claim = Claim { stripe: part.stripe, rows: part.rows, writes };
            (Box::new(task(part)), Some(claim))
        };
        Ok(self.members.layout.split(extent).into_iter().map(share).collect())
    }
}
