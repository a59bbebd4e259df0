//! Changing the parity by the difference between old and new data, in three ways.
//!
//! Each takes two rounds: one to learn the difference, and one to apply it.

use smrlab_scsi::{Operator, Sense};

use crate::layout::{Piece, Slot, StripePart};
use crate::members::{MemberReply, Members, Round};
use crate::{Error, Update};

/// The work that a small write could not do, and that a reconstruct write has to finish.
#[derive(Default)]
pub(super) struct Remainder {
    pub unwritten: Vec<Piece>,
    /// Members whose sectors no longer agree with the others.
    pub stale: Vec<Slot>,
}

pub(super) struct SmallWrite {
    /// For each parity: its change, or under read-modify-write its new value.
    parities: Vec<Vec<u8>>,
    remainder: Remainder,
}

pub(super) fn data_of<'a>(members: &Members, piece: &Piece, data: &'a [u8]) -> &'a [u8] {
    &data[piece.offset..][..members.layout.bytes_in(piece.extent.length)]
}

impl SmallWrite {
    /// Returns `None`, with nothing written, if the old data or parity cannot be read.
    pub fn begin(
        round: &mut Round<'_>,
        part: &StripePart,
        data: &[u8],
    ) -> Result<Option<Self>, Error> {
        let (layout, update) = (round.members.layout, round.members.update());
        let parities = vec![vec![0; layout.bytes_in(part.rows.length)]; layout.parities];
        let mut write = Self { parities, remainder: Remainder::default() };
        if update == Update::ReadModifyWrite {
            for (slot, old) in layout.parity_slots(part.stripe).zip(&mut write.parities) {
                if let MemberReply::Refused(_) =
                    round.attempt(slot, |it| it.read(part.rows.start, old))?
                {
                    return Ok(None);
                }
            }
        }
        for piece in &part.pieces {
            let new = data_of(round.members, piece, data);
            let mut difference = vec![0; new.len()];
            if update == Update::ControllerXor {
                if !write.exchange(round, piece, new, &mut difference)? {
                    continue;
                }
            } else {
                let start = piece.extent.start;
                if round.attempt(piece.slot, |it| it.read(start, &mut difference))?
                    != MemberReply::Good
                {
                    return Ok(None);
                }
                Operator::Xor.apply(&mut difference, new);
            }
            let before = layout.bytes_in(piece.extent.start - part.rows.start);
            for (parity, sum) in write.parities.iter_mut().enumerate() {
                let sum = &mut sum[before..][..new.len()];
                round.members.code.add(piece.column, parity, &difference, sum);
            }
        }
        Ok(Some(write))
    }

    /// Has the drive write the data and return the difference. Returns whether that worked.
    fn exchange(
        &mut self,
        round: &mut Round<'_>,
        piece: &Piece,
        new: &[u8],
        difference: &mut [u8],
    ) -> Result<bool, Error> {
        let Piece { slot, extent, .. } = *piece;
        match round.attempt(slot, |drive| drive.xd_write(extent.start, new))? {
            MemberReply::Good
                if round.require(slot, |it| it.xd_read(extent.start, difference))? =>
            {
                return Ok(true);
            }
            // Only a failure to read is sure to have left the old data in place.
            MemberReply::Refused(sense) if !sense.is(Sense::UNRECOVERED_READ) => {
                self.remainder.stale.push(slot);
            }
            _ => {}
        }
        self.remainder.unwritten.push(*piece);
        Ok(false)
    }

    /// A failed update of a parity is never retried. If the first XOR was applied after all, a
    /// second would undo it.
    pub fn finish(
        mut self,
        round: &mut Round<'_>,
        part: &StripePart,
        data: &[u8],
    ) -> Result<Remainder, Error> {
        let (update, start) = (round.members.update(), part.rows.start);
        if update != Update::ControllerXor {
            for piece in &part.pieces {
                round.write(piece.slot, piece.extent.start, data_of(round.members, piece, data))?;
            }
        }
        for (slot, parity) in round.members.layout.parity_slots(part.stripe).zip(&self.parities) {
            let reply = round.attempt(slot, |drive| match update {
                Update::ReadModifyWrite => drive.write(start, parity),
                Update::ControllerXor => drive.xp_write(start, parity),
                Update::Composite => drive.composite(Operator::Xor, start, parity),
            })?;
            if let MemberReply::Refused(_) = reply {
                self.remainder.stale.push(slot);
            }
        }
        Ok(self.remainder)
    }
}
