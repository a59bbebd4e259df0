//! Sectors that end in many zeroes, kept in memory without them.
//!
//! A dataless filesystem on a large drive has millions of tree nodes that use a twentieth of their
//! sector. These get slots far beyond the end of any file, so the map of sectors treats them like
//! any other stored data. A kept image has their bytes in its log.

use std::sync::Arc;

use foldhash::HashMap;
use smrlab_units::{SectorSize, Sectors};

use crate::state::Slot;

const FIRST_SLOT: Slot = Slot(1 << 62);

/// A clone is cheap, and does not see later changes.
#[derive(Clone, Default)]
pub(crate) struct ShortSectors {
    /// A sector of nothing but zeroes has no entry.
    by_slot: Arc<HashMap<u64, Box<[u8]>>>,
    /// No slot is used twice.
    slots_given: u64,
}

impl Slot {
    pub fn is_short(self) -> bool {
        self >= FIRST_SLOT
    }
}

/// The start of `sector`, up to its last word that is not zero.
fn trimmed(sector: &[u8]) -> &[u8] {
    let is_used = |line: &[u8; 128]| line.iter().fold(0, |bits, byte| bits | byte) != 0;
    let lines = sector.as_chunks().0.iter().rposition(is_used).map_or(0, |last| last + 1);
    let words = sector[..lines * 128].as_chunks().0.iter().rposition(|word| *word != [0; 8]);
    &sector[..words.map_or(0, |last| last + 1) * 8]
}

impl ShortSectors {
    pub fn is_unused(&self) -> bool {
        self.slots_given == 0
    }

    /// Keeps `data`, unless that would save less than an eighth of it.
    pub fn store(&mut self, data: &[u8], size: SectorSize) -> Option<Slot> {
        let sectors: Vec<_> = data.chunks(size.as_usize()).map(trimmed).collect();
        let kept: usize = sectors.iter().map(|sector| sector.len()).sum();
        (kept <= data.len() / 8 * 7).then(|| self.insert(sectors))
    }

    /// Gives consecutive slots to `sectors`, and returns the first.
    pub fn insert<'a>(&mut self, sectors: impl IntoIterator<Item = &'a [u8]>) -> Slot {
        let first = Slot(FIRST_SLOT.0 + self.slots_given);
        let by_slot = Arc::make_mut(&mut self.by_slot);
        for sector in sectors {
            if !sector.is_empty() {
                by_slot.insert(FIRST_SLOT.0 + self.slots_given, sector.into());
            }
            self.slots_given += 1;
        }
        first
    }

    /// The start of each of `count` sectors. The rest of it is zeroes.
    pub fn get(&self, first: Slot, count: Sectors) -> impl Iterator<Item = &[u8]> {
        (first.0..first.0 + count.0).map(|slot| self.by_slot.get(&slot).map_or(&[][..], |it| it))
    }

    pub fn remove(&mut self, first: Slot, count: Sectors) {
        let by_slot = Arc::make_mut(&mut self.by_slot);
        (first.0..first.0 + count.0).for_each(|slot| _ = by_slot.remove(&slot));
    }
}
