//! One command's data, and what it has come to so far.

use std::borrow::Cow;

use smrlab_mechanics::Work;
use smrlab_scsi::{Data, Sense};
use smrlab_units::Bytes;

pub(crate) struct Job<'a> {
    pub id: u64,
    data: Data<'a>,
    pub dataless: bool,
    pub transferred: usize,
    pub work: Work,
}

impl<'a> Job<'a> {
    pub fn new(id: u64, data: Data<'a>, dataless: bool) -> Self {
        let data = if dataless { Data::None } else { data };
        Self { id, data, dataless, transferred: 0, work: Work::Overhead }
    }

    /// How much of a reply can be delivered.
    pub fn room(&self, allocation: u32) -> usize {
        match &self.data {
            Data::FromDrive(buffer) => buffer.len().min(allocation as usize),
            _ => 0,
        }
    }

    /// Delivers as much of `reply` as was asked for.
    pub fn answer(&mut self, reply: &[u8], allocation: u32) {
        let length = self.room(allocation).min(reply.len());
        if let Data::FromDrive(buffer) = &mut self.data {
            buffer[..length].copy_from_slice(&reply[..length]);
            self.transferred = length;
        }
    }

    /// [`Job::answer`] for a reply of a fixed size, which is copied without a call.
    pub fn answer_whole<const BYTES: usize>(&mut self, reply: [u8; BYTES]) {
        if let Data::FromDrive(buffer) = &mut self.data
            && let Some(room) = buffer.first_chunk_mut()
        {
            (*room, self.transferred) = (reply, BYTES);
        } else {
            self.answer(&reply, u32::MAX);
        }
    }

    /// The data sent, which must be at least `length`.
    pub fn sent(&mut self, length: Bytes) -> Result<Cow<'a, [u8]>, Sense> {
        if self.dataless {
            return Ok(Cow::Owned(vec![0; length.as_usize()]));
        }
        let data = if let Data::ToDrive(data) = self.data { data } else { &[] };
        let data = data.get(..length.as_usize()).ok_or(Sense::DATA_LENGTH_MISMATCH)?;
        self.transferred = data.len();
        Ok(Cow::Borrowed(data))
    }

    /// The place for exactly `length` of data, or `None` if the data is not wanted.
    pub fn destination(&mut self, length: Bytes) -> Result<Option<&mut [u8]>, Sense> {
        if self.dataless || length == Bytes(0) {
            return Ok(None);
        }
        let Data::FromDrive(buffer) = &mut self.data else {
            return Err(Sense::DATA_LENGTH_MISMATCH);
        };
        let buffer = buffer.get_mut(..length.as_usize()).ok_or(Sense::DATA_LENGTH_MISMATCH)?;
        self.transferred = buffer.len();
        Ok(Some(buffer))
    }
}
