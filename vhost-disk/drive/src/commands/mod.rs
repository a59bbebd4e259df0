//! The SCSI device server: it turns each command into calls to the block store, and a reply.

mod inquiry;
mod log_pages;
mod mode_pages;
mod read;
mod self_test;
mod task;
mod unit;
pub(crate) mod write;
mod xor;

use smrlab_mechanics::Mechanism;
use smrlab_scsi::{Command, Sense, SenseKey};
use smrlab_units::{Extent, Time};

pub(crate) use task::Task;

use crate::store::{BlockStore, Failure};
use inquiry::Inquiry;
use log_pages::{HealthCounters, Logs};
use mode_pages::ErrorRecovery;
use self_test::SelfTests;
use xor::XorResults;

pub(crate) struct DeviceServer {
    serial: String,
    recovery: ErrorRecovery,
    xor_results: XorResults,
    self_tests: SelfTests,
    health: HealthCounters,
}

impl DeviceServer {
    /// `scan_time` is how long it takes to read the whole drive.
    pub fn new(serial: String, scan_time: Time) -> Self {
        let (recovery, xor_results, health) = Default::default();
        Self { serial, recovery, xor_results, self_tests: SelfTests::new(scan_time), health }
    }

    pub fn serial(&self) -> &str {
        &self.serial
    }

    pub fn set_serial(&mut self, serial: &str) {
        serial.clone_into(&mut self.serial);
    }

    pub fn power_cut(&mut self) {
        (self.recovery, self.xor_results) = Default::default();
        self.self_tests.power_cut();
        self.health.power_cuts = self.health.power_cuts.saturating_add(1);
    }

    /// Goes on with a self-test in the idle time that ends at `now`, if there was any.
    pub fn use_idle_time(&mut self, store: &BlockStore, mechanism: &Mechanism, now: Time) {
        if self.self_tests.is_running()
            && let Some(since) = mechanism.idle_since()
        {
            self.self_tests.use_idle_time(store, since, now);
        }
    }

    /// Counts how a command ended, for the log pages.
    pub fn note_failure(&mut self, command: Command, sense: Sense) {
        let is = |rules: [Sense; 2]| rules.iter().any(|&rule| sense.is(rule));
        self.health.read_rule_violations +=
            u64::from(is([Sense::READ_INVALID_DATA, Sense::READ_BOUNDARY]));
        self.health.write_rule_violations +=
            u64::from(is([Sense::UNALIGNED_WRITE, Sense::WRITE_BOUNDARY]));
        let count = match command {
            Command::Read { .. } => &mut self.health.failed_reads,
            Command::Verify { .. } => &mut self.health.failed_verifies,
            _ => return,
        };
        *count += u64::from(sense.key == SenseKey::MEDIUM_ERROR);
    }

    /// `mechanism` is only asked where the heads are.
    pub fn execute(
        &mut self,
        store: &mut BlockStore,
        mechanism: &Mechanism,
        command: Command,
        task: &mut Task<'_>,
        now: Time,
    ) -> Result<(), Failure> {
        if let Some((reply, allocation)) = self.describe(store, command, now) {
            task.reply(&reply?, allocation);
            return Ok(());
        }
        if store.is_dead() {
            return Err(Sense::UNIT_FAILURE.into());
        }
        let recovery = self.recovery;
        match command {
            Command::TestUnitReady | Command::SelfTest | Command::StartStop { flush: false } => {}
            Command::ManageSelfTest(code) => self.self_tests.manage(store, task, code, now)?,
            Command::StartStop { flush: true } => write::flush(store, task, Extent::default())?,
            Command::ModeSelect { form, length } => {
                let test_time = self.self_tests.extended_time();
                mode_pages::select(store, &mut self.recovery, test_time, task, form, length)?;
            }
            Command::Read { extent, force_unit_access } => {
                read::read(store, recovery, task, extent, force_unit_access)?;
            }
            Command::ReadNoRetry { extent } => read::read_no_retry(store, task, extent)?,
            Command::Verify { extent, compare } => {
                read::verify(store, recovery, task, extent, compare)?;
                self.health.bytes_verified += store.config().sector_size.bytes_in(extent.length);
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
        now: Time,
    ) -> Option<(Result<Vec<u8>, Sense>, u32)> {
        let config = store.config();
        Some(match command {
            Command::RequestSense { descriptors, allocation } => {
                (Ok(self.self_tests.sense_data(descriptors)), allocation)
            }
            Command::Inquiry { page, allocation } => {
                let inquiry = Inquiry { config, serial: &self.serial, rates: store.error_rates() };
                (inquiry.reply(page), allocation)
            }
            Command::ModeSense { request, allocation } => {
                let test_time = self.self_tests.extended_time();
                (mode_pages::sense(store, self.recovery, test_time, request), allocation)
            }
            Command::LogSense { page, subpage, first_parameter, allocation } => {
                let logs = Logs { store, health: self.health, self_tests: &self.self_tests, now };
                (logs.reply(page, subpage, first_parameter), allocation)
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
