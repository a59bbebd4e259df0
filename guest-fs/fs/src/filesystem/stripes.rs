//! From a file's blocks to the sectors of its row, and back.

use std::ops::Range;

use rangemap::RangeSet;
use smrlab_codes::{Class, SectorLayout};

use super::Filesystem;
use super::parity::{Effort, groups_of};
use super::room::{Effect, STEP};
use super::row::State;
use crate::block::{BLOCK, Block};
use crate::error::{Result, damaged};
use crate::format::inode::{Attributes, Ino};
use crate::format::protection::{SHADOW, region};

/// Where a change that starts at `block` ends: after whole stripes, of at most [`STEP`] sectors.
pub(super) fn end_of_step(layout: SectorLayout, block: u64) -> u64 {
    layout.stripe(block).start + STEP / layout.stripe_sectors() * layout.stripe_blocks()
}

/// The sectors to set aside for `blocks`, with their tails and parity.
pub(super) fn sectors_around(layout: SectorLayout, blocks: &Range<u64>) -> Range<u64> {
    let sectors = layout.stripes_of(blocks);
    let group = layout.group(sectors.end - 1);
    sectors.start..group.map_or(sectors.end, |(first, code)| first + code.length())
}

impl Filesystem {
    pub(super) fn layout_of(&mut self, ino: Ino) -> Result<SectorLayout> {
        let class = self.inode(ino)?.class;
        Ok(self.codes().layout(class))
    }

    /// The blocks of `span`. The last block of a file may hold stale bytes beyond the file's end.
    pub(super) fn read_blocks(
        &mut self,
        ino: Ino,
        layout: SectorLayout,
        span: Range<u64>,
    ) -> Result<Vec<u8>> {
        if layout.class() == Class::None {
            return self.read_plain(ino, span);
        }
        let tail_of = |block| layout.tails(block).next_back();
        let (first, last) = (layout.primary(span.start), span.end - 1);
        let sectors = first..tail_of(last).unwrap_or(layout.primary(last)) + 1;
        let needed = |sector: u64| {
            let blocks = layout.blocks_in(&(sector..sector + 1));
            let is_tail = || blocks.start.checked_sub(1).and_then(tail_of) == Some(sector);
            sectors.contains(&sector)
                && if blocks.is_empty() { is_tail() } else { blocks.start <= last }
        };
        let mut row = self.read_row(ino, sectors.clone(), &needed)?;
        // Small reads come back for the rest of their block.
        if span.start == last {
            self.remember(&row, [0, row.slots.len() - 1].into_iter());
        }
        // In place: a block only moves towards the start, and its tail lies further on.
        let position = |sector: u64| (sector - first) as usize;
        for (index, block) in span.clone().enumerate() {
            let primary = position(layout.primary(block));
            if row.slots[primary].state == State::Hole {
                row.sectors_mut()[index].fill(0);
                continue;
            }
            row.sectors_mut().copy_within(primary..=primary, index);
            match tail_of(block).map(position) {
                Some(tail) if row.slots[tail].state == State::Hole => {
                    return Err(damaged(format!("block {block} of {ino} has no tail sector")));
                }
                Some(tail) => {
                    let (blocks, rest) = row.sectors_mut().split_at_mut(tail);
                    layout.join(block, &mut blocks[index], &rest[0]);
                }
                None => {}
            }
        }
        Ok(row.into_first(span.count()))
    }

    /// The sectors that change when `blocks` are written from `first` on, in order.
    pub(super) fn split(
        &mut self,
        ino: Ino,
        layout: SectorLayout,
        first: u64,
        blocks: Vec<Box<Block>>,
    ) -> Result<Vec<(u64, Box<Block>)>> {
        let span = first..first + blocks.len() as u64;
        let mut blocks: Vec<_> = span.clone().zip(blocks).collect();
        let mut sectors = Vec::new();
        for stripe in blocks.chunk_by_mut(|one, next| layout.stripe(one.0).contains(&next.0)) {
            let block = stripe[0].0;
            let Some(tail) = layout.tails(block).next_back() else { break };
            let mut tails = Box::new([0; BLOCK]);
            if self.has_others(ino, layout, block, &span)? {
                *tails = self.read_row(ino, tail..tail + 1, &|at| at == tail)?.sectors()[0];
            }
            stripe
                .iter_mut()
                .for_each(|(block, contents)| layout.split(*block, contents, &mut tails));
            sectors.extend(layout.tails(block).map(|sector| (sector, tails.clone())));
        }
        sectors.extend(blocks.into_iter().map(|(block, primary)| (layout.primary(block), primary)));
        sectors.sort_by_key(|&(sector, _)| sector);
        Ok(sectors)
    }

    /// The sectors in `span` that wait, are stored or are reserved.
    fn occupied(&mut self, ino: Ino, span: Range<u64>) -> Result<RangeSet<u64>> {
        let parts = self.parts(ino, span.clone())?.into_iter().map(|part| part.span);
        let pages = self.pages.range((ino, span.start)..(ino, span.end));
        Ok(parts.chain(pages.map(|(&(_, sector), _)| sector..sector + 1)).collect())
    }

    /// Whether the stripe of `block` holds any block outside `span`.
    fn has_others(
        &mut self,
        ino: Ino,
        layout: SectorLayout,
        block: u64,
        span: &Range<u64>,
    ) -> Result<bool> {
        let mut others = layout.stripe(block).filter(|other| !span.contains(other)).peekable();
        if others.peek().is_none() {
            return Ok(false);
        }
        let occupied = self.occupied(ino, layout.stripes_of(&(block..block + 1)))?;
        Ok(others.any(|other| occupied.contains(&layout.primary(other))))
    }

    /// Makes `span` a hole, in as many changes as that takes. It needs no space.
    pub(super) fn punch_blocks(
        &mut self,
        ino: Ino,
        mut span: Range<u64>,
        effect: Effect,
    ) -> Result<()> {
        let layout = self.layout_of(ino)?;
        if layout.class() == Class::None {
            return self.punch(ino, span, effect);
        }
        while !span.is_empty() {
            let rest = layout.primary(span.start)..layout.stripes_of(&span).end;
            let stored = self.extents(ino, rest.clone(), 1)?.pop().map(|extent| extent.span.start);
            let waiting = self.pages.range((ino, rest.start)..(ino, rest.end)).next();
            let Some(next) = stored.into_iter().chain(waiting.map(|(key, _)| key.1)).min() else {
                break;
            };
            let start = layout.blocks_in(&(next..next)).start.saturating_sub(1);
            let start = start.clamp(span.start, span.end - 1);
            let step = start..span.end.min(end_of_step(layout, start));
            self.prepare(effect)?;
            self.punch_stripes(ino, layout, &step)?;
            self.encode_behind(ino, layout.primary(step.start), layout.primary(step.end))?;
            span.start = step.end;
        }
        // Only that frees the sectors, since until then they are shadows.
        self.encode(groups_of(ino), Effort::Reads)
    }

    fn punch_stripes(&mut self, ino: Ino, layout: SectorLayout, blocks: &Range<u64>) -> Result<()> {
        let mut sectors: Vec<_> = blocks.clone().map(|block| layout.primary(block)).collect();
        for block in blocks.clone() {
            let starts_stripe = block == blocks.start.max(layout.stripe(block).start);
            if starts_stripe && !self.has_others(ino, layout, block, blocks)? {
                sectors.extend(layout.tails(block));
            }
        }
        let occupied = self.occupied(ino, layout.stripes_of(blocks))?;
        sectors.retain(|sector| occupied.contains(sector));
        let spans: RangeSet<_> = sectors.into_iter().map(|sector| sector..sector + 1).collect();
        let mut file = self.inode(ino)?;
        self.change(|this| {
            spans.iter().try_for_each(|span| this.vacate(&mut file, span))?;
            this.put_inode(&file)
        })
    }

    /// Frees an orphan's blocks from `first` on, and whatever it has in other classes.
    pub(super) fn free_from(&mut self, file: &Attributes, first: u64) -> Result<()> {
        if first == 0 {
            return self.discard(file.ino, 0..SHADOW);
        }
        self.free_other_classes(file)?;
        let (layout, end) = (self.codes().layout(file.class), region(file.class).end);
        if file.class == Class::None {
            return self.punch(file.ino, first..end, Effect::Shrinks);
        }
        let kept = sectors_around(layout, &(first..first + 1));
        self.discard(file.ino, kept.end..end)?;
        self.punch_blocks(file.ino, first..layout.blocks_in(&kept).end + 1, Effect::Shrinks)
    }

    pub(super) fn free_other_classes(&mut self, file: &Attributes) -> Result<()> {
        let own = region(file.class);
        [0..own.start, own.end..SHADOW]
            .into_iter()
            .try_for_each(|span| self.discard(file.ino, span))
    }
}
