//! Writing to one stripe: choosing how, and computing the parity afresh where that is the way.

use super::small_write::{Leftover, SmallWrite, data_of};
use super::{Progress, Task};
use crate::layout::{Part, Slot};
use crate::members::{Members, Round};
use crate::rows::Rows;
use crate::{Error, Update};

pub(crate) struct Write {
    part: Part,
    stage: Stage,
}

enum Stage {
    New,
    Small(SmallWrite),
    Afresh(Rows, Leftover),
}

impl Write {
    pub fn new(part: Part) -> Self {
        Self { part, stage: Stage::New }
    }

    /// A write to one stripe unit always takes the array's update method. A wider one does if that
    /// takes fewer media accesses than reading the rest of the stripe.
    fn is_small(&self, members: &Members) -> bool {
        let Part { pieces, rows, .. } = &self.part;
        let whole = pieces.iter().filter(|piece| piece.extent == *rows).count();
        let rest = members.layout.data_columns() - whole;
        let parity_reads = match members.update() {
            Update::Composite => 0,
            Update::ReadModifyWrite | Update::ControllerXor => members.layout.parities,
        };
        let is_cheaper = pieces.len() == 1 || pieces.len() + parity_reads <= rest;
        rest > 0 && is_cheaper && pieces.iter().all(|piece| members.has(piece.slot))
    }

    fn go_afresh(&mut self, members: &Members, leftover: Leftover) {
        let mut rows = Rows::new(members.layout, self.part.rows);
        leftover.stale.iter().for_each(|&slot| rows.distrust(slot));
        self.stage = Stage::Afresh(rows, leftover);
    }

    fn begin(&mut self, round: &mut Round<'_>, data: &[u8]) -> Result<(), Error> {
        round.members.check_redundancy()?;
        if self.is_small(round.members)
            && let Some(small) = SmallWrite::begin(round, &self.part, data)?
        {
            self.stage = Stage::Small(small);
        } else {
            let unwritten = self.part.pieces.clone();
            self.go_afresh(round.members, Leftover { unwritten, stale: Vec::new() });
        }
        Ok(())
    }

    /// The data members whose old sectors go into the new parity.
    fn kept(&self, members: &Members, leftover: &Leftover) -> Vec<Slot> {
        let is_replaced = |slot| {
            leftover.unwritten.iter().any(|it| it.slot == slot && it.extent == self.part.rows)
        };
        members.layout.data_slots(self.part.stripe).filter(|&slot| !is_replaced(slot)).collect()
    }

    fn write_afresh(
        &self,
        round: &mut Round<'_>,
        mut rows: Rows,
        leftover: &Leftover,
        data: &[u8],
    ) -> Result<(), Error> {
        let Part { stripe, rows: extent, .. } = self.part;
        for piece in &leftover.unwritten {
            rows.put(piece.slot, piece.extent, data_of(round.members, piece, data));
        }
        let parities = match rows.parities(round.members, extent) {
            Ok(parities) => parities,
            Err(lost) => {
                leftover.stale.iter().try_for_each(|&slot| round.assign(slot, None))?;
                return if leftover.unwritten.is_empty() { Ok(()) } else { Err(lost) };
            }
        };
        for piece in &leftover.unwritten {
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
                let leftover = small.finish(round, &self.part, data)?;
                if !leftover.unwritten.is_empty() || !leftover.stale.is_empty() {
                    self.go_afresh(round.members, leftover);
                    return Ok(Progress::More);
                }
                round.members.statistics.small_writes += 1;
            }
            Stage::Afresh(mut rows, leftover) => {
                let kept = self.kept(round.members, &leftover);
                if !rows.gather(round, &kept)? {
                    self.stage = Stage::Afresh(rows, leftover);
                    return Ok(Progress::More);
                }
                self.write_afresh(round, rows, &leftover, data)?;
                let statistics = &mut round.members.statistics;
                statistics.full_stripe_writes += u64::from(kept.is_empty());
                statistics.reconstruct_writes += u64::from(!kept.is_empty());
            }
        }
        round.members.check_redundancy().map(|()| Progress::Last)
    }
}
