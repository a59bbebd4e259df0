//! The SCSI device server: it turns each command into calls to the block store, and a reply.

mod inquiry;
mod log_pages;
mod mode_pages;
mod read;
mod task;
mod unit;
pub(crate) mod write;
mod xor;

use smrlab_mechanics::Mechanism;
use smrlab_scsi::{Command, Sense};
use smrlab_units::Extent;

pub(crate) use task::Task;

use crate::store::{BlockStore, Failure};
use inquiry::Inquiry;
use mode_pages::ErrorRecovery;
use xor::XorResults;

pub(crate) struct DeviceServer {
    serial: String,
    recovery: ErrorRecovery,
    xor_results: XorResults,
}

impl DeviceServer {
    pub fn new(serial: String) -> Self {
        Self { serial, recovery: ErrorRecovery::default(), xor_results: XorResults::default() }
    }

    pub fn serial(&self) -> &str {
        &self.serial
    }

    pub fn set_serial(&mut self, serial: &str) {
        serial.clone_into(&mut self.serial);
    }

    pub fn power_cut(&mut self) {
        *self = Self::new(std::mem::take(&mut self.serial));
    }

    /// `mechanism` is only asked where the heads are.
    pub fn execute(
        &mut self,
        store: &mut BlockStore,
        mechanism: &Mechanism,
        command: Command,
        task: &mut Task<'_>,
    ) -> Result<(), Failure> {
        if let Some((reply, allocation)) = self.describe(store, command) {
            task.reply(&reply?, allocation);
            return Ok(());
        }
        if store.is_dead() {
            return Err(Sense::UNIT_FAILURE.into());
        }
        let recovery = self.recovery;
        match command {
            Command::TestUnitReady | Command::SelfTest | Command::StartStop { flush: false } => {}
            Command::StartStop { flush: true } => write::flush(store, task, Extent::default())?,
            Command::ModeSelect { form, length } => {
                mode_pages::select(store, &mut self.recovery, task, form, length)?;
            }
            Command::Read { extent, force_unit_access } => {
                read::read(store, recovery, task, extent, force_unit_access)?;
            }
            Command::ReadNoRetry { extent } => read::read_no_retry(store, task, extent)?,
            Command::Verify { extent, compare } => {
                read::verify(store, recovery, task, extent, compare)?;
            }
            Command::DamageMap { start, allocation } => {
                read::damage_map(store, task, start, allocation)?;
            }
            Command::HeadPosition => {
                task.reply_fixed(store.media().head_position(mechanism).0.to_be_bytes());
            }
            Command::Write { extent, force_unit_access } => {
                write::write(store, task, extent, force_unit_access)?;
            }
            Command::WriteSame { unmap: true, .. } if !store.config().can_unmap() => {
                return Err(Sense::INVALID_FIELD.into());
            }
            Command::WriteSame { extent, zeroes, .. } => {
                write::write_same(store, task, extent, zeroes)?;
            }
            Command::Flush { extent } => write::flush(store, task, extent)?,
            Command::Unmap { length } => write::unmap(store, task, length)?,
            Command::Composite { extent, operator } => {
                xor::composite(store, recovery, task, extent, operator)?;
            }
            Command::XdWrite { extent, force_unit_access, disable_write } => {
                let write = (!disable_write).then_some(force_unit_access);
                self.xor_results.xd_write(store, recovery, task, extent, write)?;
            }
            Command::XdRead { extent } => self.xor_results.xd_read(store, task, extent)?,
            Command::XpWrite { extent, force_unit_access } => {
                xor::xp_write(store, recovery, task, extent, force_unit_access)?;
            }
            Command::ReportZones { start, filter, partial, allocation } => {
                let zones = store.media().zones().ok_or(Sense::INVALID_OPCODE)?;
                let limit = task.reply_limit(allocation);
                let report = zones.report(store.state(), start, filter, partial, limit)?;
                task.reply(&report.encode(), allocation);
            }
            Command::ManageZones { action, target } => {
                store.move_pointers(|zones, state| zones.manage(state, action, target))?;
            }
            Command::SetWritePointer { pointer } => {
                store.move_pointers(|zones, state| zones.set_pointer(state, pointer))?;
            }
            _ => return Err(Sense::INVALID_OPCODE.into()),
        }
        Ok(())
    }

    /// The reply and the allocation length of a command that only asks about the drive. A dead
    /// drive still answers these.
    fn describe(
        &self,
        store: &BlockStore,
        command: Command,
    ) -> Option<(Result<Vec<u8>, Sense>, u32)> {
        let config = store.config();
        Some(match command {
            Command::RequestSense { descriptors: true, allocation } => {
                (Ok(Sense::NONE.encode_descriptors()), allocation)
            }
            Command::RequestSense { allocation, .. } => (Ok(Sense::NONE.encode()), allocation),
            Command::Inquiry { page, allocation } => {
                let inquiry = Inquiry { config, serial: &self.serial, rates: store.error_rates() };
                (inquiry.reply(page), allocation)
            }
            Command::ModeSense { request, allocation } => {
                (mode_pages::sense(store, self.recovery, request), allocation)
            }
            Command::LogSense { page, subpage, first_parameter, allocation } => {
                (log_pages::log_sense(store, page, subpage, first_parameter), allocation)
            }
            Command::ReportLuns { select, allocation } => (unit::report_luns(select), allocation),
            Command::ReportOpcodes { query, timeouts, allocation } => {
                (unit::report_opcodes(config, query, timeouts), allocation)
            }
            Command::ReadDefects { long_header, lists, allocation } => {
                (Ok(unit::no_defects(long_header, lists)), allocation)
            }
            Command::ReadCapacity10 => (Ok(unit::capacity_10(config)), u32::MAX),
            Command::ReadCapacity16 { allocation } => (Ok(unit::capacity_16(config)), allocation),
            _ => return None,
        })
    }
}

/// Whether the host sends this command to learn what the drive supports, so that a refusal is no
/// mistake of the host's.
pub(crate) fn is_probe(command: Command) -> bool {
    matches!(
        command,
        Command::Inquiry { .. }
            | Command::ModeSense { .. }
            | Command::LogSense { .. }
            | Command::ReportOpcodes { .. }
    )
}
