//! The owner records that no extent has matched yet.

use std::collections::BTreeMap;

use crate::block::Run;
use crate::format::extent::{MAX_EXTENT, Owner};

/// A large file has a series of full records, each of which continues the one before it. A series
/// takes one entry here, since a large drive has tens of millions of records.
#[derive(Default)]
pub struct UnmatchedOwners {
    /// The first record of each series and their number, by the block after that first record.
    series: BTreeMap<u64, (Owner, u64)>,
}

/// The record that comes `index` places after `first` in a series.
fn nth(first: Owner, index: u64) -> Owner {
    let distance = index * MAX_EXTENT;
    let run = Run::new(first.run.start.saturating_add(distance), first.run.blocks);
    Owner { run, first: first.first.saturating_add(distance), ..first }
}

impl UnmatchedOwners {
    /// Records must come in the order of their keys.
    pub fn insert(&mut self, owner: Owner) {
        match self.series.values_mut().next_back() {
            Some((first, count)) if nth(*first, *count) == owner => *count += 1,
            _ => self.add_series(owner, 1),
        }
    }

    /// Returns whether there was such a record.
    pub fn remove(&mut self, owner: Owner) -> bool {
        let Some((&end, &(first, count))) = self.series.range(..=owner.run.end()).next_back()
        else {
            return false;
        };
        let index = (owner.run.end() - end) / MAX_EXTENT;
        if index >= count || nth(first, index) != owner {
            return false;
        }
        self.series.remove(&end);
        self.add_series(first, index);
        self.add_series(nth(first, index + 1), count - index - 1);
        true
    }

    pub fn iter(&self) -> impl Iterator<Item = Owner> {
        self.series.values().flat_map(|&(first, count)| (0..count).map(move |it| nth(first, it)))
    }

    fn add_series(&mut self, first: Owner, count: u64) {
        if count > 0 {
            self.series.insert(first.run.end(), (first, count));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::inode::Ino;

    #[test]
    fn only_the_records_of_a_series_match_it_and_each_only_once() {
        let owner =
            |start, blocks, first| Owner { run: Run::new(start, blocks), ino: Ino(5), first };
        let all =
            [owner(10, 128, 0), owner(138, 128, 128), owner(266, 128, 256), owner(394, 9, 384)];
        let mut owners = UnmatchedOwners::default();
        all.into_iter().for_each(|record| owners.insert(record));
        assert_eq!(owners.series.len(), 2);
        for stranger in [owner(138, 128, 0), owner(139, 128, 129), owner(202, 64, 192)] {
            assert!(!owners.remove(stranger));
        }
        assert!(owners.remove(all[1]) && !owners.remove(all[1]));
        assert!(owners.iter().eq([all[0], all[2], all[3]]));
    }
}
