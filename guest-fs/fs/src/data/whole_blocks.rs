//! A file with [lanes](crate::format::lanes) is cached as whole blocks, each under the place of its
//! primary. Its tail sectors then take no room, so the cache holds as much of it as of a plain file.

use super::page_cache::PageCache;
use super::pages::Pages;
use crate::block::{BLOCK, Block};
use crate::format::inode::Ino;
use crate::format::lanes::Lane;

/// Caches the `sectors` of a file from `first` on, which have just been written from `place` on.
pub fn cache_written(
    cache: &mut PageCache,
    ino: Ino,
    first: u64,
    place: u64,
    sectors: Vec<Box<Block>>,
) {
    let end = first + sectors.len() as u64;
    cache.clean.remove(place..place + sectors.len() as u64);
    let (mut sectors, mut next) = (sectors.into_iter(), first);
    while next < end {
        let lane = Lane::of(next);
        let mut pages: Vec<_> = sectors.by_ref().take((lane.tail() - next) as usize).collect();
        let written = sectors.next();
        let dirty = cache.dirty_in(ino, lane.tail()..lane.tail() + 1).next();
        let tails = written.as_ref().or(dirty.and_then(|part| part.contents.first()));
        if let Some(tails) = tails.filter(|_| !pages.is_empty()) {
            for (block, page) in (lane.blocks().start + next - lane.first()..).zip(&mut pages) {
                lane.layout().join(block, page, tails);
            }
            cache.clean.insert(place + next - first, Pages::Data(pages));
        }
        next = lane.tail() + 1;
    }
}

/// Turns a cached block back into the primary with the number `sector`.
pub fn to_primary(sector: u64, contents: &mut Block) {
    let lane = Lane::of(sector);
    lane.layout().split(sector - lane.first(), contents, &mut [0; BLOCK]);
}
