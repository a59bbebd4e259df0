//! Converts between a file's blocks and its logical sectors. It reads, but changes nothing.

use std::ops::Range;

use rangemap::RangeSet;
use smrlab_codes::{Class, SectorLayout};

use super::{Decoder, runs};
use crate::block::{BLOCK, Block};
use crate::data::{DataReader, Pages, extents};
use crate::error::{Result, damaged};
use crate::format::inode::Ino;
use crate::format::lanes::{self, END_OF_BLOCKS, has_lanes};
use crate::format::protection::region;
use crate::space::MAX_CHANGE;
use crate::store::Tree;

/// Where a change that starts at `block` must end: after as many whole stripes as one change holds.
pub fn end_of_change(layout: SectorLayout, block: u64) -> u64 {
    // With lanes, each block that is replaced may have a tail sector of its own.
    let sectors =
        if has_lanes(layout) { 2 * layout.stripe_blocks() } else { layout.stripe_sectors() };
    layout.stripe(block).start + MAX_CHANGE / sectors * layout.stripe_blocks()
}

/// The sectors that `blocks` need, with their tails and parity.
pub fn sectors_with_redundancy(layout: SectorLayout, blocks: &Range<u64>) -> Range<u64> {
    let sectors = layout.stripes_of(blocks);
    let group = layout.group(sectors.end - 1);
    sectors.start..group.map_or(sectors.end, |(first, code)| first + code.length())
}

/// Those of them that have to be preallocated. The file must have no dirty pages.
pub fn sectors_to_reserve(
    tree: &mut Tree,
    ino: Ino,
    layout: SectorLayout,
    blocks: &Range<u64>,
) -> Result<Vec<Range<u64>>> {
    if has_lanes(layout) {
        return runs::sectors_to_reserve(tree, ino, blocks);
    }
    extents::gaps(tree, ino, sectors_with_redundancy(layout, blocks))
}

/// All the sectors that come after the stripe and the group of `block`.
pub fn sectors_beyond(layout: SectorLayout, block: u64) -> Vec<Range<u64>> {
    if has_lanes(layout) {
        return lanes::spans(&(layout.stripe(block).end..END_OF_BLOCKS)).into();
    }
    let start = sectors_with_redundancy(layout, &(block..block + 1)).end;
    std::iter::once(start..region(layout.class()).end).collect()
}

/// Skips the start of `blocks` as far as it has no sectors. Returns `None` if none of it has any.
pub fn next_in_use(
    data: &mut DataReader<'_>,
    ino: Ino,
    layout: SectorLayout,
    blocks: &Range<u64>,
) -> Result<Option<u64>> {
    if has_lanes(layout) {
        return runs::next_in_use(data, ino, blocks);
    }
    let next =
        data.first_occupied(ino, layout.primary(blocks.start)..layout.stripes_of(blocks).end)?;
    let before = next.map(|next| layout.blocks_in(&(next..next)).start.saturating_sub(1));
    Ok(before.map(|block| block.clamp(blocks.start, blocks.end - 1)))
}

/// The first range of stored blocks that ends after `block`. The file must have no dirty pages.
pub fn next_stored_blocks(
    data: &mut DataReader<'_>,
    ino: Ino,
    layout: SectorLayout,
    block: u64,
) -> Result<Option<Range<u64>>> {
    if has_lanes(layout) {
        return runs::next_stored_blocks(data, ino, block);
    }
    extents::next_stored_blocks(data.tree(), ino, layout, block)
}

/// Reads `blocks` of a file. Its last block may hold stale bytes beyond the end of the file.
pub fn read_blocks(
    decoder: &mut Decoder<'_>,
    ino: Ino,
    layout: SectorLayout,
    blocks: Range<u64>,
) -> Result<Vec<u8>> {
    if layout.class() == Class::None {
        return decoder.data().read_span(ino, blocks);
    }
    if has_lanes(layout) {
        return runs::read_blocks(decoder.data(), ino, blocks);
    }
    let tail_of = |block| layout.tails(block).next_back();
    let (first, last) = (layout.primary(blocks.start), blocks.end - 1);
    let sectors = first..tail_of(last).unwrap_or(layout.primary(last)) + 1;
    let needed = |sector: u64| {
        let held = layout.blocks_in(&(sector..sector + 1));
        let is_tail = || held.start.checked_sub(1).and_then(tail_of) == Some(sector);
        sectors.contains(&sector) && if held.is_empty() { is_tail() } else { held.start <= last }
    };
    let mut buffer = decoder.read(ino, sectors.clone(), &needed)?;
    // A small read is often followed by one for the rest of its block.
    if blocks.start == last {
        decoder.data().cache(&buffer, [0, buffer.sectors.len() - 1].into_iter());
    }
    // This works in place, because a block only moves towards the start and its tail is further on.
    let position = |sector: u64| (sector - first) as usize;
    for (index, block) in blocks.clone().enumerate() {
        let primary = position(layout.primary(block));
        if buffer.sectors[primary].is_hole() {
            buffer.contents_mut()[index].fill(0);
            continue;
        }
        buffer.contents_mut().copy_within(primary..=primary, index);
        match tail_of(block).map(position) {
            Some(tail) if buffer.sectors[tail].is_hole() => {
                return Err(damaged(format!("block {block} of {ino} has no tail sector")));
            }
            Some(tail) => {
                let (joined, rest) = buffer.contents_mut().split_at_mut(tail);
                layout.join(block, &mut joined[index], &rest[0]);
            }
            None => {}
        }
    }
    Ok(buffer.into_bytes(blocks.count()))
}

/// A write that has been turned into sectors, and that needs no further reads of file data.
pub struct StagedWrite {
    pub ino: Ino,
    /// The blocks of the file that it replaces.
    pub blocks: Range<u64>,
    /// The sectors that hold those blocks until then, or that would if they were not holes.
    pub old_primaries: Vec<Range<u64>>,
    /// The runs of new primary and tail sectors, each with its first number, in order.
    pub sectors: Vec<(u64, Pages)>,
    /// The same numbers as ranges, and those of any other sectors that the write frees.
    pub spans: RangeSet<u64>,
}

impl StagedWrite {
    /// Joins single `sectors`, which are in order of their numbers, into runs.
    pub(super) fn of_sectors(
        ino: Ino,
        blocks: Range<u64>,
        old_primaries: Vec<u64>,
        sectors: Vec<(u64, Box<Block>)>,
    ) -> Self {
        let spans: RangeSet<_> = sectors.iter().map(|&(sector, _)| sector..sector + 1).collect();
        let mut contents = sectors.into_iter().map(|(_, contents)| contents);
        let run = |span: &Range<u64>| {
            (span.start, Pages::Data(contents.by_ref().take(span.clone().count()).collect()))
        };
        let old_primaries = old_primaries.into_iter().map(|sector| sector..sector + 1).collect();
        Self { ino, blocks, old_primaries, sectors: spans.iter().map(run).collect(), spans }
    }

    pub fn sector_count(&self) -> u64 {
        self.sectors.iter().map(|(_, pages)| pages.count()).sum()
    }
}

/// Whether a write may add tail sectors to a stripe that has one, to spare itself a read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SpaceForTails {
    Ample,
    Short,
}

/// Works out the sectors that change when `contents` are written from block `first` on. Without
/// lanes, it reads the tail sector of any stripe that is only partly replaced.
pub fn stage_write(
    decoder: &mut Decoder<'_>,
    ino: Ino,
    layout: SectorLayout,
    first: u64,
    pages: Pages,
    space: SpaceForTails,
) -> Result<StagedWrite> {
    let blocks = first..first + pages.count();
    let contents = match pages {
        Pages::Data(contents) if has_lanes(layout) => {
            return runs::stage_write(decoder, ino, first, contents, space);
        }
        Pages::Data(contents) if layout.class() != Class::None => contents,
        pages => {
            let (spans, old_primaries) = ([blocks.clone()].into(), [blocks.clone()].into());
            let sectors = vec![(first, pages)];
            return Ok(StagedWrite { ino, blocks, old_primaries, sectors, spans });
        }
    };
    let mut primaries: Vec<_> = blocks.clone().zip(contents).collect();
    let mut sectors = Vec::new();
    for stripe in primaries.chunk_by_mut(|one, next| layout.stripe(one.0).contains(&next.0)) {
        let block = stripe[0].0;
        let Some(tail) = layout.tails(block).next_back() else { break };
        let mut tails = Box::new([0; BLOCK]);
        if stripe_has_others(decoder.data(), ino, layout, block, &blocks)? {
            *tails = decoder.read(ino, tail..tail + 1, &|at| at == tail)?.contents()[0];
        }
        stripe.iter_mut().for_each(|(block, contents)| layout.split(*block, contents, &mut tails));
        sectors.extend(layout.tails(block).map(|sector| (sector, tails.clone())));
    }
    sectors.extend(primaries.into_iter().map(|(block, primary)| (layout.primary(block), primary)));
    sectors.sort_by_key(|&(sector, _)| sector);
    let old_primaries = blocks.clone().map(|block| layout.primary(block)).collect();
    Ok(StagedWrite::of_sectors(ino, blocks, old_primaries, sectors))
}

/// The sectors to free when `blocks` become a hole: their primaries, and the tail sectors of any
/// stripe that is then empty.
pub fn sectors_to_punch(
    data: &mut DataReader<'_>,
    ino: Ino,
    layout: SectorLayout,
    blocks: &Range<u64>,
) -> Result<RangeSet<u64>> {
    if has_lanes(layout) {
        return runs::sectors_to_punch(data, ino, blocks);
    }
    let mut sectors: Vec<_> = blocks.clone().map(|block| layout.primary(block)).collect();
    for block in blocks.clone() {
        let starts_stripe = block == blocks.start.max(layout.stripe(block).start);
        if starts_stripe && !stripe_has_others(data, ino, layout, block, blocks)? {
            sectors.extend(layout.tails(block));
        }
    }
    let occupied = data.occupied(ino, layout.stripes_of(blocks))?;
    sectors.retain(|sector| occupied.contains(sector));
    Ok(sectors.into_iter().map(|sector| sector..sector + 1).collect())
}

/// Whether the stripe of `block` holds any block outside `blocks`.
fn stripe_has_others(
    data: &mut DataReader<'_>,
    ino: Ino,
    layout: SectorLayout,
    block: u64,
    blocks: &Range<u64>,
) -> Result<bool> {
    let mut others = layout.stripe(block).filter(|other| !blocks.contains(other)).peekable();
    if others.peek().is_none() {
        return Ok(false);
    }
    let occupied = data.occupied(ino, layout.stripes_of(&(block..block + 1)))?;
    Ok(others.any(|other| occupied.contains(&layout.primary(other))))
}
