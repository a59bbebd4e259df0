//! Where a file's blocks and their redundancy go, in a sequence of logical sectors.
//!
//! Blocks are first cut into *stripes*. Each block gives a primary sector that ends in zeros, and
//! the bytes that those replace go to the stripe's tail sector. The resulting sectors are then cut
//! into *groups*, each followed by its parity. A stripe may lie across two groups.
//!
//! ```text
//! immutable-a   | P P P P ... P | parity | P P ...
//! immutable-b   | 15 P, T, 15 P, T ... | parity | ...
//! mutable       T P P P P P P P T  T P P ...   with tails per stripe
//!               P P P P P P P T  P P ...       with tails per run, if it is written in order
//! ```

use std::ops::Range;

use crate::{Class, Code, SECTOR, Sector, TailSharing};

/// This is XORed into the first byte of a primary and of a tail. A drive cannot detect the zero
/// tail of a sector that is all zeros, so the commonest block would otherwise fail as often as a
/// plain one.
const MARK: u8 = 0xa5;

/// Maps a file's blocks to logical sectors, for one class and code.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct SectorLayout {
    class: Class,
    code: Option<Code>,
    /// The number of the first logical sector.
    origin: u64,
    tails: TailSharing,
}

impl SectorLayout {
    /// The papers' layout, in which `mutable` has its tails per stripe.
    pub fn new(class: Class, code: Option<Code>, origin: u64) -> Self {
        let code = code.filter(|code| code.parities() > 0);
        Self { class, code, origin, tails: TailSharing::PerStripe }
    }

    /// It matters only to `mutable`. With tails per run, the layout is that of one long run.
    #[must_use]
    pub fn with_tails(self, tails: TailSharing) -> Self {
        Self { tails, ..self }
    }

    pub fn tail_sharing(self) -> TailSharing {
        self.tails
    }

    pub fn class(self) -> Class {
        self.class
    }

    /// Returns `None` if there is no parity.
    pub fn code(self) -> Option<Code> {
        self.code
    }

    /// The blocks in a stripe.
    pub fn stripe_blocks(self) -> u64 {
        SECTOR.checked_div(self.class.zero_tail()).map_or(1, |tails| tails as u64 - 1)
    }

    /// How many tail sectors a stripe has before its primaries, and how many after them.
    fn tail_copies(self) -> (u64, u64) {
        let has_twin = (self.class, self.tails) == (Class::Mutable, TailSharing::PerStripe);
        (has_twin.into(), (self.class.zero_tail() > 0).into())
    }

    pub fn stripe_sectors(self) -> u64 {
        let (before, after) = self.tail_copies();
        before + self.stripe_blocks() + after
    }

    /// The sector at `offset` in the stripe of `block`.
    fn in_stripe(self, block: u64, offset: u64) -> u64 {
        let data = block / self.stripe_blocks() * self.stripe_sectors() + offset;
        self.origin + data + self.code.map_or(0, |code| data / code.data() * code.parities())
    }

    /// The sector that holds `block`, except for its tail.
    pub fn primary(self, block: u64) -> u64 {
        self.in_stripe(block, self.tail_copies().0 + block % self.stripe_blocks())
    }

    /// The sectors that each hold the tail of `block`.
    pub fn tails(self, block: u64) -> impl DoubleEndedIterator<Item = u64> {
        let (before, after) = self.tail_copies();
        let last = self.stripe_sectors() - after;
        (0..before).chain(last..last + after).map(move |offset| self.in_stripe(block, offset))
    }

    /// The blocks that share a stripe with `block`.
    pub fn stripe(self, block: u64) -> Range<u64> {
        let first = block - block % self.stripe_blocks();
        first..first + self.stripe_blocks()
    }

    /// All the sectors of the stripes that `blocks`, which is not empty, touch.
    pub fn stripes_of(self, blocks: &Range<u64>) -> Range<u64> {
        let last = self.in_stripe(blocks.end - 1, self.stripe_sectors() - 1);
        self.in_stripe(blocks.start, 0)..last + 1
    }

    /// The blocks whose primaries are among `sectors`.
    pub fn blocks_in(self, sectors: &Range<u64>) -> Range<u64> {
        let blocks_before = |sector: u64| {
            let index = sector.saturating_sub(self.origin);
            let data = self.code.map_or(index, |code| {
                index / code.length() * code.data() + code.data().min(index % code.length())
            });
            let (stripes, offset) = (data / self.stripe_sectors(), data % self.stripe_sectors());
            stripes * self.stripe_blocks() + offset.saturating_sub(self.tail_copies().0)
        };
        blocks_before(sectors.start)..blocks_before(sectors.end)
    }

    /// The other copy of a tail sector, if `sector` is one of two.
    pub fn twin(self, sector: u64) -> Option<u64> {
        let block = (sector - self.origin) / self.stripe_sectors() * self.stripe_blocks();
        let mut copies = self.tails(block);
        let (first, last) = (copies.next()?, copies.next()?);
        [(first, last), (last, first)].into_iter().find(|pair| pair.0 == sector).map(|pair| pair.1)
    }

    /// The first sector of the group that `sector` is in, and the group's code.
    pub fn group(self, sector: u64) -> Option<(u64, Code)> {
        self.code.map(|code| (sector - (sector - self.origin) % code.length(), code))
    }

    /// Where the tail of `block` is in a tail sector.
    fn tail_bytes(self, block: u64) -> Range<usize> {
        let start = (block % self.stripe_blocks()) as usize * self.class.zero_tail();
        start..start + self.class.zero_tail()
    }

    /// Turns the contents of `block` into its primary, moving its tail, if any, into `tails`.
    pub fn split(self, block: u64, contents: &mut Sector, tails: &mut Sector) {
        let start = SECTOR - self.class.zero_tail();
        if start < SECTOR {
            contents[0] ^= MARK;
            contents[start] ^= MARK;
            tails[self.tail_bytes(block)].copy_from_slice(&contents[start..]);
            contents[start..].fill(0);
        }
    }

    /// Turns the primary of `block` back into its contents.
    pub fn join(self, block: u64, primary: &mut Sector, tails: &Sector) {
        let start = SECTOR - self.class.zero_tail();
        if start < SECTOR {
            primary[start..].copy_from_slice(&tails[self.tail_bytes(block)]);
            primary[0] ^= MARK;
            primary[start] ^= MARK;
        }
    }

    /// The sectors that a file of `blocks` takes.
    pub fn sectors_for(self, blocks: u64) -> u64 {
        let (before, after) = self.tail_copies();
        let data = blocks + blocks.div_ceil(self.stripe_blocks()) * (before + after);
        let Some(code) = self.code.filter(|_| blocks > 0) else { return data };
        // A short last stripe has a gap before its tail sector, which may be in a later group.
        let group_of = |sector| (sector - self.origin) / code.length();
        let last = self.primary(blocks - 1);
        let apart = self.tails(blocks - 1).filter(|&tail| group_of(tail) > group_of(last)).count();
        let (whole, apart) = (group_of(last), apart as u64);
        let rest = data - apart - whole * code.data();
        data + whole * code.parities() + code.parities_for(rest) + code.parities_for(apart)
    }

    /// Redundant sectors for each block by the zero-forcing paper's formula. That has tails per
    /// stripe, and leaves out the parity that covers tail sectors.
    pub fn nominal_redundancy(self) -> f64 {
        self.with_tails(TailSharing::PerStripe).tail_redundancy()
            + self.code.map_or(0.0, Code::redundancy)
    }

    /// Redundant sectors for each block of an endless file.
    pub fn redundancy(self) -> f64 {
        (1.0 + self.tail_redundancy()) * (1.0 + self.code.map_or(0.0, Code::redundancy)) - 1.0
    }

    fn tail_redundancy(self) -> f64 {
        self.stripe_sectors() as f64 / self.stripe_blocks() as f64 - 1.0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::code::tests::soft;

    fn layout(class: Class, length: u64) -> SectorLayout {
        let code = class.is_immutable().then(|| Code::new(length, 2, soft(1e-3)).unwrap());
        SectorLayout::new(class, code, 1000)
    }

    #[test]
    fn sectors_lie_as_the_manual_draws_them() {
        let places =
            |layout: SectorLayout, block| (layout.primary(block), layout.tails(block).collect());
        assert_eq!(places(layout(Class::ImmutableA, 255), 253), (1255, vec![]));
        assert_eq!(places(layout(Class::ImmutableB, 63), 15), (1016, vec![1031]));
        assert_eq!(places(layout(Class::ImmutableB, 63), 57), (1060, vec![1065]));
        assert_eq!(places(layout(Class::Mutable, 0), 8), (1011, vec![1009, 1017]));
        assert_eq!(
            places(layout(Class::Mutable, 0).with_tails(TailSharing::PerRun), 8),
            (1009, vec![1015])
        );
        let twins = [1009, 1010, 1017].map(|sector| layout(Class::Mutable, 0).twin(sector));
        assert_eq!(twins, [Some(1017), None, Some(1009)]);
    }

    #[test]
    fn the_closed_forms_agree_with_counting() {
        let papers = Class::ALL.into_iter().flat_map(|class| [5, 63].map(|n| layout(class, n)));
        for layout in papers.chain([layout(Class::Mutable, 0).with_tails(TailSharing::PerRun)]) {
            let mut used = BTreeSet::new();
            for block in 0..200 {
                let primary = layout.primary(block);
                assert!(used.insert(primary));
                used.extend(layout.tails(block));
                assert_eq!(layout.blocks_in(&(primary..primary + 1)), block..block + 1);
                assert!(layout.tails(block).all(|at| layout.blocks_in(&(at..at + 1)).is_empty()));
                let sectors: Vec<_> = used.iter().copied().collect();
                let groups =
                    sectors.chunk_by(|&one, &next| layout.group(one) == layout.group(next));
                let parities = groups
                    .filter_map(|group| Some(layout.code()?.parities_for(group.len() as u64)));
                let counted = sectors.len() as u64 + parities.sum::<u64>();
                assert_eq!(layout.sectors_for(block + 1), counted, "{layout:?}, {block}");
            }
        }
    }

    #[test]
    fn a_split_block_ends_in_zeros_and_is_never_all_zeros() {
        for layout in [Class::ImmutableB, Class::Mutable].map(|class| layout(class, 63)) {
            for contents in [[0; SECTOR], std::array::from_fn(|index| (index % 251) as u8)] {
                let (mut primary, mut tails) = (contents, [0; SECTOR]);
                let block = layout.stripe_blocks() - 1;
                layout.split(block, &mut primary, &mut tails);
                for sector in [primary, tails] {
                    let zeros = sector.iter().rev().take_while(|&&byte| byte == 0).count();
                    assert!((layout.class().zero_tail()..SECTOR).contains(&zeros));
                }
                layout.join(block, &mut primary, &tails);
                assert_eq!(primary, contents);
            }
        }
    }
}
