//! The firmware appends writes to the ring in batches. Each batch costs time and room of its own,
//! however little it holds, so a write that must close one is dear.

use smrlab_units::{Sectors, Time};

use crate::media::drive_managed::geometry::BandGeometry;
use crate::media::drive_managed::keys::PAGE;
use crate::media::drive_managed::layers::Durability;

/// The new entries that fill a batch. The Archive answers this many small writes at once, and the
/// next after a pause.
pub(super) const BATCH_ENTRIES: u64 = 93;

/// The batch that is open.
#[derive(Debug, Default)]
pub(super) struct Batch {
    writes: usize,
    entries: u64,
    length: Sectors,
    /// By how much the batches before it exceeded `batch_size`, since a write is never split.
    excess: Sectors,
}

/// What closing a batch costs.
pub(super) struct Closing {
    /// The firmware waits until the batch is on the medium, before it spends `time`.
    pub awaits_medium: bool,
    pub time: Time,
    /// The part of the ring after the batch that stays unused.
    pub padding: Sectors,
}

impl Batch {
    pub fn add_data(&mut self, length: Sectors, is_new_entry: bool) {
        self.length += length;
        self.entries += u64::from(is_new_entry);
    }

    /// Closes the batch if it is full, or if the command that has just ended needs it closed.
    pub fn end_command(
        &mut self,
        geometry: &BandGeometry,
        durability: Durability,
    ) -> Option<Closing> {
        if self.length == Sectors(0) {
            return None;
        }
        self.writes += 1;
        let (keys, size) = (geometry.keys, geometry.sectors(geometry.keys.batch_size));
        // Synchronous writes that wait together share a batch.
        let is_forced = matches!(durability, Durability::Synchronous { queued_writes } if self.writes > queued_writes);
        let awaits_medium = is_forced || self.length + self.excess >= size;
        if !awaits_medium && self.entries < BATCH_ENTRIES {
            return None;
        }
        let least_time = if awaits_medium { keys.batch_time } else { Time::ZERO };
        let least_room = PAGE * (keys.media_cache_size.0 / PAGE.0 / u64::from(keys.max_batches));
        let closing = Closing {
            awaits_medium,
            time: least_time.max(keys.entry_time * self.entries),
            padding: geometry.sectors(least_room) - self.length,
        };
        let excess = Sectors((self.length + self.excess - size).0 % size.0);
        *self = Self { excess, ..Self::default() };
        Some(closing)
    }
}
