//! Filling a spare with what a failed member held.

use smrlab_units::Extent;

use super::{Progress, Task};
use crate::Error;
use crate::layout::{Slot, StripeLayout};
use crate::members::Round;
use crate::rows::Rows;

/// Decodes one extent, and writes it to the spare.
pub(crate) struct Rebuild {
    slot: Slot,
    spare: usize,
    extent: Extent,
    rows: Rows,
}

impl Rebuild {
    pub fn new(layout: StripeLayout, slot: Slot, spare: usize, extent: Extent) -> Self {
        Self { slot, spare, extent, rows: Rows::new(layout, extent) }
    }
}

impl Task for Rebuild {
    fn advance(&mut self, round: &mut Round<'_>, _data: &mut [u8]) -> Result<Progress, Error> {
        if !self.rows.gather(round, &[self.slot])? {
            return Ok(Progress::More);
        }
        self.rows.repair(round)?;
        let data = self.rows.get(self.slot, self.extent)?;
        match round.send_to_drive(self.spare, |drive| drive.write(self.extent.start, data))? {
            Some(sense) => Err(smrlab_scsi::Error::Refused(sense).into()),
            None => Ok(Progress::Last),
        }
    }
}

/// Makes a filled spare a member.
pub(crate) struct AddMember {
    pub slot: Slot,
    pub spare: usize,
}

impl Task for AddMember {
    fn advance(&mut self, round: &mut Round<'_>, _data: &mut [u8]) -> Result<Progress, Error> {
        round.assign(self.slot, Some(self.spare)).map(|()| Progress::Last)
    }
}
