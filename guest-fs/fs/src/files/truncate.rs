//! Frees a file's blocks: truncation, holes, and the reclaiming of orphans.

use std::ops::Range;

use smrlab_codes::Class;

use super::write::zero_beyond_end;
use super::{checked_end, layout_of};
use crate::block::BLOCK_BYTES;
use crate::error::Result;
use crate::format::inode::{Attributes, Ino};
use crate::format::protection::{SHADOW, region, shadow_of};
use crate::namespace::inodes;
use crate::namespace::orphans::{self, Holds};
use crate::protection::{Effort, groups_of, stripes};
use crate::space::MAX_CHANGE;
use crate::upkeep::{Admission, encoder};
use crate::volume::{Reservation, Volume, punch};

/// See [`crate::Filesystem::truncate`].
pub fn truncate(
    volume: &mut Volume,
    admission: &mut Admission,
    holds: &Holds,
    ino: Ino,
    size: u64,
) -> Result<()> {
    let old = inodes::find_file(volume.tree()?, ino)?;
    volume.check_writable()?;
    checked_end(size, 0)?;
    let grows = size > old.size;
    if grows {
        zero_beyond_end(volume, admission, &old)?;
    }
    volume.reserve()?.apply(|change| {
        let mut file = Attributes { size, ..inodes::get(change.editor(), ino)? };
        file.touch(change.now());
        if !grows && file.class == Class::None {
            change.punch(&mut file, size.div_ceil(BLOCK_BYTES)..region(Class::None).end)?;
        } else {
            inodes::put(change.editor(), &file)?;
        }
        if grows { Ok(()) } else { orphans::add(change.editor(), ino) }
    })?;
    // If blocks stayed behind and the file grew over them, it would show old data.
    if grows { Ok(()) } else { volume.stop_on_error(|volume| reclaim_orphan(volume, holds, ino)) }
}

/// Reclaims every orphan, when no file is held.
pub fn reclaim_all_orphans(volume: &mut Volume) -> Result<()> {
    let all = orphans::all(volume.tree()?)?;
    all.into_iter().try_for_each(|ino| reclaim_orphan(volume, &Holds::default(), ino))
}

/// Frees an orphan's blocks beyond its size, or the whole file if it is neither named nor held.
pub fn reclaim_orphan(volume: &mut Volume, holds: &Holds, ino: Ino) -> Result<()> {
    let inode = inodes::get(volume.tree()?, ino)?;
    let is_dead = inode.links == 0 && !holds.contains(ino);
    free_from(volume, &inode, if is_dead { 0 } else { inode.size.div_ceil(BLOCK_BYTES) })?;
    if is_dead {
        let limit = MAX_CHANGE as usize;
        while !volume.reserve()?.apply(|change| orphans::erase_some(change.editor(), ino, limit))? {
        }
    } else if inode.links > 0 {
        volume.reserve()?.apply(|change| orphans::remove(change.editor(), ino))?;
    }
    Ok(())
}

/// Makes a hole of a file's `blocks`, and keeps the rest protected. It needs no data blocks, and
/// calls `reserve` before each change.
pub(super) fn punch_blocks(
    volume: &mut Volume,
    ino: Ino,
    mut blocks: Range<u64>,
    mut reserve: impl FnMut(&mut Volume) -> Result<Reservation<'_>>,
) -> Result<()> {
    let layout = layout_of(volume, ino)?;
    if layout.class() == Class::None {
        return punch(volume, ino, blocks, reserve);
    }
    while !blocks.is_empty() {
        let next = stripes::next_in_use(&mut volume.reader()?, ino, layout, &blocks)?;
        let Some(start) = next else { break };
        let step = start..blocks.end.min(stripes::end_of_change(layout, start));
        let mut reservation = reserve(volume)?;
        let spans = stripes::sectors_to_punch(&mut reservation.reader()?, ino, layout, &step)?;
        reservation.apply(|change| change.punch_preserving(ino, &spans))?;
        encoder::encode_behind(volume, ino, layout.primary(step.start), layout.primary(step.end))?;
        blocks.start = step.end;
    }
    // The punched sectors are shadows until their groups are encoded, so only this frees them.
    encoder::encode(volume, groups_of(ino), Effort::Read)
}

/// Frees whatever a file has in the regions of classes other than its own.
pub(super) fn free_other_classes(volume: &mut Volume, file: &Attributes) -> Result<()> {
    let own = region(file.class);
    [0..own.start, own.end..SHADOW].into_iter().try_for_each(|span| discard(volume, file.ino, span))
}

/// Frees an orphan's blocks from `first` on, and whatever it has in other classes.
fn free_from(volume: &mut Volume, file: &Attributes, first: u64) -> Result<()> {
    if first == 0 {
        return discard(volume, file.ino, 0..SHADOW);
    }
    free_other_classes(volume, file)?;
    let (layout, end) = (volume.sector_layout(file.class), region(file.class).end);
    if file.class == Class::None {
        return punch(volume, file.ino, first..end, Volume::reserve);
    }
    let kept = stripes::sectors_with_redundancy(layout, &(first..first + 1));
    for span in stripes::sectors_beyond(layout, first) {
        discard(volume, file.ino, span)?;
    }
    punch_blocks(volume, file.ino, first..layout.blocks_in(&kept).end + 1, Volume::reserve)
}

/// Frees whole groups, with their marks and shadows. They lose their protection on the way, so
/// nothing may need them after a power cut.
fn discard(volume: &mut Volume, ino: Ino, span: Range<u64>) -> Result<()> {
    let groups = volume.deferred().range((ino, span.start)..(ino, span.end));
    for group in groups.map(|mark| mark.group).collect::<Vec<_>>() {
        volume.reserve()?.apply(|change| change.unmark_group(ino, group))?;
    }
    punch(volume, ino, shadow_of(&span), Volume::reserve)?;
    punch(volume, ino, span, Volume::reserve)
}
