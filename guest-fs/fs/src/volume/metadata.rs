//! Grows, compacts and shrinks the part of the data area that is lent to the tree.

use super::Volume;
use crate::error::Result;
use crate::space::MAX_CHANGE;

impl Volume {
    /// Lends part of the data area to metadata. Returns whether any could be spared.
    pub fn grow_metadata(&mut self) -> Result<bool> {
        let Some(run) = self.budget().place_for_metadata() else { return Ok(false) };
        self.stop_on_error(|Self { space, store, .. }| {
            space.add_metadata_extent(store, run)?;
            space.save(store).map(|()| true)
        })
    }

    /// Turns dead blocks in appended extents into free slots, until as many are free as the budget
    /// counts on. Call it when nothing is dirty.
    pub(super) fn compact_metadata(&mut self) -> Result<()> {
        // Moving a node kills its other copies, which pays only once their extents are emptied too.
        let (mut best, mut tries_left) = (0, 0);
        loop {
            let (budget, free) = (self.budget(), self.slots().free());
            let wanted = budget.spare_slots().min(budget.target_slots()).saturating_sub(free);
            if self.slots().free_blocks() >= best {
                (best, tries_left) = (self.slots().free_blocks() + 1, 2 * self.slots().copies());
            }
            if wanted == 0 || tries_left == 0 || !self.store.compact(wanted)? {
                return Ok(());
            }
            tries_left -= 1;
        }
    }

    /// Gives back metadata extents, as long as the tree has ample slots without them. Call it when
    /// nothing is dirty.
    pub(super) fn shrink_metadata(&mut self) -> Result<()> {
        let surplus =
            |it: &Self| it.budget().spare_slots().saturating_sub(2 * it.budget().target_slots());
        if surplus(self) == 0 {
            return Ok(());
        }
        let nearly_empty = self.slots().appended().nearly_empty();
        let spare = nearly_empty.filter(|&run| self.slots().share_of(run) <= surplus(self));
        self.store.evacuate(spare.as_slice())?;
        for _ in 0..MAX_CHANGE {
            let surplus = surplus(self);
            if !self.space.remove_metadata_extent(&mut self.store, surplus)? {
                break;
            }
        }
        self.space.save(&mut self.store)
    }
}
