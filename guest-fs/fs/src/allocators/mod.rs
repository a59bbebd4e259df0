//! Where a write goes, on a drive that takes writes anywhere.
//!
//! To add an allocator, write a file like `best_fit.rs` and add a line to [`BUILT_IN`].

mod batch_fit;
mod best_fit;
mod first_fit;
mod head_fit;
mod next_fit;
mod worst_fit;

use crate::space::Holes;
use crate::strategy::Strategy;

pub const BUILT_IN: &[Strategy<dyn Allocator>] = &[
    batch_fit::STRATEGY,
    best_fit::STRATEGY,
    worst_fit::STRATEGY,
    first_fit::STRATEGY,
    next_fit::STRATEGY,
    head_fit::STRATEGY,
];

/// A piece of a file that needs a place.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct AllocationRequest {
    /// The piece's length without the footer, which [`Holes`] allows for.
    pub blocks: u64,
    /// The blocks of this piece and of those that are written with it to the same log.
    pub batch: u64,
    pub log: u8,
    /// Whether a place for only the first part of it will do.
    pub divisible: bool,
    /// Where the drive's head is, for an allocator that [`Allocator::follows_head`].
    pub head: u64,
}

/// Chooses where a write goes, on a drive without zones.
pub trait Allocator: Send {
    /// Picks the piece's first block in a hole. On `None` the piece is split over the largest
    /// holes.
    fn choose(&mut self, holes: &Holes, request: &AllocationRequest) -> Option<u64>;

    /// Whether files wait in memory to be written together. If not, each is placed when closed.
    fn batches_files(&self) -> bool {
        false
    }

    /// Asking the drive for its head costs a command, so it is done only for those that care.
    fn follows_head(&self) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::Run;
    use crate::strategy::AllocatorName;

    /// Where each of `sizes` goes, with a footer of 4 and the head at block 305.
    fn places(name: &str, sizes: &[u64]) -> Vec<Option<u64>> {
        let mut holes = Holes::new(4);
        for (start, blocks) in [(0, 5), (100, 20), (200, 12), (300, 50), (400, 9)] {
            holes.add(Run::new(start, blocks));
        }
        let mut allocator = name.parse::<AllocatorName>().unwrap().make();
        let place = |(index, &blocks)| {
            let batch = sizes[index..].iter().sum();
            let request = AllocationRequest { blocks, batch, log: 0, divisible: false, head: 305 };
            let start = allocator.choose(&holes, &request)?;
            holes.take(Run::new(start, blocks));
            Some(start)
        };
        sizes.iter().enumerate().map(place).collect()
    }

    #[test]
    fn each_allocator_follows_its_rule() {
        assert_eq!(places("best-fit", &[6, 5, 1]), [200, 400, 0].map(Some));
        assert_eq!(places("worst-fit", &[35, 1]), [300, 100].map(Some));
        assert_eq!(places("first-fit", &[2, 17, 1]), [100, 300, 0].map(Some));
        assert_eq!(places("next-fit", &[17, 29, 5, 1]), [300, 317, 400, 0].map(Some));
        assert_eq!(places("head-fit", &[2]), [Some(305)]);
        assert_eq!(places("head-fit", &[45]), [Some(300)]);
        assert_eq!(places("batch-fit", &[3, 3, 3, 1]), [100, 103, 106, 109].map(Some));
    }

    #[test]
    fn no_allocator_forgets_the_footer() {
        for name in AllocatorName::all() {
            assert_eq!(places(name.as_str(), &[46]), [Some(300)], "{name}");
            assert_eq!(places(name.as_str(), &[47]), [None], "{name}");
        }
    }
}
