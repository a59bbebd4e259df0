//! The dataless UNMAP, which is a hint to the emulator and no part of the drive that it models.

use smrlab_scsi::Sense;
use smrlab_scsi::parameters::unmap_list;

use super::{BlockStore, Failure};
use crate::state::{Content, Edit};

impl BlockStore {
    /// Lets the image drop the data of the extents in an UNMAP parameter `list`. They then read as
    /// zeroes. Nothing else changes: no time passes, and they stay mapped.
    ///
    /// Only a dataless filesystem sends this, so the image also keeps its sectors short from now on.
    pub fn forget(&mut self, list: &[u8]) -> Result<(), Failure> {
        self.check_writable()?;
        let extents = unmap_list::decode(list).ok_or(Sense::PARAMETER_LIST_LENGTH)?;
        extents.iter().try_for_each(|&extent| self.check_range(extent))?;
        self.cache.keep_sectors_short();
        // The crash search knows nothing of this change, so a watched drive keeps its data.
        if self.is_dead() || self.effects.is_started() {
            return Ok(());
        }
        let (mut edits, mut places) = (Vec::new(), Vec::new());
        for (place, zeroes) in extents.into_iter().flat_map(|extent| self.media.zeroing(extent)) {
            for (run, content) in self.state().contents(place) {
                if matches!(content, Content::Stored(_) | Content::Inherited(..)) {
                    edits.push(Edit::Fill(run, zeroes));
                }
            }
            places.push(place);
        }
        Ok(self.cache.write_through(edits, &places)?)
    }
}
