//! What a write does to its sectors besides storing data: it removes their defects, and gives weak
//! ones new random draws. Both are lost if the write is.

use std::io;

use smrlab_units::Extent;

use super::{Cache, Change};
use crate::state::{Defect, Edit, MediumState};

impl Cache {
    /// The edits that remove the defects which rewriting or unmapping `extent` cures.
    pub fn cures(&self, extent: Extent) -> Vec<Edit> {
        let defects = self.state.defects(extent);
        let curable = defects.filter(|(_, defect)| *defect != Defect::PermanentlyUnreadable);
        curable.map(|(run, _)| Edit::Defect(run, None)).collect()
    }

    /// Makes `cures` a part of the cached write that was just made.
    pub fn heal_with_last_write(&mut self, cures: Vec<Edit>) -> io::Result<()> {
        // A full cache may have destaged the write at once.
        let Some(write) = self.dirty.newest_mut() else { return self.write_through(cures, &[]) };
        let Change { edits, undo, .. } = Change::apply(&mut self.state, cures);
        write.edits.extend(edits);
        write.undo.extend(undo);
        Ok(())
    }

    /// Has the present wear of `extent` come back if the cached write that was just made is lost.
    pub fn keep_wear_with_last_write(&mut self, extent: Extent) {
        if let Some(write) = self.dirty.newest_mut() {
            write.old_wear = wear_of(&self.state, extent).collect();
        }
    }

    /// The parts of `extent` whose defects only a dirty change has removed.
    pub fn healed_in_cache(&self, extent: Extent) -> Vec<Extent> {
        let cured = |edit: &Edit| match *edit {
            Edit::Defect(run, None) => run.intersection(extent),
            _ => None,
        };
        self.dirty.iter().flat_map(|change| &change.edits).filter_map(cured).collect()
    }
}

impl Change {
    /// Brings back the wear from before this change, and returns the edits that reverse that.
    pub(super) fn undo_wear(&self, state: &mut MediumState) -> Vec<Edit> {
        let mut newer = Vec::new();
        for &old in &self.old_wear {
            if let Edit::Wear(run, _) = old {
                newer.extend(wear_of(state, run));
            }
            state.apply(old);
        }
        newer
    }
}

fn wear_of(state: &MediumState, extent: Extent) -> impl Iterator<Item = Edit> {
    state.wear(extent).map(|(run, wear)| Edit::Wear(run, wear))
}
