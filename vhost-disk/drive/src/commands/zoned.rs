//! The commands that only a host-managed drive has.

use smrlab_scsi::{Sense, ZoneAction, ZoneFilter, ZoneTarget};
use smrlab_units::{Lba, Sectors};

use super::Job;
use crate::Drive;
use crate::medium::state::{Edit, State};
use crate::zones::{Moves, Zones};

impl Drive {
    pub(super) fn report_zones(
        &self,
        job: &mut Job<'_>,
        start: Lba,
        filter: ZoneFilter,
        partial: bool,
        allocation: u32,
    ) -> Result<(), Sense> {
        let zones = self.zones.as_ref().ok_or(Sense::INVALID_OPCODE)?;
        let report =
            zones.report(self.medium.state(), start, filter, partial, job.room(allocation))?;
        job.answer(&report.encode(), allocation);
        Ok(())
    }

    pub(super) fn manage_zones(
        &mut self,
        action: ZoneAction,
        target: ZoneTarget,
    ) -> Result<(), Sense> {
        self.move_pointers(|zones, state| zones.manage(state, action, target))
    }

    pub(super) fn set_write_pointer(&mut self, pointer: Lba) -> Result<(), Sense> {
        self.move_pointers(|zones, state| zones.set_pointer(state, pointer))
    }

    /// Pointers move at once and for good, past the write cache. So a host that resets a zone
    /// before flushing the commit that freed it loses that data in a power cut.
    fn move_pointers(
        &mut self,
        decide: impl FnOnce(&mut Zones, &State) -> Result<Moves, Sense>,
    ) -> Result<(), Sense> {
        let writable = self.check_writable();
        let zones = self.zones.as_mut().ok_or(Sense::INVALID_OPCODE)?;
        let moves = writable.and_then(|()| decide(zones, self.medium.state()))?;
        for edit in &moves.edits {
            match *edit {
                Edit::Fill(dropped, _) => self.composites.supersede(dropped),
                Edit::Pointer(_, Sectors(0)) => self.counters.zone_resets += 1,
                _ => {}
            }
        }
        self.change_for_good(moves.edits, &moves.zones).map_err(|error| self.blame_host(error))
    }
}
