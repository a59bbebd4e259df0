//! The target of block-level steps, which is a single drive or an array.

use foldhash::HashMap;
use smrlab_scsi::{Client, Command, Data, Error, MAX_TRANSFER, Tag, Zone, ZoneAction, ZoneTarget};
use smrlab_units::{Extent, Lba, SectorSize, Sectors, Time};

use crate::StepError;

#[derive(Debug)]
pub(crate) enum BlockRequest {
    Read(Extent),
    Write(Lba, Vec<u8>),
    /// Takes the time of a read, and returns no data.
    DatalessRead(Extent),
    /// Takes the time of a write, and stores zeroes.
    DatalessWrite(Extent),
    /// Like a dataless write, with FUA.
    DatalessForcedWrite(Extent),
    Discard(Extent),
    Zones(ZoneAction, ZoneTarget),
    Flush,
}

#[derive(Debug)]
pub(crate) struct Completion {
    pub tag: Tag,
    pub at: Time,
    /// The data, if it was a [`BlockRequest::Read`].
    pub result: Result<Vec<u8>, StepError>,
}

/// A block device with a request queue. Overlapping requests take effect in the order of their
/// submission.
pub(crate) trait Target {
    fn sector_size(&self) -> SectorSize;
    fn capacity(&self) -> Sectors;
    fn can_discard(&self) -> bool;
    /// Whether it takes [`BlockRequest::DatalessForcedWrite`].
    fn can_force_writes(&self) -> bool {
        false
    }
    /// The zones of a host-managed drive. Any other target has none.
    fn zones(&mut self) -> Result<Vec<Zone>, StepError> {
        Ok(Vec::new())
    }
    /// Whether a completed write can still be lost until the next flush.
    fn has_write_cache(&mut self) -> Result<bool, StepError>;
    fn now(&mut self) -> Result<Time, StepError>;
    /// Marks the writes that follow as metadata.
    fn hint_metadata(&mut self) -> Result<(), StepError> {
        Err(StepError::input("`metadata` is a hint to one drive, and an array does not pass it on"))
    }
    /// Queues a request that arrives now. A refusal comes in its [`Completion`].
    fn submit(&mut self, tag: Tag, request: BlockRequest) -> Result<(), StepError>;
    /// Advances the clock to the next completion. Returns `None` if there is none by `deadline`,
    /// and the clock then stands at the deadline. With no deadline and an empty queue, it returns
    /// `None` at once.
    fn next_finished(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, StepError>;
}

pub(crate) struct SingleDrive {
    client: Client,
    metadata: bool,
    /// A drive replies to a detached command at once. The reply is kept here until the command
    /// completes in model time.
    answers: HashMap<Tag, Result<Vec<u8>, StepError>>,
}

impl SingleDrive {
    pub fn new(client: Client) -> Self {
        Self { client, metadata: false, answers: HashMap::default() }
    }
}

impl Target for SingleDrive {
    fn sector_size(&self) -> SectorSize {
        self.client.sector_size()
    }

    fn capacity(&self) -> Sectors {
        self.client.capacity()
    }

    fn can_discard(&self) -> bool {
        !self.client.is_zoned()
    }

    fn can_force_writes(&self) -> bool {
        true
    }

    fn zones(&mut self) -> Result<Vec<Zone>, StepError> {
        Ok(if self.client.is_zoned() { self.client.zones()? } else { Vec::new() })
    }

    fn has_write_cache(&mut self) -> Result<bool, StepError> {
        Ok(self.client.has_write_cache()?)
    }

    fn now(&mut self) -> Result<Time, StepError> {
        Ok(self.client.now()?)
    }

    fn hint_metadata(&mut self) -> Result<(), StepError> {
        self.metadata = true;
        Ok(())
    }

    fn submit(&mut self, tag: Tag, request: BlockRequest) -> Result<(), StepError> {
        let mut data = Vec::new();
        let send = |client: &mut Client| match request {
            BlockRequest::Read(extent) => {
                data.resize(client.sector_size().bytes_in(extent.length).as_usize(), 0);
                client.read(extent.start, &mut data)
            }
            BlockRequest::Write(start, data) => client.write(start, &data),
            BlockRequest::DatalessRead(extent) => client.read_dataless(extent),
            BlockRequest::DatalessWrite(extent) => client.write_dataless(extent),
            BlockRequest::DatalessForcedWrite(extent) => client.dataless(|client| {
                let mut pieces = extent.chunks(client.sector_size().sectors_within(MAX_TRANSFER));
                pieces.try_for_each(|extent| {
                    let write = Command::Write { extent, force_unit_access: true };
                    client.execute(write, Data::None).map(drop)
                })
            }),
            BlockRequest::Zones(action, target) => client.manage_zones(action, target),
            BlockRequest::Discard(extent) => client.unmap(&[extent]),
            BlockRequest::Flush => client.flush(),
        };
        let answer = self.client.detached(tag, |client| {
            if self.metadata { client.as_metadata(send) } else { send(client) }
        });
        let answer = match answer {
            Ok(()) => Ok(data),
            Err(refusal @ Error::Refused(_)) => Err(refusal.into()),
            Err(error) => return Err(error.into()),
        };
        self.answers.insert(tag, answer);
        Ok(())
    }

    fn next_finished(&mut self, deadline: Option<Time>) -> Result<Option<Completion>, StepError> {
        while let Some(done) = self.client.next_completion(deadline)? {
            if let Some(result) = self.answers.remove(&done.tag) {
                return Ok(Some(Completion { tag: done.tag, at: done.at, result }));
            }
        }
        Ok(None)
    }
}
