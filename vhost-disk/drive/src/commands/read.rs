//! The commands that read sectors.

use smrlab_mechanics::Work;
use smrlab_scsi::Sense;
use smrlab_scsi::parameters::{DamageMap, missing_sectors};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use super::{ErrorRecovery, Task};
use crate::store::{BlockStore, Failure};

pub(super) fn read(
    store: &mut BlockStore,
    recovery: ErrorRecovery,
    task: &mut Task<'_>,
    extent: Extent,
    force_unit_access: bool,
) -> Result<(), Failure> {
    let size = store.check_read(extent)?;
    let buffer = task.data_in(size)?;
    if extent.is_empty() {
        return Ok(());
    }
    if force_unit_access {
        store.flush_extent(extent)?;
    }
    let outcome = store.read(extent, buffer, recovery.max_retries(store))?;
    store.count_read(size);
    task.work = outcome.work(force_unit_access);
    if let Some(bad) = outcome.first_bad {
        let good = store.config().sector_size.bytes_in(bad - extent.start);
        task.transferred = task.transferred.min(good.as_usize());
    }
    Ok(outcome.status()?)
}

pub(super) fn read_no_retry(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    extent: Extent,
) -> Result<(), Failure> {
    let size = store.check_read(extent)?;
    let bitmap_size = Bytes(missing_sectors::bitmap_bytes(extent.length) as u64);
    let buffer = task.data_in(size + bitmap_size)?;
    if extent.is_empty() {
        return Ok(());
    }
    let (data, bitmap) = buffer.map(|buffer| buffer.split_at_mut(size.as_usize())).unzip();
    let missing = store.read_once(extent, data)?;
    if let Some(bitmap) = bitmap {
        bitmap.copy_from_slice(&missing_sectors::encode(extent, missing));
    }
    store.count_read(size);
    task.work = Work::Read { extent, retries: Time::ZERO, from_medium: false };
    Ok(())
}

pub(super) fn verify(
    store: &mut BlockStore,
    recovery: ErrorRecovery,
    task: &mut Task<'_>,
    extent: Extent,
    compare: bool,
) -> Result<(), Failure> {
    let size = store.check_read(extent)?;
    let expected = task.data_out(if compare { size } else { Bytes(0) })?;
    if extent.is_empty() {
        return Ok(());
    }
    store.flush_extent(extent)?;
    let mut stored = vec![0; expected.len()];
    let outcome =
        store.read(extent, compare.then_some(&mut stored), recovery.max_retries(store))?;
    task.work = outcome.work(true);
    outcome.status()?;
    match stored.iter().zip(expected.iter()).position(|(stored, expected)| stored != expected) {
        Some(offset) => Err(Sense { information: Some(offset as u64), ..Sense::MISCOMPARE }.into()),
        None => Ok(()),
    }
}

pub(super) fn damage_map(
    store: &BlockStore,
    task: &mut Task<'_>,
    start: Lba,
    allocation: u32,
) -> Result<(), Sense> {
    store.check_range(Extent::new(start, Sectors(1)))?;
    let rest = Extent::between(start, store.config().whole().end());
    let mut runs = store.media().damage(store.state(), rest);
    let fitting = (task.reply_limit(allocation) / DamageMap::ENTRY_BYTES).saturating_sub(1);
    let extents = runs.by_ref().take(fitting).map(|(run, _)| run).collect();
    task.reply(&DamageMap { extents, more: runs.next().is_some() }.encode(), allocation);
    Ok(())
}
