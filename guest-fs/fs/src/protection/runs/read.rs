//! Reads blocks from whichever lanes they are in, in one sweep of the head.

use std::ops::Range;

use super::map::LaneMap;
use crate::block::BLOCK;
use crate::data::{DataReader, ReadMode, Sector, SectorBuffer};
use crate::error::{Result, damaged};
use crate::format::inode::Ino;
use crate::format::lanes::{Lane, STRIPE_BLOCKS};

/// A block that is not cached, and the two sectors that it is made of.
struct Wanted {
    block: u64,
    primary: Sector,
    tail: Sector,
}

pub fn read_blocks(data: &mut DataReader<'_>, ino: Ino, blocks: Range<u64>) -> Result<Vec<u8>> {
    let map = LaneMap::load(data, ino, &blocks)?;
    let mut bytes = vec![0; blocks.clone().count() * BLOCK];
    let (pages, mut wanted) = (bytes.as_chunks_mut().0, Vec::new());
    for (block, page) in blocks.clone().zip(&mut *pages) {
        let Some(primary) = map.primary(block).filter(|it| !it.is_hole()) else { continue };
        if let Some(cached) = data.cached_block(primary) {
            *page = *cached;
            continue;
        }
        let tail = map.tail(Lane::of(primary.number)).filter(|it| !it.is_hole());
        let tail =
            tail.ok_or_else(|| damaged(format!("block {block} of {ino} has no tail sector")))?;
        wanted.push(Wanted { block, primary, tail });
    }

    let order = |sector: &Sector| (sector.location.map(|it| it.block), sector.number);
    let mut sectors: Vec<_> = wanted.iter().flat_map(|it| [it.primary, it.tail]).collect();
    for it in wanted.iter().rev().take(STRIPE_BLOCKS as usize) {
        sectors.extend(on_the_way(&map, it));
    }
    sectors.sort_unstable_by_key(order);
    sectors.dedup_by_key(|sector| sector.number);
    let mut buffer = SectorBuffer::new(ino, sectors);
    let all = buffer.positions();
    data.load(&mut buffer, all, ReadMode::Retries)?;

    let position = |sector: Sector| {
        let position = buffer.sectors.partition_point(|it| order(it) < order(&sector));
        buffer.sectors[position].require_good().map(|()| position)
    };
    for Wanted { block, primary, tail } in wanted {
        let (page, tail) = (&mut pages[(block - blocks.start) as usize], position(tail)?);
        *page = buffer.contents()[position(primary)?];
        Lane::of(primary.number).layout().join(block, page, &buffer.contents()[tail]);
        // A small read is often followed by one for the rest of its block.
        if blocks.end - blocks.start == 1 {
            data.cache_block(primary, page);
        }
    }
    Ok(bytes)
}

/// The primaries that lie between a block and its tail sector. Reading them saves a command.
fn on_the_way(map: &LaneMap, wanted: &Wanted) -> impl Iterator<Item = Sector> {
    let ends = wanted.primary.location.zip(wanted.tail.location);
    let between = ends.map(|(primary, tail)| primary.block..tail.block);
    let between = between.filter(|it| it.end <= it.start + STRIPE_BLOCKS).unwrap_or_default();
    let others = map.blocks_in(Lane::of(wanted.primary.number)).map(|(_, sector)| sector);
    others.filter(move |it| it.location.is_some_and(|it| between.contains(&it.block)))
}
