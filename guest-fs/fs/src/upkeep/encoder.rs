//! Encodes deferred groups: the second of the coding paper's two phases.

use std::ops::RangeBounds;

use crate::block::Block;
use crate::data::extents;
use crate::error::{Error, Result};
use crate::format::inode::Ino;
use crate::format::protection::{Deferred, shadow_of};
use crate::protection::{Effort, GroupKey, parity};
use crate::space::MAX_CHANGE;
use crate::volume::{Volume, punch};

/// With more deferred groups than this, a writer waits while the oldest is encoded.
const MAX_DEFERRED: usize = 64;

/// Encodes those deferred groups among `keys` that `effort` is enough for.
pub fn encode(volume: &mut Volume, keys: impl RangeBounds<GroupKey>, effort: Effort) -> Result<()> {
    if volume.is_read_only() {
        return Ok(());
    }
    let due: Vec<_> = volume.deferred().encodable(keys, effort).cloned().collect();
    due.iter().try_for_each(|mark| encode_group(volume, mark, effort))
}

/// Tries the oldest group, if more than `keep` can be encoded. Returns whether that made progress.
pub fn encode_oldest(volume: &mut Volume, keep: usize) -> Result<bool> {
    let due = volume.deferred().encodable(.., Effort::Read);
    let oldest = due.clone().min_by_key(|mark| mark.number);
    let Some(mark) = oldest.filter(|_| due.count() > keep).cloned() else { return Ok(false) };
    encode_group(volume, &mark, Effort::Read)?;
    let key = (mark.ino, mark.group.first);
    Ok(volume.deferred().encodable(key..=key, Effort::Read).next().is_none())
}

/// Call this after a change to the sectors from `first` to `last`. It encodes the groups that the
/// writer has moved past, so that their parity follows their data on the drive.
pub fn encode_behind(volume: &mut Volume, ino: Ino, first: u64, last: u64) -> Result<()> {
    let codes = &volume.superblock().codes;
    if let Some((start, end)) = codes.group(first).zip(codes.group(last)) {
        let passed = (ino, start.first - start.code.length())..(ino, end.first);
        let all_new = volume.deferred().range(passed.clone()).all(|mark| mark.changed.is_none());
        encode(volume, passed, if all_new { Effort::Read } else { Effort::CacheOnly })?;
        while encode_oldest(volume, MAX_DEFERRED)? {}
    }
    Ok(())
}

/// A group that cannot be encoded stays deferred. That is safe, and it holds up no commit.
fn encode_group(volume: &mut Volume, mark: &Deferred, effort: Effort) -> Result<()> {
    let encoded = parity::compute(&mut volume.decoder()?, mark, effort)
        .and_then(|parity| parity.map(|parity| store_parity(volume, mark, parity)).transpose());
    match encoded {
        Err(error) if volume.is_stopped() => return Err(error),
        Ok(Some(())) | Err(Error::NoSpace) => {}
        Ok(None) => volume.set_min_effort(mark, Effort::Read),
        Err(error) if error.is_local() => {
            let (ino, sector) = (mark.ino.0, mark.group.first);
            tracing::warn!(ino, sector, %error, "a group cannot be encoded, and stays deferred");
            volume.set_min_effort(mark, Effort::RetryLost);
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

/// Replaces a group's old parity and shadows. A commit may fall between any two of these changes,
/// so the old parity is marked invalid first, and the group is unmarked last.
fn store_parity(volume: &mut Volume, mark: &Deferred, parity: Vec<Block>) -> Result<()> {
    let &Deferred { ino, group, .. } = mark;
    if !volume.budget().fits_parity(parity.len() as u64) {
        return Err(Error::NoSpace);
    }
    if mark.changed.is_some() {
        volume.reserve()?.apply(|change| change.invalidate_parity(ino, group))?;
    }
    punch(volume, ino, shadow_of(&group.data()), Volume::reserve)?;
    let mut replaced = group.parity();
    if extents::within(volume.tree()?, ino, group.data())?.iter().any(|part| part.data.is_none()) {
        // The group may still grow, so keep the rest of the parity that `fallocate` set aside.
        let old = volume.reader()?.locate(ino, group.parity())?;
        let old = old.iter().rposition(|sector| !sector.is_hole()).map_or(0, |at| at + 1);
        replaced.end = replaced.start + old.max(parity.len()) as u64;
    }
    punch(volume, ino, replaced, Volume::reserve)?;
    let mut sectors = group.parity().zip(parity).peekable();
    while volume.deferred().get(ino, group).is_some() {
        volume.reserve()?.apply(|change| {
            change.add_parity(ino, sectors.by_ref().take(MAX_CHANGE as usize))?;
            if sectors.peek().is_none() { change.unmark_group(ino, group) } else { Ok(()) }
        })?;
    }
    Ok(())
}
