//! Faults that take the place of one command.

use smrlab_mechanics::Work;
use smrlab_scsi::{Command, Sense};
use smrlab_units::{Extent, Lba, Sectors, Seed};

use super::trigger::{Access, ArmedFault};
use super::{Dispatch, Fault, FaultKind, Hang, below};
use crate::DriveConfig;
use crate::commands::write::{store_data, write};
use crate::store::Failure;

/// Does what the drive does in place of the command. `seed` decides any random details.
pub(super) fn inject(
    armed: &mut ArmedFault,
    seed: Seed,
    dispatch: &mut Dispatch<'_, '_>,
) -> Result<(), Failure> {
    let kind = armed.fault().fault;
    let written = Access::of(dispatch.command).and_then(Access::written);
    if !matches!(kind, FaultKind::PowerCut | FaultKind::Hang) {
        // A command that the drive would refuse anyway is refused, and the fault does not fire.
        if dispatch.store.is_dead() {
            return dispatch.pass_on();
        }
        written.map(|extent| dispatch.store.check_write(extent)).transpose()?;
    }
    armed.note_firing(dispatch.now);
    match (kind, dispatch.command) {
        (FaultKind::Hang, _) => {
            dispatch.outcome.stall += armed.fault().delay.unwrap_or_default();
            dispatch.outcome.hang = Some(Hang(armed.fault().delay));
            Err(Sense::TIMED_OUT.into())
        }
        (FaultKind::PowerCut, _) => {
            dispatch.outcome.cuts_power = true;
            match interrupt(dispatch, seed) {
                Err(Failure::Host(error)) => Err(error.into()),
                // The host never sees how the command would have ended.
                _ => Err(Sense::NO_POWER.into()),
            }
        }
        (FaultKind::LyingFlush, _) => {
            dispatch.store.count_flush();
            Ok(())
        }
        (FaultKind::WriteError, command) => {
            let extent = written.unwrap_or_default();
            let bad = armed.within_range(extent).unwrap_or(extent).start;
            if let Command::Write { force_unit_access, .. } = command {
                write_prefix(dispatch, extent, bad - extent.start, force_unit_access)?;
            }
            dispatch.task.work = Work::Write { extent, force_unit_access: true };
            Err(Sense::WRITE_ERROR.at(bad).into())
        }
        (
            FaultKind::LostWrite | FaultKind::TornWrite | FaultKind::MisdirectedWrite,
            Command::Write { extent, force_unit_access },
        ) => fail_write_silently(armed.fault(), seed, dispatch, extent, force_unit_access),
        _ => dispatch.pass_on(),
    }
}

/// Does the part of a command that is done when the power fails under the heads.
fn interrupt(dispatch: &mut Dispatch<'_, '_>, seed: Seed) -> Result<(), Failure> {
    match dispatch.command {
        _ if dispatch.store.is_dead() => Ok(()),
        Command::Write { extent, .. } => {
            write_prefix(dispatch, extent, below(extent.length + Sectors(1), seed), true)
        }
        Command::Composite { .. } => dispatch.pass_on(),
        _ => Ok(()),
    }
}

/// Writes only the first `length` of a write's sectors.
fn write_prefix(
    dispatch: &mut Dispatch<'_, '_>,
    extent: Extent,
    length: Sectors,
    force_unit_access: bool,
) -> Result<(), Failure> {
    dispatch.store.check_write(extent)?;
    write(dispatch.store, dispatch.task, Extent::new(extent.start, length), force_unit_access)
}

/// Loses, tears or misdirects a write, and tells the host that it succeeded.
fn fail_write_silently(
    fault: &Fault,
    seed: Seed,
    Dispatch { store, task, .. }: &mut Dispatch<'_, '_>,
    extent: Extent,
    force_unit_access: bool,
) -> Result<(), Failure> {
    let (checked, sector_size) = (store.check_write(extent)?, store.config().sector_size);
    let data = task.data_out(checked.size)?;
    let kept = match fault.fault {
        FaultKind::TornWrite => Sectors(1) + below(extent.length - Sectors(1), seed),
        _ => Sectors(0),
    };
    let prefix = &data[..sector_size.bytes_in(kept).as_usize()];
    if checked.is_append() {
        // The write pointer moves all the same, or the next write would reveal the fault.
        let mut padded = prefix.to_vec();
        padded.resize(data.len(), 0);
        store_data(store, task, checked, Some(&padded), force_unit_access)?;
    } else if kept > Sectors(0) {
        let torn = checked.truncated_to(kept, sector_size);
        store_data(store, task, torn, Some(prefix), force_unit_access)?;
    }
    if fault.fault == FaultKind::MisdirectedWrite {
        let misdirected =
            checked.misdirected_to(wrong_address(fault, seed, store.config(), extent));
        store_data(store, task, misdirected, Some(&data), force_unit_access)?;
    }
    store.count_write(checked.size);
    task.work = Work::Write { extent, force_unit_access };
    Ok(())
}

fn wrong_address(fault: &Fault, seed: Seed, config: &DriveConfig, extent: Extent) -> Lba {
    let last_start = config.capacity - extent.length;
    let start = match fault.to {
        Some(to) => config.sector_size.sectors_within(to).min(last_start),
        None => Sectors((extent.start.0 + 1 + below(last_start, seed).0) % (last_start.0 + 1)),
    };
    Lba(0) + start
}
