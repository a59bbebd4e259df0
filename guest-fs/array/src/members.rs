//! The array's drives: sending them commands, and dropping those that fail.

use smrlab_scsi::{Client, Sense, SenseKey, Tag};
use smrlab_units::Lba;

use crate::code::Code;
use crate::label::Label;
use crate::layout::{Slot, StripeLayout};
use crate::{Error, Statistics, Update};

pub(crate) struct Members {
    pub drives: Vec<Client>,
    label: Label,
    pub layout: StripeLayout,
    pub code: Code,
    pub statistics: Statistics,
}

/// How a member answered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    Good,
    /// The command failed, but the drive may still be of use.
    Refused(Sense),
    /// The slot has no drive, or has just lost it.
    Gone,
}

impl Members {
    pub fn new(drives: Vec<Client>, label: Label) -> Result<Self, Error> {
        let (layout, statistics) = (label.layout, Statistics::default());
        Ok(Self { drives, code: Code::new(&layout)?, label, layout, statistics })
    }

    pub fn update(&self) -> Update {
        self.label.update
    }

    pub fn roster(&self) -> &[Option<usize>] {
        &self.label.roster
    }

    pub fn has(&self, slot: Slot) -> bool {
        self.label.roster[slot.0].is_some()
    }

    pub fn check_redundancy(&self) -> Result<(), Error> {
        let failed = self.label.roster.iter().filter(|drive| drive.is_none()).count();
        let parities = self.layout.parities;
        if failed > parities { Err(Error::TooManyFailed { failed, parities }) } else { Ok(()) }
    }

    /// Every drive tells the same time.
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

    /// Sends to any drive, and gives its refusal if there is one.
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
            // The power is going, which is no fault of this drive.
            Some(sense) if sense.key == SenseKey::NOT_READY => {
                Err(smrlab_scsi::Error::Refused(sense).into())
            }
            refusal => Ok(refusal),
        }
    }

    /// For a command whose failure the task can make up for.
    pub fn attempt(
        &mut self,
        slot: Slot,
        command: impl FnOnce(&mut Client) -> Result<(), smrlab_scsi::Error>,
    ) -> Result<Answer, Error> {
        let Some(drive) = self.members.label.roster[slot.0] else { return Ok(Answer::Gone) };
        match self.send_to_drive(drive, command)? {
            None => Ok(Answer::Good),
            Some(sense) if sense.key == SenseKey::HARDWARE_ERROR => {
                self.assign(slot, None).map(|()| Answer::Gone)
            }
            Some(sense) => Ok(Answer::Refused(sense)),
        }
    }

    /// For a command whose failure leaves the drive stale, so that it has to go. Says whether it
    /// succeeded.
    pub fn require(
        &mut self,
        slot: Slot,
        command: impl FnOnce(&mut Client) -> Result<(), smrlab_scsi::Error>,
    ) -> Result<bool, Error> {
        let answer = self.attempt(slot, command)?;
        if let Answer::Refused(_) = answer {
            self.assign(slot, None)?;
        }
        Ok(answer == Answer::Good)
    }

    pub fn write(&mut self, slot: Slot, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.require(slot, |drive| drive.write(start, data)).map(drop)
    }

    /// Fills or empties a slot. The labels say so before anything else is written, so that a stale
    /// drive is never trusted after a power cut.
    pub fn assign(&mut self, slot: Slot, drive: Option<usize>) -> Result<(), Error> {
        let label = &mut self.members.label;
        if std::mem::replace(&mut label.roster[slot.0], drive) == drive {
            return Ok(());
        }
        label.generation = label.generation.saturating_add(1);
        self.members.statistics.failed_drives += u64::from(drive.is_none());
        let sector = label.encode();
        let mut failed = Vec::new();
        for slot in self.members.layout.all_slots() {
            if let Some(drive) = self.members.label.roster[slot.0] {
                let refusal = self.send_to_drive(drive, |it| it.write_fua(Lba(0), &sector))?;
                failed.extend(refusal.map(|_| slot));
            }
        }
        failed.into_iter().try_for_each(|slot| self.assign(slot, None))
    }
}
