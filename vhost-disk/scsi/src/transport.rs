//! How a command reaches a drive: through virtio, through SG_IO, or by a call in the same process.

use std::io;

use smrlab_units::Bytes;

use crate::parameters::WaitReply;
use crate::{Command, Envelope, Sense, WaitFor};

/// A command's data buffer. No command is bidirectional, because Linux cannot pass such a command
/// through.
#[derive(Debug)]
pub enum Data<'a> {
    None,
    FromDrive(&'a mut [u8]),
    ToDrive(&'a [u8]),
}

impl Data<'_> {
    /// Borrows the same buffer for a shorter lifetime.
    pub fn reborrow(&mut self) -> Data<'_> {
        match self {
            Self::None => Data::None,
            Self::FromDrive(buffer) => Data::FromDrive(buffer),
            Self::ToDrive(data) => Data::ToDrive(data),
        }
    }
}

/// A drive's reply. A refused command is an ordinary reply, not a transport error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Reply {
    /// The number of bytes of the command's data that were transferred.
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

    /// The maximum transfer length of one command. The default fits every transport, so that the
    /// host and a guest split a transfer in the same way and measure the same times.
    fn max_transfer(&self) -> Bytes {
        Bytes::kib(256)
    }

    /// Runs a command that has no data without building its CDB, which only a drive in the same
    /// process can do. `None` means that nothing was done, and that the CDB must be sent.
    fn execute_decoded(&mut self, _envelope: Envelope, _command: Command) -> Option<Reply> {
        None
    }

    /// Like [`Transport::execute_decoded`], for WAIT.
    fn wait_decoded(&mut self, _until: WaitFor) -> Option<Result<WaitReply, Sense>> {
        None
    }
}

impl<T: Transport + ?Sized> Transport for Box<T> {
    fn execute(&mut self, cdb: &[u8], data: Data<'_>) -> io::Result<Reply> {
        (**self).execute(cdb, data)
    }

    fn max_transfer(&self) -> Bytes {
        (**self).max_transfer()
    }

    fn execute_decoded(&mut self, envelope: Envelope, command: Command) -> Option<Reply> {
        (**self).execute_decoded(envelope, command)
    }

    fn wait_decoded(&mut self, until: WaitFor) -> Option<Result<WaitReply, Sense>> {
        (**self).wait_decoded(until)
    }
}
