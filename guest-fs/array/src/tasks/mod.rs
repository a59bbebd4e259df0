//! The kinds of work on an array, each a sequence of rounds.

mod read;
mod rebuild;
mod resync;
mod small_write;
mod write;

use smrlab_scsi::Client;

pub(crate) use read::Read;
pub(crate) use rebuild::{AddMember, Rebuild};
pub(crate) use resync::Resync;
pub(crate) use write::Write;

use crate::Error;
use crate::members::Round;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    /// The task has another round to send when this one has completed.
    More,
    /// The task ends when this round has completed.
    Last,
}

pub(crate) trait Task: Send {
    /// Sends the next round. `data` is that of the whole request.
    fn advance(&mut self, round: &mut Round<'_>, data: &mut [u8]) -> Result<Progress, Error>;
}

/// Flushes every member, and drops those that fail it.
pub(crate) struct Flush;

impl Task for Flush {
    fn advance(&mut self, round: &mut Round<'_>, _data: &mut [u8]) -> Result<Progress, Error> {
        for slot in round.members.layout.all_slots() {
            round.require(slot, Client::flush)?;
        }
        round.tell_dropped_drives()?;
        round.members.check_redundancy().map(|()| Progress::Last)
    }
}
