//! The commands that combine stored data with the data sent: the composite operation, which does
//! it in one pass of the heads, and the XOR commands of SBC-3, which do it in the controller.

use smrlab_mechanics::Work;
use smrlab_scsi::{Operator, Sense};
use smrlab_units::{Extent, Time};

use super::write::store_data;
use super::{ErrorRecovery, Task};
use crate::store::{BlockStore, Buffers, Failure};

pub(super) fn composite(
    store: &mut BlockStore,
    recovery: ErrorRecovery,
    task: &mut Task<'_>,
    extent: Extent,
    operator: Operator,
) -> Result<(), Failure> {
    let write = store.check_write(extent)?;
    store.check_composite(write)?;
    let sent = task.data_out(write.size)?;
    let Some((old, retries)) = read_old(store, recovery, task, extent)? else { return Ok(()) };
    let mut new = old.clone();
    operator.apply(&mut new, &sent);
    task.work = Work::Composite { extent, retries };
    store.write_composite(task.id, write, (old, &new), task.write_flags(true).is_metadata)?;
    task.rewritten.push(extent);
    store.count_write(write.size);
    Ok(())
}

pub(super) fn xp_write(
    store: &mut BlockStore,
    recovery: ErrorRecovery,
    task: &mut Task<'_>,
    extent: Extent,
    force_unit_access: bool,
) -> Result<(), Failure> {
    let write = store.check_write(extent)?;
    let sent = task.data_out(write.size)?;
    let Some((mut data, retries)) = read_old(store, recovery, task, extent)? else { return Ok(()) };
    Operator::Xor.apply(&mut data, &sent);
    task.work = Work::ReadThenWrite { extent, retries };
    store_data(store, task, write, Some(&data), force_unit_access)?;
    store.count_write(write.size);
    Ok(())
}

/// The results of XDWRITE, until XDREAD collects them.
#[derive(Default)]
pub(super) struct XorResults(Buffers<Extent>);

impl XorResults {
    /// `write_with_fua` is `None` if the CDB disables the write.
    pub fn xd_write(
        &mut self,
        store: &mut BlockStore,
        recovery: ErrorRecovery,
        task: &mut Task<'_>,
        extent: Extent,
        write_with_fua: Option<bool>,
    ) -> Result<(), Failure> {
        let write = write_with_fua.map(|_| store.check_write(extent)).transpose()?;
        let size = store.check_transfer(extent)?;
        self.0.check_capacity(size)?;
        let sent = task.data_out(size)?;
        let Some((mut difference, retries)) = read_old(store, recovery, task, extent)? else {
            return Ok(());
        };
        Operator::Xor.apply(&mut difference, &sent);
        if let Some((write, force_unit_access)) = write.zip(write_with_fua) {
            task.work = Work::ReadThenWrite { extent, retries };
            store_data(store, task, write, Some(&sent), force_unit_access)?;
            store.count_write(size);
        }
        self.0.push(extent, difference);
        Ok(())
    }

    pub fn xd_read(
        &mut self,
        store: &BlockStore,
        task: &mut Task<'_>,
        extent: Extent,
    ) -> Result<(), Sense> {
        let buffer = task.data_in(store.check_transfer(extent)?)?;
        if extent.is_empty() {
            return Ok(());
        }
        let (_, result) = self.0.take(|&held| held == extent).ok_or(Sense::INVALID_FIELD)?;
        if let Some(buffer) = buffer {
            buffer.copy_from_slice(&result);
        }
        task.work = Work::Transfer { length: extent.length };
        Ok(())
    }
}

/// The stored data and the time spent on retries, or `None` for an empty extent. If a sector
/// cannot be read, the command ends as a failed read, with nothing written.
fn read_old(
    store: &mut BlockStore,
    recovery: ErrorRecovery,
    task: &mut Task<'_>,
    extent: Extent,
) -> Result<Option<(Vec<u8>, Time)>, Failure> {
    let mut old = vec![0; store.check_read(extent)?.as_usize()];
    if extent.is_empty() {
        return Ok(None);
    }
    let outcome = store.read(extent, Some(&mut old), recovery.max_retries(store))?;
    task.work = outcome.work(true);
    outcome.status()?;
    Ok(Some((old, outcome.retry_time)))
}
