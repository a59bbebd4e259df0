//! The extent map in the tree, and its reverse map from a place on the drive to its owner.

use std::ops::Range;

use smrlab_codes::SectorLayout;

use crate::block::Run;
use crate::error::{Result, damaged};
use crate::format::extent::{Extent, Owner};
use crate::format::inode::Ino;
use crate::format::key::{Item, Table};
use crate::format::protection::region;
use crate::space::MAX_CHANGE;
use crate::store::{Editor, Tree};

/// The first `limit` extents that overlap `span`. They may reach beyond it.
pub fn overlapping(
    tree: &mut Tree,
    ino: Ino,
    span: Range<u64>,
    limit: usize,
) -> Result<Vec<Extent>> {
    let mut extents = Vec::new();
    if span.is_empty() {
        return Ok(extents);
    }
    let is_dataless = tree.superblock().is_dataless;
    tree.scan(Item::Extent.key(ino, span.start).onwards(), |key, value| {
        let extent = Extent::decode(key, value)?.belonging_to(is_dataless)?;
        let more = extent.span.end < span.end;
        if extent.span.start < span.end {
            extents.push(extent);
        }
        Ok(more && extents.len() < limit)
    })?;
    Ok(extents)
}

/// The first extent that overlaps `span`.
pub fn first(tree: &mut Tree, ino: Ino, span: Range<u64>) -> Result<Option<Extent>> {
    Ok(overlapping(tree, ino, span, 1)?.pop())
}

/// All the extents that overlap `span`, clipped to it.
pub fn within(tree: &mut Tree, ino: Ino, span: Range<u64>) -> Result<Vec<Extent>> {
    let extents = overlapping(tree, ino, span.clone(), usize::MAX)?;
    Ok(extents.iter().filter_map(|extent| extent.part(span.clone())).collect())
}

/// The parts of `span` that no extent covers. They are holes if the file has no dirty pages.
pub fn gaps(tree: &mut Tree, ino: Ino, span: Range<u64>) -> Result<Vec<Range<u64>>> {
    let (mut gaps, mut at) = (Vec::new(), span.start);
    tree.scan(Item::Extent.key(ino, at).onwards(), |key, value| {
        let extent = Extent::decode(key, value)?;
        gaps.extend(Some(at..extent.span.start.min(span.end)).filter(|gap| !gap.is_empty()));
        at = extent.span.end;
        Ok(at < span.end)
    })?;
    gaps.extend(Some(at..span.end).filter(|gap| !gap.is_empty()));
    Ok(gaps)
}

/// The first range of stored file blocks that ends after `block`. It may start before `block`.
pub fn next_stored_blocks(
    tree: &mut Tree,
    ino: Ino,
    layout: SectorLayout,
    block: u64,
) -> Result<Option<Range<u64>>> {
    let mut found: Option<Range<u64>> = None;
    let first = Item::Extent.key(ino, layout.primary(block));
    tree.scan(first.up_to(region(layout.class()).end - 1), |key, value| {
        let Extent { span, data } = Extent::decode(key, value)?;
        let span = layout.blocks_in(&span);
        // Redundant sectors neither start a range nor end one.
        if span.is_empty() {
            return Ok(true);
        }
        match &mut found {
            None => found = data.map(|_| span),
            Some(found) if data.is_some() && found.end == span.start => found.end = span.end,
            Some(_) => return Ok(false),
        }
        Ok(true)
    })?;
    Ok(found)
}

/// The owners of the first `blocks` live blocks in `run`, but no more than one change may remove.
pub fn first_owners(tree: &mut Tree, run: Run, mut blocks: u64) -> Result<Vec<Owner>> {
    let mut owners = Vec::new();
    tree.scan(Table::Owner.key(run.start).up_to(run.end() - 1), |key, value| {
        let mut owner = Owner::decode(key, value)?;
        owner.run.blocks = owner.run.blocks.min(blocks);
        blocks -= owner.run.blocks;
        owners.push(owner);
        Ok(blocks > 0 && owners.len() < MAX_CHANGE as usize)
    })?;
    Ok(owners)
}

/// The part of an extent that `owner` describes. If the two maps disagree, that is damage.
pub fn of_owner(tree: &mut Tree, owner: Owner) -> Result<Extent> {
    let part = first(tree, owner.ino, owner.span())?.and_then(|extent| extent.part(owner.span()));
    part.filter(|part| part.owner(owner.ino) == Some(owner))
        .ok_or_else(|| damaged(format!("{} are not where {} has them", owner.run, owner.ino)))
}

/// Adds an extent over sectors that have none, and counts it in the superblock's totals.
pub(super) fn insert(editor: &mut Editor, ino: Ino, extent: &Extent) -> Result<()> {
    if extent.data.is_some() {
        count_stored(editor, extent, u64::saturating_add);
        count_extents(editor, 1);
    } else {
        editor.superblock_mut().reserved += extent.blocks();
    }
    put(editor, ino, extent)
}

/// Takes `span` out of up to [`MAX_CHANGE`] extents, and out of the superblock's totals. Returns
/// the removed parts, whose blocks the caller frees or maps again.
pub(super) fn remove(editor: &mut Editor, ino: Ino, span: Range<u64>) -> Result<Vec<Extent>> {
    let mut parts = Vec::new();
    for extent in overlapping(editor, ino, span.clone(), MAX_CHANGE as usize)? {
        let Some(removed) = extent.part(span.clone()) else { continue };
        // Keys name an extent's last block, so a surviving end overwrites them instead.
        if extent.span.end <= span.end {
            editor.remove(extent.key(ino))?;
            extent.owner(ino).map_or(Ok(()), |owner| editor.remove(owner.key()))?;
        }
        for kept in [0..span.start, span.end..u64::MAX] {
            extent.part(kept).map_or(Ok(()), |kept| put(editor, ino, &kept))?;
        }
        if removed.data.is_some() {
            count_stored(editor, &removed, u64::saturating_sub);
            let kept = [extent.span.start < span.start, span.end < extent.span.end];
            count_extents(editor, i64::from(kept[0]) + i64::from(kept[1]) - 1);
        } else {
            let reserved = &mut editor.superblock_mut().reserved;
            *reserved = reserved.saturating_sub(removed.blocks());
        }
        parts.push(removed);
    }
    Ok(parts)
}

fn put(editor: &mut Editor, ino: Ino, extent: &Extent) -> Result<()> {
    editor.put(extent.key(ino), &extent.encode())?;
    extent.owner(ino).map_or(Ok(()), |owner| editor.put(owner.key(), &owner.encode()))
}

fn count_extents(editor: &mut Editor, change: i64) {
    let extents = &mut editor.superblock_mut().extents;
    *extents = extents.map(|count| count.saturating_add_signed(change));
}

/// Counts the extents of a filesystem of format 1, which did not. If damage keeps it from that, the
/// filesystem withholds more space than it needs to.
pub fn count_if_unknown(editor: &mut Editor) -> Result<()> {
    if editor.superblock().extents.is_some() {
        return Ok(());
    }
    let mut count = 0;
    let scanned = editor.scan(Table::Owner.all(), |_, _| {
        count += 1;
        Ok(true)
    });
    match scanned {
        Err(error) if error.is_local() => Ok(()),
        scanned => scanned.map(|()| editor.superblock_mut().extents = Some(count)),
    }
}

fn count_stored(editor: &mut Editor, extent: &Extent, operation: fn(u64, u64) -> u64) {
    let superblock = editor.superblock_mut();
    let blocks = Run::from(superblock.codes.blocks_in(&extent.span)).blocks;
    superblock.stored_blocks = operation(superblock.stored_blocks, blocks);
    superblock.redundant_blocks = operation(superblock.redundant_blocks, extent.blocks() - blocks);
}
