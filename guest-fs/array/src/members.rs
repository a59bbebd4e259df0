//! The array's drives: sending them commands, and dropping those that fail.

use smrlab_scsi::{Client, Sense, SenseKey, Tag};
use smrlab_units::Lba;

use crate::code::StripeCode;
use crate::label::Label;
use crate::layout::{Slot, StripeLayout};
use crate::{Error, Statistics, Update};

/// How often in a row a dropped drive is offered the label that says so.
const TRIES_TO_TELL: usize = 3;

pub(crate) struct Members {
    pub drives: Vec<Client>,
    label: Label,
    pub layout: StripeLayout,
    pub code: StripeCode,
    pub statistics: Statistics,
    /// The dropped drives whose own labels still list them.
    pub untold: Vec<usize>,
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
        Ok(Self {
            drives,
            code: StripeCode::new(&layout)?,
            label,
            layout,
            statistics,
            untold: Vec::new(),
        })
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
        let old = std::mem::replace(&mut label.member_drives[slot.0], drive);
        if old == drive {
            return Ok(());
        }
        self.members.untold.extend(old);
        self.members.untold.retain(|&untold| Some(untold) != drive);
        if drive.is_none() {
            tracing::warn!(slot = slot.0, "dropping a failed member of the array");
        }
        label.generation = label.generation.saturating_add(1);
        self.members.statistics.failed_drives += u64::from(drive.is_none());
        let label = label.clone();
        let mut failed = Vec::new();
        for slot in self.members.layout.all_slots() {
            if let Some(drive) = self.members.label.member_drives[slot.0] {
                let refusal = self.send_to_drive(drive, |it| label.write_to(it))?;
                failed.extend(refusal.map(|_| slot));
            }
        }
        failed.into_iter().try_for_each(|slot| self.assign(slot, None))?;
        self.tell_dropped_drives()
    }

    /// Gives the label to the dropped drives too, for the day that no member's can be read.
    pub fn tell_dropped_drives(&mut self) -> Result<(), Error> {
        for _ in 0..TRIES_TO_TELL {
            for drive in std::mem::take(&mut self.members.untold) {
                let label = self.members.label.clone();
                let refusal = self.send_to_drive(drive, |it| label.write_to(it))?;
                let may_pass = refusal.is_some_and(|sense| sense.key == SenseKey::MEDIUM_ERROR);
                self.members.untold.extend(may_pass.then_some(drive));
            }
        }
        Ok(())
    }
}
