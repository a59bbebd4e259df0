//! Writes to one stripe. It chooses between a small write and recomputing the parity from the data.

use super::small_write::{Remainder, SmallWrite, data_of};
use super::{Progress, Task};
use crate::layout::{Slot, StripePart};
use crate::members::{Members, Round};
use crate::rows::Rows;
use crate::{Error, Update};

pub(crate) struct Write {
    part: StripePart,
    stage: Stage,
}

enum Stage {
    New,
    Small(SmallWrite),
    Reconstruct(Rows, Remainder),
}

impl Write {
    pub fn new(part: StripePart) -> Self {
        Self { part, stage: Stage::New }
    }

    /// A write to one stripe unit always takes the array's update method. A wider one does if that
    /// takes fewer media accesses than reading the rest of the stripe.
    fn is_small(&self, members: &Members) -> bool {
        let StripePart { pieces, rows, .. } = &self.part;
        let whole = pieces.iter().filter(|piece| piece.extent == *rows).count();
        let rest = members.layout.data_columns() - whole;
        let parity_reads = match members.update() {
            Update::Composite => 0,
            Update::ReadModifyWrite | Update::ControllerXor => members.layout.parities,
        };
        let is_cheaper = pieces.len() == 1 || pieces.len() + parity_reads <= rest;
        rest > 0 && is_cheaper && pieces.iter().all(|piece| members.has(piece.slot))
    }

    fn start_reconstruct(&mut self, members: &Members, remainder: Remainder) {
        let mut rows = Rows::new(members.layout, self.part.rows);
        remainder.stale.iter().for_each(|&slot| rows.mark_stale(slot));
        self.stage = Stage::Reconstruct(rows, remainder);
    }

    fn begin(&mut self, round: &mut Round<'_>, data: &[u8]) -> Result<(), Error> {
        round.members.check_redundancy()?;
        if self.is_small(round.members)
            && let Some(small) = SmallWrite::begin(round, &self.part, data)?
        {
            self.stage = Stage::Small(small);
        } else {
            let unwritten = self.part.pieces.clone();
            self.start_reconstruct(round.members, Remainder { unwritten, stale: Vec::new() });
        }
        Ok(())
    }

    /// The data members whose old sectors go into the new parity.
    fn kept(&self, members: &Members, remainder: &Remainder) -> Vec<Slot> {
        let is_replaced = |slot| {
            remainder.unwritten.iter().any(|it| it.slot == slot && it.extent == self.part.rows)
        };
        members.layout.data_slots(self.part.stripe).filter(|&slot| !is_replaced(slot)).collect()
    }

    fn write_reconstructed(
        &self,
        round: &mut Round<'_>,
        mut rows: Rows,
        remainder: &Remainder,
        data: &[u8],
    ) -> Result<(), Error> {
        let StripePart { stripe, rows: extent, .. } = self.part;
        for piece in &remainder.unwritten {
            rows.put(piece.slot, piece.extent, data_of(round.members, piece, data));
        }
        let parities = match rows.parities(round.members, extent) {
            Ok(parities) => parities,
            Err(lost) => {
                remainder.stale.iter().try_for_each(|&slot| round.assign(slot, None))?;
                return if remainder.unwritten.is_empty() { Ok(()) } else { Err(lost) };
            }
        };
        for piece in &remainder.unwritten {
            round.write(piece.slot, piece.extent.start, rows.get(piece.slot, piece.extent)?)?;
        }
        for (slot, parity) in round.members.layout.parity_slots(stripe).zip(&parities) {
            rows.put(slot, extent, parity);
            round.write(slot, extent.start, parity)?;
        }
        rows.repair(round)
    }
}

impl Task for Write {
    fn advance(&mut self, round: &mut Round<'_>, data: &mut [u8]) -> Result<Progress, Error> {
        match std::mem::replace(&mut self.stage, Stage::New) {
            Stage::New => return self.begin(round, data).map(|()| Progress::More),
            Stage::Small(small) => {
                let remainder = small.finish(round, &self.part, data)?;
                if !remainder.unwritten.is_empty() || !remainder.stale.is_empty() {
                    self.start_reconstruct(round.members, remainder);
                    return Ok(Progress::More);
                }
                round.members.statistics.small_writes += 1;
            }
            Stage::Reconstruct(mut rows, remainder) => {
                let kept = self.kept(round.members, &remainder);
                if !rows.gather(round, &kept)? {
                    self.stage = Stage::Reconstruct(rows, remainder);
                    return Ok(Progress::More);
                }
                self.write_reconstructed(round, rows, &remainder, data)?;
                let statistics = &mut round.members.statistics;
                statistics.full_stripe_writes += u64::from(kept.is_empty());
                statistics.reconstruct_writes += u64::from(!kept.is_empty());
            }
        }
        round.members.check_redundancy().map(|()| Progress::Last)
    }
}
