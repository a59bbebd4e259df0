//! Carrying out commands: what each does to the drive, and what it asks of the mechanism.

mod combine;
mod inquiry;
mod job;
mod log_pages;
mod mode_pages;
mod read;
mod unit;
mod write;
mod zoned;

use smrlab_mechanics::Work;
use smrlab_scsi::{Command, Data, Reply, Sense, SenseKey};
use smrlab_units::Extent;
use smrlab_units::Time;

pub(crate) use combine::{CompositeLog, XorResults};
pub(crate) use job::Job;
pub(crate) use mode_pages::Recovery;
pub(crate) use write::Permit;

use crate::Drive;
use crate::faults::Outcome;

impl Drive {
    /// `id` names the command until [`Drive::served`]. A CDB that could not be decoded comes as
    /// its sense data, since refusing it takes time and is counted too.
    pub(crate) fn execute(
        &mut self,
        id: u64,
        now: Time,
        command: Result<Command, Sense>,
        data: Data<'_>,
        dataless: bool,
    ) -> (Reply, Work, Outcome) {
        let mut job = Job::new(id, data, dataless);
        let mut outcome = Outcome::default();
        let carry_out = |command| self.dispatch_among_faults(command, &mut job, now, &mut outcome);
        let sense = command.and_then(carry_out).err();
        let broke_a_rule = sense.is_some_and(|sense| {
            matches!(sense.key, SenseKey::ILLEGAL_REQUEST | SenseKey::DATA_PROTECT)
        });
        if broke_a_rule && !command.is_ok_and(is_probe) {
            self.counters.refused += 1;
        }
        (Reply { transferred: job.transferred, sense }, job.work, outcome)
    }

    /// The command's time has passed.
    pub(crate) fn served(&mut self, id: u64) {
        self.composites.finish(id);
    }

    pub(crate) fn dispatch(&mut self, command: Command, job: &mut Job<'_>) -> Result<(), Sense> {
        if let Some(reply) = self.describe(command) {
            let (reply, allocation) = reply?;
            job.answer(&reply, allocation);
            return Ok(());
        }
        if self.medium.state().dead {
            return Err(Sense::UNIT_FAILURE);
        }
        match command {
            Command::TestUnitReady | Command::SelfTest | Command::StartStop { flush: false } => {
                Ok(())
            }
            Command::StartStop { flush: true } => self.flush(job, Extent::default()),
            Command::ModeSelect { form, length } => self.mode_select(job, form, length),
            Command::Read { extent, force_unit_access } => {
                self.read(job, extent, force_unit_access)
            }
            Command::ReadNoRetry { extent } => self.read_no_retry(job, extent),
            Command::Verify { extent, compare } => self.verify(job, extent, compare),
            Command::DamageMap { start, allocation } => self.damage_map(job, start, allocation),
            Command::HeadPosition => {
                let head = self.managed.as_ref().map_or(self.mechanism.head(), |it| it.head);
                job.answer_whole(head.0.to_be_bytes());
                Ok(())
            }
            Command::Write { extent, force_unit_access } => {
                self.write(job, extent, force_unit_access)
            }
            Command::WriteSame { unmap: true, .. } if !self.config.can_unmap() => {
                Err(Sense::INVALID_FIELD)
            }
            Command::WriteSame { extent, zeroes, .. } => self.write_same(job, extent, zeroes),
            Command::Flush { extent } => self.flush(job, extent),
            Command::Unmap { length } => self.unmap(job, length),
            Command::Composite { extent, operator } => self.composite(job, extent, operator),
            Command::XdWrite { extent, force_unit_access, disable_write } => {
                self.xd_write(job, extent, force_unit_access, disable_write)
            }
            Command::XdRead { extent } => self.xd_read(job, extent),
            Command::XpWrite { extent, force_unit_access } => {
                self.xp_write(job, extent, force_unit_access)
            }
            Command::ReportZones { start, filter, partial, allocation } => {
                self.report_zones(job, start, filter, partial, allocation)
            }
            Command::ManageZones { action, target } => self.manage_zones(action, target),
            Command::SetWritePointer { pointer } => self.set_write_pointer(pointer),
            _ => Err(Sense::INVALID_OPCODE),
        }
    }

    /// The reply and the allocation length of a command that only asks about the drive.
    fn describe(&self, command: Command) -> Option<Result<(Vec<u8>, u32), Sense>> {
        let (reply, allocation) = match command {
            Command::RequestSense { descriptors: true, allocation } => {
                (Ok(Sense::NONE.encode_descriptors()), allocation)
            }
            Command::RequestSense { allocation, .. } => (Ok(Sense::NONE.encode()), allocation),
            Command::Inquiry { page, allocation } => (self.inquiry(page), allocation),
            Command::ModeSense { request, allocation } => (self.mode_sense(request), allocation),
            Command::LogSense { page, subpage, first_parameter, allocation } => {
                (self.log_sense(page, subpage, first_parameter), allocation)
            }
            Command::ReportLuns { select, allocation } => (unit::report_luns(select), allocation),
            Command::ReportOpcodes { query, timeouts, allocation } => {
                (self.report_opcodes(query, timeouts), allocation)
            }
            Command::ReadDefects { long_header, lists, allocation } => {
                (Ok(unit::no_defects(long_header, lists)), allocation)
            }
            Command::ReadCapacity10 => (Ok(self.capacity_10()), u32::MAX),
            Command::ReadCapacity16 { allocation } => (Ok(self.capacity_16()), allocation),
            _ => return None,
        };
        Some(reply.map(|reply| (reply, allocation)))
    }
}

/// Whether a refusal is simply how the host learns what the drive has.
fn is_probe(command: Command) -> bool {
    matches!(
        command,
        Command::Inquiry { .. }
            | Command::ModeSense { .. }
            | Command::LogSense { .. }
            | Command::ReportOpcodes { .. }
    )
}
