//! Converts between blocks and sectors for a `mutable` file that has [lanes](crate::format::lanes).
//! Like `stripes`, which calls it, it reads but changes nothing.

mod map;
mod read;
mod stage;

use std::ops::Range;

use rangemap::RangeSet;

use self::map::LaneMap;
pub use self::read::read_blocks;
pub use self::stage::stage_write;
use crate::data::{DataReader, extents};
use crate::error::Result;
use crate::format::inode::Ino;
use crate::format::lanes::{END_OF_BLOCKS, Lane, in_main_lane, spans};
use crate::store::Tree;

/// A search for stored blocks looks at this many at a time.
const SEARCH_WINDOW: u64 = 1024;

/// The sectors to free when `blocks` become a hole.
pub fn sectors_to_punch(
    data: &mut DataReader<'_>,
    ino: Ino,
    blocks: &Range<u64>,
) -> Result<RangeSet<u64>> {
    Ok(LaneMap::load(data, ino, blocks)?.freed_with(blocks).map(|it| it..it + 1).collect())
}

/// The first of `blocks` whose stripe has any sector.
pub fn next_in_use(
    data: &mut DataReader<'_>,
    ino: Ino,
    blocks: &Range<u64>,
) -> Result<Option<u64>> {
    let mut firsts = Vec::new();
    for span in spans(blocks) {
        firsts.extend(data.first_occupied(ino, span)?);
    }
    Ok(firsts.into_iter().map(|it| Lane::of(it).blocks().start.max(blocks.start)).min())
}

/// The first range of stored blocks from `block` on. The file must have no dirty pages.
pub fn next_stored_blocks(
    data: &mut DataReader<'_>,
    ino: Ino,
    mut block: u64,
) -> Result<Option<Range<u64>>> {
    let mut found: Option<Range<u64>> = None;
    while found.as_ref().is_none_or(|found| found.end == block) && block < END_OF_BLOCKS {
        let Some(start) = next_in_use(data, ino, &(block..END_OF_BLOCKS))? else { break };
        let window = start..END_OF_BLOCKS.min(start + SEARCH_WINDOW);
        for run in stored_blocks(data.tree(), ino, &window)? {
            match &mut found {
                None => found = Some(run),
                Some(found) if found.end == run.start => found.end = run.end,
                Some(_) => return Ok(found),
            }
        }
        block = window.end;
    }
    Ok(found)
}

fn stored_blocks(tree: &mut Tree, ino: Ino, window: &Range<u64>) -> Result<RangeSet<u64>> {
    let mut stored = RangeSet::new();
    for span in spans(window) {
        for part in extents::within(tree, ino, span)?.iter().filter(|it| it.data.is_some()) {
            let blocks = tree.superblock().codes.blocks_in(&part.span);
            let blocks = blocks.start.max(window.start)..blocks.end.min(window.end);
            stored.extend(Some(blocks).filter(|blocks| !blocks.is_empty()));
        }
    }
    Ok(stored)
}

/// The sectors of main lanes that the holes in the stripes of `blocks` need. The file must have no
/// dirty pages.
pub fn sectors_to_reserve(
    tree: &mut Tree,
    ino: Ino,
    blocks: &Range<u64>,
) -> Result<Vec<Range<u64>>> {
    let [main, side] = spans(blocks);
    let mut holes: RangeSet<u64> = extents::gaps(tree, ino, main)?.into_iter().collect();
    for part in extents::within(tree, ino, side)? {
        let (lane, taken) = (Lane::of(part.span.start).main(), in_main_lane(&part.span));
        if taken.start < lane.tail() {
            holes.remove(taken.start..taken.end.min(lane.tail()));
        }
        if !holes.overlaps(&(lane.first()..lane.tail())) {
            holes.remove(lane.tail()..lane.tail() + 1);
        }
    }
    Ok(holes.into_iter().collect())
}
