//! One command in execution: its data buffer, and what it has done so far.

use std::borrow::Cow;

use smallvec::SmallVec;
use smrlab_mechanics::Work;
use smrlab_scsi::{Data, Envelope, Sense};
use smrlab_units::{Bytes, Extent};

use crate::store::WriteFlags;

pub(crate) struct Task<'a> {
    pub id: u64,
    data: Data<'a>,
    envelope: Envelope,
    pub transferred: usize,
    /// What the mechanism has to do for the command.
    pub work: Work,
    /// The sectors that the command has written or unmapped.
    pub rewritten: SmallVec<[Extent; 1]>,
}

impl<'a> Task<'a> {
    pub fn new(id: u64, data: Data<'a>, envelope: Envelope) -> Self {
        let data = if envelope.dataless { Data::None } else { data };
        let (transferred, work, rewritten) = (0, Work::Overhead, SmallVec::new());
        Self { id, data, envelope, transferred, work, rewritten }
    }

    /// A dataless command takes the time of a real one, but reads nothing and writes zeroes.
    pub fn is_dataless(&self) -> bool {
        self.envelope.dataless
    }

    pub fn write_flags(&self, force_unit_access: bool) -> WriteFlags {
        WriteFlags { force_unit_access, is_metadata: self.envelope.metadata }
    }

    /// How many bytes of a reply fit both the buffer and the CDB's allocation length.
    pub fn reply_limit(&self, allocation: u32) -> usize {
        match &self.data {
            Data::FromDrive(buffer) => buffer.len().min(allocation as usize),
            _ => 0,
        }
    }

    /// Delivers as much of `reply` as was asked for.
    pub fn reply(&mut self, reply: &[u8], allocation: u32) {
        let length = self.reply_limit(allocation).min(reply.len());
        if let Data::FromDrive(buffer) = &mut self.data {
            buffer[..length].copy_from_slice(&reply[..length]);
            self.transferred = length;
        }
    }

    /// Like [`Task::reply`], but the size is known at compile time, so the copy is inlined.
    pub fn reply_fixed<const BYTES: usize>(&mut self, reply: [u8; BYTES]) {
        if let Data::FromDrive(buffer) = &mut self.data
            && let Some(start) = buffer.first_chunk_mut()
        {
            (*start, self.transferred) = (reply, BYTES);
        } else {
            self.reply(&reply, u32::MAX);
        }
    }

    /// The first `length` bytes of the data-out buffer, which the host sent.
    pub fn data_out(&mut self, length: Bytes) -> Result<Cow<'a, [u8]>, Sense> {
        if self.is_dataless() {
            return Ok(Cow::Owned(vec![0; length.as_usize()]));
        }
        let data = if let Data::ToDrive(data) = self.data { data } else { &[] };
        let data = data.get(..length.as_usize()).ok_or(Sense::DATA_LENGTH_MISMATCH)?;
        self.transferred = data.len();
        Ok(Cow::Borrowed(data))
    }

    /// The first `length` bytes of the data-in buffer, or `None` if the host wants no data.
    pub fn data_in(&mut self, length: Bytes) -> Result<Option<&mut [u8]>, Sense> {
        if self.is_dataless() || length == Bytes(0) {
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
