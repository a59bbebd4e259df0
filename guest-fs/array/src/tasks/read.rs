//! Reading from one stripe.

use super::{Progress, Task};
use crate::Error;
use crate::layout::StripePart;
use crate::members::{MemberReply, Round};
use crate::rows::Rows;

pub(crate) struct Read {
    part: StripePart,
    /// This is set once a direct read has failed, and the data has to be decoded.
    rows: Option<Rows>,
}

impl Read {
    pub fn new(part: StripePart) -> Self {
        Self { part, rows: None }
    }

    fn read_directly(&self, round: &mut Round<'_>, data: &mut [u8]) -> Result<bool, Error> {
        if !self.part.pieces.iter().all(|piece| round.members.has(piece.slot)) {
            return Ok(false);
        }
        for piece in &self.part.pieces {
            let length = round.members.layout.bytes_in(piece.extent.length);
            let buffer = &mut data[piece.offset..][..length];
            if round.attempt(piece.slot, |it| it.read(piece.extent.start, buffer))?
                != MemberReply::Good
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Task for Read {
    fn advance(&mut self, round: &mut Round<'_>, data: &mut [u8]) -> Result<Progress, Error> {
        let Some(rows) = &mut self.rows else {
            if self.read_directly(round, data)? {
                return Ok(Progress::Last);
            }
            self.rows = Some(Rows::new(round.members.layout, self.part.rows));
            return Ok(Progress::More);
        };
        let wanted: Vec<_> = self.part.pieces.iter().map(|piece| piece.slot).collect();
        if !rows.gather(round, &wanted)? {
            return Ok(Progress::More);
        }
        rows.repair(round)?;
        for piece in &self.part.pieces {
            let found = rows.get(piece.slot, piece.extent);
            let found =
                found.map_err(|lost| round.members.check_redundancy().err().unwrap_or(lost))?;
            data[piece.offset..][..found.len()].copy_from_slice(found);
        }
        round.members.statistics.degraded_reads += u64::from(rows.was_decoded);
        Ok(Progress::Last)
    }
}
