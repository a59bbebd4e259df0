//! When a fault fires.

use std::collections::BTreeMap;

use rangemap::{RangeMap, RangeSet};
use smrlab_scsi::Command;
use smrlab_units::{Extent, Lba, Sectors, Seed, Time};

use super::{Commands, Fault, FaultKind, FaultReport};
use crate::DriveConfig;

/// What a command does, as far as faults care.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read(Extent),
    /// WRITE itself, the only command whose data can go astray.
    Write(Extent),
    /// Any other command that stores data.
    Combine(Extent),
    Flush,
}

impl Access {
    pub fn of(command: Command) -> Option<Self> {
        let access = match command {
            Command::Read { extent, .. }
            | Command::ReadNoRetry { extent }
            | Command::Verify { extent, .. }
            | Command::XdWrite { extent, disable_write: true, .. } => Self::Read(extent),
            Command::Write { extent, .. } => Self::Write(extent),
            Command::WriteSame { extent, .. }
            | Command::Composite { extent, .. }
            | Command::XdWrite { extent, .. }
            | Command::XpWrite { extent, .. } => Self::Combine(extent),
            Command::Flush { .. } => Self::Flush,
            _ => return None,
        };
        Some(access).filter(|access| !access.extent().is_some_and(Extent::is_empty))
    }

    pub fn extent(self) -> Option<Extent> {
        match self {
            Self::Read(extent) | Self::Write(extent) | Self::Combine(extent) => Some(extent),
            Self::Flush => None,
        }
    }

    pub fn written(self) -> Option<Extent> {
        self.extent().filter(|_| self.is_among(Commands::Writes))
    }

    fn is_among(self, commands: Commands) -> bool {
        match self {
            _ if commands == Commands::All => true,
            Self::Read(_) => commands == Commands::Reads,
            Self::Write(_) | Self::Combine(_) => commands == Commands::Writes,
            Self::Flush => commands == Commands::Flushes,
        }
    }
}

/// A fault that has been injected, and how far it has come.
#[derive(Debug, Clone)]
pub(crate) struct Armed {
    pub(super) fault: Fault,
    pub(super) aim: Option<Extent>,
    seed: Seed,
    awaits_mark: bool,
    /// The commands that have counted so far.
    counted: u64,
    /// How often a draw was made for a command that starts at this sector.
    draws: BTreeMap<Lba, u64>,
    fired: u64,
    first_fired: Option<Time>,
    /// The sectors that it has spoilt, and that no write has healed.
    pub(super) spoilt: RangeSet<Lba>,
    /// The commands that ran into what it left behind.
    met: u64,
    /// The writes nearby since each sector's own last write.
    pub(super) disturbed: RangeMap<Lba, u32>,
}

impl Armed {
    /// `fault` has been checked, and is the drive's `number`th.
    pub fn new(fault: Fault, number: usize, drive: &DriveConfig, seed: Seed) -> Self {
        Self {
            awaits_mark: fault.at_mark.is_some(),
            aim: fault.aim(drive).unwrap_or_default(),
            fault,
            seed: seed.named("fault").with(number as u64),
            counted: 0,
            draws: BTreeMap::new(),
            fired: 0,
            first_fired: None,
            spoilt: RangeSet::new(),
            met: 0,
            disturbed: RangeMap::new(),
        }
    }

    pub(super) fn hear_mark(&mut self, mark: &str) {
        self.awaits_mark &= self.fault.at_mark.as_deref() != Some(mark);
    }

    /// Whether it fires now, with no command.
    pub(super) fn is_due(&self, now: Time) -> bool {
        !self.needs_a_command() && self.is_live(now)
    }

    /// Counts the command, and gives a seed for the details if the fault fires on it.
    pub(super) fn strikes(&mut self, access: Access, now: Time) -> Option<Seed> {
        if !(self.needs_a_command() && self.is_live(now) && self.counts(access)) {
            return None;
        }
        self.counted += 1;
        if self.counted < self.fault.at_command.unwrap_or(1) {
            return None;
        }
        // Keyed by the sector and the attempt, so that the order of commands does not matter.
        let start = access.extent().unwrap_or_default().start;
        let Some(rate) = self.fault.rate else { return Some(self.seed.with(start.0)) };
        let attempt = self.draws.entry(start).or_default();
        *attempt += 1;
        let draw = self.seed.with(start.0).with(*attempt);
        draw.happens(rate).then(|| draw.named("details"))
    }

    pub(super) fn note_firing(&mut self, now: Time) {
        self.fired += 1;
        self.first_fired.get_or_insert(now);
    }

    pub fn fired(&self) -> u64 {
        self.fired
    }

    /// Notes a command that runs into what the fault left behind.
    pub(super) fn watch(&mut self, access: Access) {
        let touches = |aim: Extent| access.extent().and_then(|it| it.intersection(aim)).is_some();
        let writes = access.written().is_some();
        let meets = match self.fault.fault {
            _ if self.fired == 0 => false,
            FaultKind::Dead => true,
            FaultKind::ReadOnly => writes,
            FaultKind::OfflineZone => self.aim.is_some_and(touches),
            FaultKind::ReadOnlyZone => writes && self.aim.is_some_and(touches),
            _ => match access {
                Access::Read(read) | Access::Combine(read) => self.spoilt.overlaps(&read.range()),
                _ => false,
            },
        };
        self.met += u64::from(meets);
    }

    pub(super) fn report(&self) -> FaultReport {
        let kind = self.fault.fault;
        let lies_in_wait =
            kind.lasts() && kind != FaultKind::PowerCut || kind == FaultKind::NeighbourDamage;
        FaultReport {
            fault: self.fault.clone(),
            fired: self.fired,
            first_fired: self.first_fired,
            met: if lies_in_wait { self.met } else { self.fired },
        }
    }

    /// The part of a command's sectors that the fault is aimed at.
    pub(super) fn within_aim(&self, extent: Extent) -> Option<Extent> {
        extent.intersection(self.aim.unwrap_or(extent))
    }

    fn needs_a_command(&self) -> bool {
        let Fault { fault, commands, at_command, rate, .. } = &self.fault;
        !fault.lasts() || commands.is_some() || at_command.is_some() || rate.is_some()
    }

    fn is_live(&self, now: Time) -> bool {
        let Fault { fault, at_command, rate, times, at_time, .. } = self.fault;
        let repeats = match rate {
            Some(_) => !fault.lasts() || fault.spoils_sectors(),
            None => !fault.lasts() && at_command.is_none(),
        };
        let usual = if repeats { u64::MAX } else { 1 };
        let most = times.filter(|_| self.needs_a_command()).unwrap_or(usual);
        !self.awaits_mark && now >= at_time.unwrap_or_default() && self.fired < most
    }

    fn counts(&self, access: Access) -> bool {
        let can_act = match (self.fault.fault, access) {
            // A single sector is written whole or not at all.
            (FaultKind::TornWrite, Access::Write(extent)) => extent.length > Sectors(1),
            (FaultKind::LostWrite | FaultKind::MisdirectedWrite, Access::Write(_)) => true,
            (FaultKind::TornWrite | FaultKind::LostWrite | FaultKind::MisdirectedWrite, _) => false,
            _ => true,
        };
        let is_aimed_at = match access.extent() {
            Some(extent) => self.within_aim(extent).is_some(),
            None => self.fault.commands() == Commands::Flushes || self.aim.is_none(),
        };
        can_act && is_aimed_at && access.is_among(self.fault.commands())
    }
}
