//! The array's drives: sending them commands, and dropping those that fail.

use smrlab_scsi::{Client, Sense, SenseKey, Tag};
use smrlab_units::Lba;

use crate::code::StripeCode;
use crate::label::Label;
use crate::layout::{Slot, StripeLayout};
use crate::{Error, Statistics, Update};

pub(crate) struct Members {
    pub drives: Vec<Client>,
    label: Label,
    pub layout: StripeLayout,
    pub code: StripeCode,
    pub statistics: Statistics,
}

/// How a member replied to a command.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum MemberReply {
    Good,
    /// The command failed, but the drive may still be of use.
    Refused(Sense),
    /// The slot has no drive, or has just lost it.
    Gone,
}

impl Members {
    pub fn new(drives: Vec<Client>, label: Label) -> Result<Self, Error> {
        let (layout, statistics) = (label.layout, Statistics::default());
        Ok(Self { drives, code: StripeCode::new(&layout)?, label, layout, statistics })
    }

    pub fn update(&self) -> Update {
        self.label.update
    }

    pub fn member_drives(&self) -> &[Option<usize>] {
        &self.label.member_drives
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.label.member_drives[slot.0].is_some()
    }

    pub fn check_redundancy(&self) -> Result<(), Error> {
        let failed = self.label.member_drives.iter().filter(|drive| drive.is_none()).count();
        let parities = self.layout.parities;
        if failed > parities { Err(Error::TooManyFailed { failed, parities }) } else { Ok(()) }
    }

    /// All drives share one clock, so any of them will do.
    pub fn clock(&mut self) -> &mut Client {
        &mut self.drives[0]
    }
}

/// Commands that are sent together, and whose completion is reported as one.
pub(crate) struct Round<'a> {
    pub members: &'a mut Members,
    tag: Tag,
    pub is_empty: bool,
}

impl<'a> Round<'a> {
    pub fn new(members: &'a mut Members, tag: Tag) -> Self {
        Self { members, tag, is_empty: true }
    }

    /// Sends a command to a drive that need not be a member. Returns its sense data if it failed.
    pub fn send_to_drive(
        &mut self,
        drive: usize,
        command: impl FnOnce(&mut Client) -> Result<(), smrlab_scsi::Error>,
    ) -> Result<Option<Sense>, Error> {
        let refusal = match self.members.drives[drive].detached(self.tag, command) {
            Ok(()) => None,
            Err(error) => Some(error.sense().ok_or(error)?),
        };
        self.is_empty = false;
        match refusal {
            // NOT READY means that the power is failing, so the drive is not dropped.
            Some(sense) if sense.key == SenseKey::NOT_READY => {
                Err(smrlab_scsi::Error::Refused(sense).into())
            }
            refusal => Ok(refusal),
        }
    }

    /// Sends a command whose failure the task can recover from.
    pub fn attempt(
        &mut self,
        slot: Slot,
        command: impl FnOnce(&mut Client) -> Result<(), smrlab_scsi::Error>,
    ) -> Result<MemberReply, Error> {
        let Some(drive) = self.members.label.member_drives[slot.0] else {
            return Ok(MemberReply::Gone);
        };
        match self.send_to_drive(drive, command)? {
            None => Ok(MemberReply::Good),
            Some(sense) if sense.key == SenseKey::HARDWARE_ERROR => {
                self.assign(slot, None).map(|()| MemberReply::Gone)
            }
            Some(sense) => Ok(MemberReply::Refused(sense)),
        }
    }

    /// Sends a command whose failure leaves the drive stale, and drops the drive if it fails.
    /// Returns whether it succeeded.
    pub fn require(
        &mut self,
        slot: Slot,
        command: impl FnOnce(&mut Client) -> Result<(), smrlab_scsi::Error>,
    ) -> Result<bool, Error> {
        let reply = self.attempt(slot, command)?;
        if let MemberReply::Refused(_) = reply {
            self.assign(slot, None)?;
        }
        Ok(reply == MemberReply::Good)
    }

    pub fn write(&mut self, slot: Slot, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.require(slot, |drive| drive.write(start, data)).map(drop)
    }

    /// Fills or empties a slot. The labels say so before anything else is written, so that a stale
    /// drive is never trusted after a power cut.
    pub fn assign(&mut self, slot: Slot, drive: Option<usize>) -> Result<(), Error> {
        let label = &mut self.members.label;
        if std::mem::replace(&mut label.member_drives[slot.0], drive) == drive {
            return Ok(());
        }
        if drive.is_none() {
            tracing::warn!(slot = slot.0, "dropping a failed member of the array");
        }
        label.generation = label.generation.saturating_add(1);
        self.members.statistics.failed_drives += u64::from(drive.is_none());
        let sector = label.encode();
        let mut failed = Vec::new();
        for slot in self.members.layout.all_slots() {
            if let Some(drive) = self.members.label.member_drives[slot.0] {
                let refusal = self.send_to_drive(drive, |it| it.write_fua(Lba(0), &sector))?;
                failed.extend(refusal.map(|_| slot));
            }
        }
        failed.into_iter().try_for_each(|slot| self.assign(slot, None))
    }
}
