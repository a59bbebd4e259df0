//! What block-level steps work on.

use foldhash::HashMap;
use smrlab_scsi::{Client, Error, Tag};
use smrlab_units::{Extent, Lba, SectorSize, Sectors, Time};

use crate::StepError;

#[derive(Debug)]
pub(crate) enum Request {
    Read(Extent),
    Write(Lba, Vec<u8>),
    /// Takes the time of a read, and gives no data.
    DatalessRead(Extent),
    /// Takes the time of a write, and stores zeroes.
    DatalessWrite(Extent),
    Discard(Extent),
    Flush,
}

#[derive(Debug)]
pub(crate) struct Done {
    pub tag: Tag,
    pub at: Time,
    /// The data, if it was a [`Request::Read`].
    pub result: Result<Vec<u8>, StepError>,
}

/// Sectors behind a queue. Requests that overlap take effect in the order of their submission.
pub(crate) trait Target {
    fn sector_size(&self) -> SectorSize;
    fn capacity(&self) -> Sectors;
    fn can_discard(&self) -> bool;
    /// Whether a write that is done can still be lost, until a flush.
    fn has_write_cache(&mut self) -> Result<bool, StepError>;
    fn now(&mut self) -> Result<Time, StepError>;
    /// Marks the writes that follow as metadata.
    fn hint_metadata(&mut self) -> Result<(), StepError> {
        Err(StepError::input("`metadata` is a hint to one drive, and an array does not pass it on"))
    }
    /// Queues a request that arrives now. A refusal comes in its [`Done`].
    fn submit(&mut self, tag: Tag, request: Request) -> Result<(), StepError>;
    /// Moves the clock on until a request is done. Gives `None` with the clock at `deadline` if
    /// none is by then, or at once if there is no deadline and the queue is empty.
    fn next_done(&mut self, deadline: Option<Time>) -> Result<Option<Done>, StepError>;
}

pub(crate) struct OneDrive {
    client: Client,
    metadata: bool,
    /// A drive answers at once; only its time is queued.
    answers: HashMap<Tag, Result<Vec<u8>, StepError>>,
}

impl OneDrive {
    pub fn new(client: Client) -> Self {
        Self { client, metadata: false, answers: HashMap::default() }
    }
}

impl Target for OneDrive {
    fn sector_size(&self) -> SectorSize {
        self.client.sector_size()
    }

    fn capacity(&self) -> Sectors {
        self.client.capacity()
    }

    fn can_discard(&self) -> bool {
        !self.client.is_zoned()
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

    fn submit(&mut self, tag: Tag, request: Request) -> Result<(), StepError> {
        let mut data = Vec::new();
        let send = |client: &mut Client| match request {
            Request::Read(extent) => {
                data.resize(client.sector_size().bytes_in(extent.length).as_usize(), 0);
                client.read(extent.start, &mut data)
            }
            Request::Write(start, data) => client.write(start, &data),
            Request::DatalessRead(extent) => client.read_dataless(extent),
            Request::DatalessWrite(extent) => client.write_dataless(extent),
            Request::Discard(extent) => client.unmap(&[extent]),
            Request::Flush => client.flush(),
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

    fn next_done(&mut self, deadline: Option<Time>) -> Result<Option<Done>, StepError> {
        while let Some(done) = self.client.next_completion(deadline)? {
            if let Some(result) = self.answers.remove(&done.tag) {
                return Ok(Some(Done { tag: done.tag, at: done.at, result }));
            }
        }
        Ok(None)
    }
}
