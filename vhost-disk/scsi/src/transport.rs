//! The one thing that differs between virtio, SG_IO and a drive in the same process.

use std::io;

use smrlab_units::Bytes;

use crate::Sense;

/// A command's data. No command moves data both ways, because Linux cannot pass one that does.
#[derive(Debug)]
pub enum Data<'a> {
    None,
    FromDrive(&'a mut [u8]),
    ToDrive(&'a [u8]),
}

impl Data<'_> {
    /// The same data, for a shorter time.
    pub fn reborrow(&mut self) -> Data<'_> {
        match self {
            Self::None => Data::None,
            Self::FromDrive(buffer) => Data::FromDrive(buffer),
            Self::ToDrive(data) => Data::ToDrive(data),
        }
    }
}

/// A drive's answer. A refusal is an answer too.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reply {
    /// Bytes of the command's data that were moved.
    pub transferred: usize,
    /// `None` is the status GOOD; anything else is CHECK CONDITION.
    pub sense: Option<Sense>,
}

impl Reply {
    pub const fn good(transferred: usize) -> Self {
        Self { transferred, sense: None }
    }

    pub const fn refused(sense: Sense) -> Self {
        Self { transferred: 0, sense: Some(sense) }
    }
}

/// Carries commands to one drive.
pub trait Transport: Send {
    /// Runs the command exactly once and waits for its reply. After an `Err`, whether it ran is
    /// unknown.
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply>;

    /// The most data that one command may move. The default fits every transport, so that the
    /// host and a guest cut a transfer alike and measure the same times.
    fn max_transfer(&self) -> Bytes {
        Bytes::kib(256)
    }
}

impl<T: Transport + ?Sized> Transport for Box<T> {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        (**self).execute(cdb, data)
    }

    fn max_transfer(&self) -> Bytes {
        (**self).max_transfer()
    }
}
