//! The one model of a volatile write cache: which changes are dirty, and in which order they may
//! reach the medium. The drive's own cache and the crash search both use it.
//!
//! Each change has a footprint: the sectors that it writes or damages, or its whole sequential
//! zone. Changes whose footprints overlap reach the medium in the order of their arrival. Any
//! others may reach it in any order.

use std::collections::VecDeque;

use rangemap::RangeSet;
use smrlab_units::{Bytes, Extent, Lba, Probability, Seed};

/// Every change is charged at least this much, which bounds the number of dirty changes.
const MIN_CHARGE: Bytes = Bytes(512);

/// Finds the changes that the ordering rule ties to some chosen ones.
///
/// Offered changes oldest first, it finds those that are lost with the chosen ones. Offered them
/// newest first, it finds those that must reach the medium before the chosen ones.
#[derive(Debug, Default)]
pub(crate) struct OrderingClosure(RangeSet<Lba>);

impl OrderingClosure {
    /// Whether the next change is in the closure: it is chosen, or it overlaps an earlier member.
    pub fn offer(&mut self, footprint: Extent, is_chosen: bool) -> bool {
        if footprint.is_empty() {
            return is_chosen;
        }
        let is_member = is_chosen || self.0.overlaps(&footprint.range());
        if is_member {
            self.0.insert(footprint.range());
        }
        is_member
    }
}

#[derive(Debug)]
struct Dirty<T> {
    footprint: Extent,
    charge: Bytes,
    change: T,
}

/// The changes that a power cut can lose, oldest first.
#[derive(Debug)]
pub(crate) struct DirtyQueue<T> {
    entries: VecDeque<Dirty<T>>,
    size: Bytes,
}

impl<T> Default for DirtyQueue<T> {
    fn default() -> Self {
        Self { entries: VecDeque::new(), size: Bytes(0) }
    }
}

impl<T> DirtyQueue<T> {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> {
        self.entries.iter().map(|entry| &entry.change)
    }

    pub fn newest_mut(&mut self) -> Option<&mut T> {
        self.entries.back_mut().map(|entry| &mut entry.change)
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// How much of the cache the changes take.
    pub fn size(&self) -> Bytes {
        self.size
    }

    pub fn push(&mut self, change: T, footprint: Extent, size: Bytes) {
        let charge = size.max(MIN_CHARGE);
        self.size += charge;
        self.entries.push_back(Dirty { footprint, charge, change });
    }

    /// Removes the oldest changes until at most `size` is left.
    pub fn take_oldest(&mut self, size: Bytes) -> Vec<T> {
        let mut taken = Vec::new();
        while self.size > size
            && let Some(entry) = self.entries.pop_front()
        {
            self.size -= entry.charge;
            taken.push(entry.change);
        }
        taken
    }

    pub fn take_all(&mut self) -> Vec<T> {
        self.take_oldest(Bytes(0))
    }

    /// Removes the changes to `extents` and those that must precede them, oldest first. The others
    /// stay dirty, so that forcing one write out does not hide a missing flush.
    pub fn take_overlapping(&mut self, extents: &[Extent]) -> Vec<T> {
        if self.is_empty() || extents.is_empty() {
            return Vec::new();
        }
        let mut required = OrderingClosure::default();
        extents.iter().for_each(|&extent| _ = required.offer(extent, true));
        let mut taken = Vec::new();
        for entry in std::mem::take(&mut self.entries).into_iter().rev() {
            if required.offer(entry.footprint, false) {
                self.size -= entry.charge;
                taken.push(entry.change);
            } else {
                self.entries.push_front(entry);
            }
        }
        taken.reverse();
        taken
    }

    /// Removes a seeded subset that could have reached the medium without the changes that stay.
    pub fn take_survivors(&mut self, seed: Seed) -> Vec<T> {
        let share = Probability::new(f64::from(seed.with(0).0 as u8) / 255.0).unwrap_or_default();
        let (mut lost, mut survivors) = (OrderingClosure::default(), Vec::new());
        for (number, entry) in (1..).zip(std::mem::take(&mut self.entries)) {
            if lost.offer(entry.footprint, !seed.with(number).happens(share)) {
                self.entries.push_back(entry);
            } else {
                self.size -= entry.charge;
                survivors.push(entry.change);
            }
        }
        survivors
    }
}

#[cfg(test)]
mod tests {
    use smrlab_units::Sectors;

    use super::*;

    /// Changes 0, 2 and 3 form a chain, though 0 and 3 do not overlap. Change 1 stands alone.
    fn chain() -> DirtyQueue<usize> {
        let mut queue = DirtyQueue::default();
        for (number, start) in [0, 100, 3, 6].into_iter().enumerate() {
            queue.push(number, Extent::new(Lba(start), Sectors(4)), Bytes::kib(16));
        }
        queue
    }

    #[test]
    fn forcing_a_change_out_takes_only_what_must_precede_it() {
        let mut queue = chain();
        assert_eq!(queue.take_overlapping(&[Extent::new(Lba(9), Sectors(1))]), [0, 2, 3]);
        assert_eq!((queue.size(), queue.take_all()), (Bytes::kib(16), vec![1]));
    }

    #[test]
    fn a_power_cut_can_leave_every_subset_that_the_ordering_allows_and_no_other() {
        let survivors = |seed| chain().take_survivors(Seed(seed));
        let seen: std::collections::BTreeSet<_> = (0..500).map(survivors).collect();
        let allowed: [&[usize]; 8] =
            [&[], &[0], &[0, 1], &[0, 1, 2], &[0, 1, 2, 3], &[0, 2], &[0, 2, 3], &[1]];
        assert!(seen.iter().eq(allowed), "{seen:?}");
    }
}
