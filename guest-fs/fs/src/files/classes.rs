//! Moves a file to another protection class.
//!
//! The file is copied into the other class's region of its logical sectors, and one change to the
//! inode then switches to that copy. Meanwhile the file is listed as an orphan, so that the mount
//! after a power cut frees whichever copy is not in use.

use smrlab_codes::{Class, SectorLayout};

use super::fallocate::preallocate;
use super::read::{READ_PIECE, next_data};
use super::truncate::free_other_classes;
use super::updates::{MAX_UPDATES, UpdateTracker};
use super::write::Writer;
use super::{blocks_holding, update_inode};
use crate::block::{BLOCK, BLOCK_BYTES};
use crate::data::{Pages, extents};
use crate::error::{Error, Result};
use crate::format::inode::{Attributes, Ino, Kind};
use crate::format::protection::region;
use crate::namespace::{inodes, orphans};
use crate::protection::stripes;
use crate::upkeep::Admission;
use crate::volume::{Volume, WriteSource};

/// A file with more blocks than this (64 MiB) is made mutable only while the filesystem is idle.
pub const MAX_FOREGROUND_CONVERSION: u64 = 16_384;

/// See [`crate::Filesystem::set_class`].
pub fn set_class(
    volume: &mut Volume,
    admission: &mut Admission,
    updates: &mut UpdateTracker,
    ino: Ino,
    class: Class,
) -> Result<()> {
    let file = inodes::find(volume.tree()?, ino)?;
    volume.check_writable()?;
    volume.check_class(class)?;
    if class.is_immutable() && volume.superblock().codes.of(class).is_none() {
        return Err(Error::Invalid("the drive is too weak for that class's codeword"));
    }
    updates.forget(ino);
    let switch = |file: &mut Attributes| (file.class, file.updates) = (class, 0);
    if file.kind != Kind::File || file.class == class || file.blocks == 0 {
        return update_inode(volume, ino, switch).map(drop);
    }
    tracing::debug!(ino = ino.0, from = %file.class, to = %class, "rewriting a file");
    let layout = volume.sector_layout(class);
    let blocks = file.blocks.min(file.size.div_ceil(BLOCK_BYTES));
    volume.budget().check_growth(layout.sectors_for(blocks))?;
    free_other_classes(volume, &file)?;
    admission.reserve_metadata(volume)?.apply(|change| orphans::add(change.editor(), ino))?;
    let moved = copy_into(volume, admission, &file, layout)
        .and_then(|()| update_inode(volume, ino, switch));
    free_other_classes(volume, moved.as_ref().unwrap_or(&file))?;
    if file.links > 0 {
        volume.reserve()?.apply(|change| orphans::remove(change.editor(), ino))?;
    }
    moved.map(drop)
}

/// Makes a file mutable, if `updates` says that it is due and it has at most `max_blocks` blocks.
pub fn convert_if_due(
    volume: &mut Volume,
    admission: &mut Admission,
    updates: &mut UpdateTracker,
    ino: Ino,
    max_blocks: u64,
) -> Result<()> {
    if !updates.due().contains(&ino) {
        return Ok(());
    }
    let converted = match inodes::find(volume.tree()?, ino) {
        Ok(file) if file.blocks > max_blocks => return Ok(()),
        Ok(file) if file.updates >= MAX_UPDATES => {
            set_class(volume, admission, updates, ino, Class::Mutable)
        }
        found => found.map(drop),
    };
    updates.forget(ino);
    match converted {
        Err(Error::NotFound) => Ok(()),
        // The file is just as safe in its old class. Resetting its count delays the next attempt.
        Err(error)
            if !volume.is_stopped() && (error.is_local() || matches!(error, Error::NoSpace)) =>
        {
            tracing::warn!(ino = ino.0, %error, "a file could not be made mutable");
            update_inode(volume, ino, |file| file.updates = 0).map(drop)
        }
        converted => converted,
    }
}

/// Copies a file's data and its preallocated ranges into the layout `new`.
fn copy_into(
    volume: &mut Volume,
    admission: &mut Admission,
    file: &Attributes,
    new: SectorLayout,
) -> Result<()> {
    let (ino, old) = (file.ino, volume.sector_layout(file.class));
    let mut offset = 0;
    while let Some(bytes) = next_data(volume, ino, offset)? {
        let mut rest = blocks_holding(&bytes);
        while !rest.is_empty() {
            // Reads are long, so that the head does not seek between the copies for each change.
            let span = rest.start..rest.end.min(new.stripe(rest.start + READ_PIECE).start);
            let read = stripes::read_blocks(&mut volume.decoder()?, ino, old, span.clone())?;
            let mut blocks = read.as_chunks::<BLOCK>().0.iter().copied().map(Box::new);
            let mut writer = Writer::new(volume, admission, ino, new);
            while rest.start < span.end {
                let count = span.end.min(stripes::end_of_change(new, rest.start)) - rest.start;
                let contents = Pages::Data(blocks.by_ref().take(count as usize).collect());
                writer.write_blocks(rest.start, contents, WriteSource::ClassChange, |_| {})?;
                rest.start += count;
            }
        }
        offset = bytes.end.next_multiple_of(BLOCK_BYTES);
    }
    for extent in extents::overlapping(volume.tree()?, ino, region(file.class), usize::MAX)? {
        let blocks = old.blocks_in(&extent.span);
        if extent.data.is_none() && !blocks.is_empty() {
            preallocate(volume, admission, ino, new, blocks)?;
        }
    }
    Ok(())
}
