//! Making the parity agree with the data again, as after a power cut.

use smrlab_units::Extent;

use super::{Progress, Task};
use crate::Error;
use crate::layout::StripeLayout;
use crate::members::Round;
use crate::rows::Rows;

pub(crate) struct Resync(Rows);

impl Resync {
    pub fn new(layout: StripeLayout, extent: Extent) -> Self {
        Self(Rows::new(layout, extent))
    }
}

impl Task for Resync {
    fn advance(&mut self, round: &mut Round<'_>, _data: &mut [u8]) -> Result<Progress, Error> {
        let (layout, rows) = (round.members.layout, &mut self.0);
        if !rows.gather(round, &layout.all_slots().collect::<Vec<_>>())? {
            return Ok(Progress::More);
        }
        let size = layout.sector_size.as_usize();
        for extent in rows.by_stripe() {
            let slots = layout.parity_slots(layout.stripe_at(extent.start));
            for (slot, right) in slots.zip(rows.parities(round.members, extent)?) {
                let pairs = rows.get(slot, extent)?.chunks(size).zip(right.chunks(size));
                let wrong = pairs.filter(|(found, right)| found != right).count() as u64;
                if wrong > 0 {
                    round.members.statistics.mismatched_sectors += wrong;
                    rows.put(slot, extent, &right);
                    round.write(slot, extent.start, &right)?;
                }
            }
        }
        rows.repair(round).map(|()| Progress::Last)
    }
}
