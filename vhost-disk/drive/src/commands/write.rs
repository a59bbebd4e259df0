//! The commands that write, unmap and flush sectors.

use std::fs::File;
use std::io;

use smrlab_mechanics::Work;
use smrlab_scsi::Sense;
use smrlab_scsi::parameters::unmap_list;
use smrlab_units::{Bytes, Extent};

use super::Task;
use crate::store::{BlockStore, CheckedWrite, Failure};

pub(crate) fn write(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    extent: Extent,
    force_unit_access: bool,
) -> Result<(), Failure> {
    let write = store.check_write(extent)?;
    if extent.is_empty() {
        return Ok(());
    }
    let data = if task.is_dataless() { None } else { Some(task.data_out(write.size)?) };
    task.work = Work::Write { extent, force_unit_access };
    store_data(store, task, write, data.as_deref(), force_unit_access)?;
    store.count_write(write.size);
    Ok(())
}

/// A WRITE whose data `fill` puts at the given offset of the image's file.
pub(crate) fn write_in_place(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    extent: Extent,
    force_unit_access: bool,
    fill: &mut dyn FnMut(&File, Bytes) -> io::Result<()>,
) -> Result<(), Failure> {
    let write = store.check_write(extent)?;
    if !extent.is_empty() {
        task.work = Work::Write { extent, force_unit_access };
        store.write_in_place(write, fill, task.write_flags(force_unit_access))?;
        task.transferred = write.size.as_usize();
        store.count_write(write.size);
    }
    Ok(())
}

/// Stores `data`, or zeroes, for `task`. It counts no command and adds no mechanical work.
pub(crate) fn store_data(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    write: CheckedWrite,
    data: Option<&[u8]>,
    force_unit_access: bool,
) -> io::Result<()> {
    store.write(write, data, task.write_flags(force_unit_access))?;
    task.rewritten.push(write.extent);
    Ok(())
}

/// The UNMAP bit only allows the drive to unmap. Ours writes, since a later read must succeed.
pub(super) fn write_same(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    extent: Extent,
    zeroes: bool,
) -> Result<(), Failure> {
    let write = store.check_write(extent)?;
    if extent.is_empty() {
        return Err(Sense::INVALID_FIELD.into());
    }
    let sector =
        task.data_out(if zeroes { Bytes(0) } else { store.config().sector_size.bytes() })?;
    let is_blank = sector.iter().all(|&byte| byte == 0);
    let data = (!is_blank).then(|| sector.repeat(extent.length.0 as usize));
    task.work = Work::Write { extent, force_unit_access: false };
    store_data(store, task, write, data.as_deref(), false)?;
    store.count_write(write.size);
    Ok(())
}

/// The whole cache is flushed, whatever range the command names.
pub(super) fn flush(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    extent: Extent,
) -> Result<(), Failure> {
    store.check_range(extent)?;
    store.count_flush();
    task.work = Work::Flush;
    Ok(store.flush()?)
}

pub(super) fn unmap(
    store: &mut BlockStore,
    task: &mut Task<'_>,
    length: u32,
) -> Result<(), Failure> {
    if !store.config().can_unmap() {
        return Err(Sense::INVALID_OPCODE.into());
    }
    store.check_writable()?;
    if length == 0 {
        return Ok(());
    }
    let extents = unmap_list::decode(&task.data_out(Bytes(length.into()))?)
        .ok_or(Sense::PARAMETER_LIST_LENGTH)?;
    if extents.len() > unmap_list::MAX_EXTENTS {
        return Err(Sense::INVALID_PARAMETER.into());
    }
    if extents.iter().any(|extent| extent.end() > store.config().whole().end()) {
        return Err(Sense::OUT_OF_RANGE.into());
    }
    for extent in extents.into_iter().filter(|extent| !extent.is_empty()) {
        store.discard(extent)?;
        task.rewritten.push(extent);
    }
    Ok(())
}
