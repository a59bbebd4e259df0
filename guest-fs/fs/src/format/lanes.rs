//! The sector numbers of a `mutable` file whose written runs have tail sectors of their own.
//!
//! A stripe has several *lanes*, each with room for all its primaries and one tail sector. A block
//! is in one lane only, and its tail is in that lane's tail sector. So part of a stripe can be
//! written to an empty lane without touching the rest.
//!
//! ```text
//! lane 0   P P P P P P P T   P P P . . . . T   . . . . P P P T
//! lane 1   . . . . . . . .   . . . P P P P T   P P P P . . . T
//! ```
//!
//! The main lanes of all stripes are numbered in a row, so a file that was written in order has
//! long extents. The side lanes follow, stripe by stripe, so one search of the tree finds them all.

use std::ops::Range;

use smrlab_codes::{Class, SectorLayout, TailSharing};

use super::protection::region;

pub const STRIPE_BLOCKS: u64 = 7;
const LANE_SECTORS: u64 = STRIPE_BLOCKS + 1;
/// With these, each block can have a lane to itself.
const SIDE_LANES: u64 = STRIPE_BLOCKS - 1;
/// An unused number after each side lane keeps an extent from running on into the next.
const SIDE_STRIDE: u64 = LANE_SECTORS + 1;
/// There are numbers for the side lanes of this many stripes, which hold 1.75 EiB.
const STRIPES_WITH_SIDES: u64 = 1 << 46;

const MAIN: u64 = region(Class::Mutable).start;
const SIDE: u64 = MAIN + (1 << 52);
const END: u64 = SIDE + STRIPES_WITH_SIDES * SIDE_LANES * SIDE_STRIDE;
const _: () = assert!(END <= region(Class::Mutable).end);

/// No file has a block this high.
pub const END_OF_BLOCKS: u64 = (SIDE - MAIN) / LANE_SECTORS * STRIPE_BLOCKS;

/// One lane of one stripe. Lane 0 is the main lane.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Lane {
    pub stripe: u64,
    pub index: u64,
}

impl Lane {
    /// The lanes of the stripe that holds `block`, the main one first.
    pub fn all_for(block: u64) -> impl Iterator<Item = Self> + Clone {
        let stripe = block / STRIPE_BLOCKS;
        let sides = if stripe < STRIPES_WITH_SIDES { SIDE_LANES } else { 0 };
        (0..=sides).map(move |index| Self { stripe, index })
    }

    /// The lane of `sector`, in a file that has lanes.
    pub fn of(sector: u64) -> Self {
        Self::of_side(sector)
            .unwrap_or(Self { stripe: sector.saturating_sub(MAIN) / LANE_SECTORS, index: 0 })
    }

    /// The side lane of `sector`, if it is in one. No other layout uses their numbers.
    pub fn of_side(sector: u64) -> Option<Self> {
        let side = (SIDE..END).contains(&sector).then(|| (sector - SIDE) / SIDE_STRIDE)?;
        Some(Self { stripe: side / SIDE_LANES, index: side % SIDE_LANES + 1 })
    }

    pub fn main(self) -> Self {
        Self { index: 0, ..self }
    }

    pub fn blocks(self) -> Range<u64> {
        self.stripe * STRIPE_BLOCKS..(self.stripe + 1) * STRIPE_BLOCKS
    }

    pub fn first(self) -> u64 {
        match self.index.checked_sub(1) {
            None => MAIN + self.stripe * LANE_SECTORS,
            Some(side) => SIDE + (self.stripe * SIDE_LANES + side) * SIDE_STRIDE,
        }
    }

    pub fn primary(self, block: u64) -> u64 {
        self.first() + block % STRIPE_BLOCKS
    }

    pub fn tail(self) -> u64 {
        self.first() + STRIPE_BLOCKS
    }

    /// A layout that puts this stripe in this lane.
    pub fn layout(self) -> SectorLayout {
        let origin = self.first() - self.stripe * LANE_SECTORS;
        SectorLayout::new(Class::Mutable, None, origin).with_tails(TailSharing::PerRun)
    }
}

/// Whether files of this layout have lanes.
pub fn has_lanes(layout: SectorLayout) -> bool {
    layout.class() == Class::Mutable && layout.tail_sharing() == TailSharing::PerRun
}

/// The sectors of the stripes that `blocks` touch: those of main lanes, and those of side lanes.
pub fn spans(blocks: &Range<u64>) -> [Range<u64>; 2] {
    let [first, end] = [blocks.start / STRIPE_BLOCKS, blocks.end.div_ceil(STRIPE_BLOCKS)];
    let main = |stripe| Lane { stripe, index: 0 }.first();
    let side = |stripe: u64| Lane { stripe: stripe.min(STRIPES_WITH_SIDES), index: 1 }.first();
    [main(first)..main(end), side(first)..side(end)]
}

/// The numbers that `span` would have in its stripe's main lane. Any other span is left as it is.
pub fn in_main_lane(span: &Range<u64>) -> Range<u64> {
    let distance = Lane::of_side(span.start).map_or(0, |lane| lane.first() - lane.main().first());
    span.start - distance..span.end - distance
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::BLOCK_BYTES;
    use crate::format::inode::MAX_FILE_SIZE;

    #[test]
    fn lanes_are_numbered_as_the_format_document_says() {
        let (main, side) = (3 << 53, (3 << 53) + (1 << 52));
        let places: Vec<_> = Lane::all_for(16).map(|it| (it.primary(16), it.tail())).collect();
        assert_eq!(places[..2], [(main + 18, main + 23), (side + 110, side + 115)]);
        assert_eq!(places[6..], [(side + 155, side + 160)]);
        assert_eq!(spans(&(16..22)), [main + 16..main + 32, side + 108..side + 216]);
    }

    #[test]
    fn a_sector_leads_back_to_its_lane_and_block() {
        let last_with_sides = STRIPES_WITH_SIDES * STRIPE_BLOCKS - 1;
        for block in [0, 6, 7, last_with_sides, last_with_sides + 1, MAX_FILE_SIZE / BLOCK_BYTES] {
            for lane in Lane::all_for(block) {
                let (primary, home) = (lane.primary(block), lane.main().primary(block));
                assert_eq!([primary, lane.tail()].map(Lane::of), [lane; 2]);
                assert_eq!(lane.layout().blocks_in(&(primary..primary + 1)), block..block + 1);
                assert_eq!(lane.layout().tails(block).collect::<Vec<_>>(), [lane.tail()]);
                assert_eq!(in_main_lane(&(primary..primary + 1)), home..home + 1);
                assert!(spans(&(block..END_OF_BLOCKS)).iter().any(|it| it.contains(&primary)));
            }
        }
    }
}
