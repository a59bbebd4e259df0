//! Chooses a lane for each stripe of a write.

use std::collections::BTreeMap;
use std::ops::Range;

use super::map::LaneMap;
use crate::block::{BLOCK, Block};
use crate::data::Sector;
use crate::error::Result;
use crate::format::inode::Ino;
use crate::format::lanes::{Lane, STRIPE_BLOCKS};
use crate::protection::Decoder;
use crate::protection::stripes::{SpaceForTails, StagedWrite};

/// Works out the sectors that change when `contents` are written from block `first` on. It reads
/// from the drive only if `space` is short.
pub fn stage_write(
    decoder: &mut Decoder<'_>,
    ino: Ino,
    first: u64,
    contents: Vec<Box<Block>>,
    space: SpaceForTails,
) -> Result<StagedWrite> {
    let blocks = first..first + contents.len() as u64;
    // The block after the write tells an append from an overwrite.
    let map = LaneMap::load(decoder.data(), ino, &(first..blocks.end + 1))?;
    let replaced = map.freed_with(&blocks).collect();
    let mut stager =
        Stager { decoder, ino, blocks: blocks.clone(), map, sectors: BTreeMap::new(), replaced };
    let mut contents = blocks.clone().zip(contents).peekable();
    while let Some(&(start, _)) = contents.peek() {
        let (lane, mut tails) = stager.choose_lane(start, space)?;
        while let Some((block, mut page)) = contents.next_if(|it| lane.blocks().contains(&it.0)) {
            lane.layout().split(block, &mut page, &mut tails);
            stager.sectors.insert(lane.primary(block), page);
        }
        stager.sectors.insert(lane.tail(), tails);
    }
    let Stager { map, sectors, replaced, .. } = stager;
    let old_primary = |block| {
        let main = Lane { stripe: block / STRIPE_BLOCKS, index: 0 };
        map.primary(block).map_or(main.primary(block), |it| it.number)
    };
    let old_primaries = blocks.clone().map(old_primary).collect();
    let mut write =
        StagedWrite::of_sectors(ino, blocks, old_primaries, sectors.into_iter().collect());
    write.spans.extend(replaced.into_iter().map(|sector| sector..sector + 1));
    Ok(write)
}

struct Stager<'a, 'd> {
    decoder: &'a mut Decoder<'d>,
    ino: Ino,
    /// The blocks that are being written.
    blocks: Range<u64>,
    map: LaneMap,
    sectors: BTreeMap<u64, Box<Block>>,
    /// The old sectors that the write frees.
    replaced: Vec<u64>,
}

impl Stager<'_, '_> {
    fn kept_in(&self, lane: Lane) -> impl Iterator<Item = (u64, Sector)> {
        self.map.kept_in(lane, &self.blocks)
    }

    /// The lane for the write's blocks in the stripe of `start`, and a tail sector with the tails of
    /// the blocks that are in that lane already.
    fn choose_lane(&mut self, start: u64, space: SpaceForTails) -> Result<(Lane, Box<Block>)> {
        let (used, empty): (Vec<_>, Vec<_>) =
            Lane::all_for(start).partition(|&lane| self.kept_in(lane).next().is_some());
        for &lane in &used {
            if self.is_cheap_to_share(lane, start) {
                let tails = self.tails_of(lane)?;
                let is_main_empty = empty.contains(&lane.main());
                return Ok((if is_main_empty { self.move_to_main(lane) } else { lane }, tails));
            }
        }
        match (used.first(), empty.first()) {
            (Some(&lane), None) => Ok((lane, self.tails_of(lane)?)),
            (Some(&lane), Some(&other)) if space == SpaceForTails::Short => {
                match self.tails_of(lane) {
                    // The write does not depend on the blocks that were lost with that sector.
                    Err(error) if error.is_local() => Ok((other, Box::new([0; BLOCK]))),
                    tails => Ok((lane, tails?)),
                }
            }
            _ => Ok((empty[0], Box::new([0; BLOCK]))),
        }
    }

    /// Sharing a tail sector costs nothing if it is not on the drive yet. If it is, it moves away
    /// from its blocks. That is worth it only for a short append: a log would otherwise have a tail
    /// sector for each block.
    fn is_cheap_to_share(&mut self, lane: Lane, start: u64) -> bool {
        let Some(tail) = self.map.tail(lane) else { return false };
        let is_short_append = self.blocks.end - self.blocks.start < STRIPE_BLOCKS
            && self.map.primary(self.blocks.end).is_none_or(|it| it.is_hole())
            && self.kept_in(lane).any(|(block, _)| block + 1 == start);
        tail.location.is_none() || is_short_append && self.cached_tails(lane).is_some()
    }

    fn tails_of(&mut self, lane: Lane) -> Result<Box<Block>> {
        if let Some(tails) = self.cached_tails(lane) {
            return Ok(tails);
        }
        let tail = lane.tail();
        Ok(Box::new(self.decoder.read(self.ino, tail..tail + 1, &|_| true)?.contents()[0]))
    }

    /// Makes the lane's tail sector anew, if all the blocks that need it are cached.
    fn cached_tails(&mut self, lane: Lane) -> Option<Box<Block>> {
        let mut tails = Box::new([0; BLOCK]);
        for (block, primary) in self.map.kept_in(lane, &self.blocks).filter(|it| !it.1.is_hole()) {
            let mut page = *self.decoder.data().cached_block(primary)?;
            lane.layout().split(block, &mut page, &mut tails);
        }
        Some(tails)
    }

    /// Takes the blocks of a side lane along to the main lane, if they are all dirty, and returns
    /// the lane that they are then in. A file that is overwritten in small steps so keeps its long
    /// extents.
    fn move_to_main(&mut self, lane: Lane) -> Lane {
        let kept: Vec<_> = self.kept_in(lane).collect();
        let data = self.decoder.data();
        let page = |&(block, Sector { number, .. }): &(u64, Sector)| {
            let (_, page) = data.dirty_pages(self.ino, number..number + 1).next()?;
            Some((lane.main().primary(block), Box::new(*page)))
        };
        let Some(pages) = kept.iter().map(page).collect::<Option<Vec<_>>>() else { return lane };
        self.sectors.extend(pages);
        self.replaced.extend(kept.iter().map(|(_, sector)| sector.number).chain([lane.tail()]));
        lane.main()
    }
}
