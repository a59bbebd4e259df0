//! Converts between a file's blocks and its logical sectors. It reads, but changes nothing.

use std::ops::Range;

use rangemap::RangeSet;
use smrlab_codes::{Class, SectorLayout};

use super::Decoder;
use crate::block::BLOCK;
use crate::data::{DataReader, Pages};
use crate::error::{Result, damaged};
use crate::format::inode::Ino;
use crate::space::MAX_CHANGE;

/// Where a change that starts at `block` must end: after as many whole stripes as one change holds.
pub fn end_of_change(layout: SectorLayout, block: u64) -> u64 {
    layout.stripe(block).start + MAX_CHANGE / layout.stripe_sectors() * layout.stripe_blocks()
}

/// The sectors that `blocks` need, with their tails and parity.
pub fn sectors_with_redundancy(layout: SectorLayout, blocks: &Range<u64>) -> Range<u64> {
    let sectors = layout.stripes_of(blocks);
    let group = layout.group(sectors.end - 1);
    sectors.start..group.map_or(sectors.end, |(first, code)| first + code.length())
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
    pub layout: SectorLayout,
    /// The blocks of the file that it replaces.
    pub blocks: Range<u64>,
    /// The runs of new primary and tail sectors, each with its first number, in order.
    pub sectors: Vec<(u64, Pages)>,
    /// The same numbers, as ranges.
    pub spans: RangeSet<u64>,
}

impl StagedWrite {
    pub fn sector_count(&self) -> u64 {
        self.sectors.iter().map(|(_, pages)| pages.count()).sum()
    }
}

/// Works out the sectors that change when `contents` are written from block `first` on. It reads
/// the tail sector of any stripe that is only partly replaced.
pub fn stage_write(
    decoder: &mut Decoder<'_>,
    ino: Ino,
    layout: SectorLayout,
    first: u64,
    pages: Pages,
) -> Result<StagedWrite> {
    let blocks = first..first + pages.count();
    let contents = match pages {
        Pages::Data(contents) if layout.class() != Class::None => contents,
        pages => {
            let spans = [blocks.clone()].into();
            return Ok(StagedWrite { ino, layout, blocks, sectors: vec![(first, pages)], spans });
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
    let spans: RangeSet<_> = sectors.iter().map(|&(sector, _)| sector..sector + 1).collect();
    let mut contents = sectors.into_iter().map(|(_, contents)| contents);
    let run = |span: &Range<u64>| {
        (span.start, Pages::Data(contents.by_ref().take(span.clone().count()).collect()))
    };
    let sectors = spans.iter().map(run).collect();
    Ok(StagedWrite { ino, layout, blocks, sectors, spans })
}

/// The sectors to free when `blocks` become a hole: their primaries, and the tail sectors of any
/// stripe that is then empty.
pub fn sectors_to_punch(
    data: &mut DataReader<'_>,
    ino: Ino,
    layout: SectorLayout,
    blocks: &Range<u64>,
) -> Result<RangeSet<u64>> {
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
