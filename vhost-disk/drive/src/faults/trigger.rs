//! When a fault fires.

use std::collections::BTreeMap;

use rangemap::{RangeMap, RangeSet};
use smrlab_scsi::Command;
use smrlab_units::{Extent, Lba, Sectors, Seed, Time};

use super::{Commands, Fault, FaultKind, FaultReport};
use crate::DriveConfig;
use crate::state::{MediumState, runs};

/// What a command does, as far as faults care.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    Read(Extent),
    /// WRITE itself, the only command that can be lost, torn or misdirected.
    Write(Extent),
    /// Any other command that stores data.
    OtherWrite(Extent),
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
            | Command::XpWrite { extent, .. } => Self::OtherWrite(extent),
            Command::Flush { .. } => Self::Flush,
            _ => return None,
        };
        Some(access).filter(|access| !access.extent().is_some_and(Extent::is_empty))
    }

    pub fn extent(self) -> Option<Extent> {
        match self {
            Self::Read(extent) | Self::Write(extent) | Self::OtherWrite(extent) => Some(extent),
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
            Self::Write(_) | Self::OtherWrite(_) => commands == Commands::Writes,
            Self::Flush => commands == Commands::Flushes,
        }
    }
}

/// An armed fault, with the progress of its triggers and the damage that it has done.
#[derive(Debug, Clone)]
pub(super) struct ArmedFault {
    fault: Fault,
    range: Option<Extent>,
    seed: Seed,
    awaits_mark: bool,
    /// The commands that have counted so far.
    counted: u64,
    /// How often a draw was made for a command that starts at this sector.
    draws: BTreeMap<Lba, u64>,
    fired: u64,
    first_fired: Option<Time>,
    /// The sectors that it has damaged, and that no write has healed.
    damaged: RangeSet<Lba>,
    /// Those that writes have healed since the last power cut.
    healed: RangeSet<Lba>,
    /// The commands that ran into its persistent damage.
    met: u64,
    /// The writes nearby since each sector's own last write.
    disturbed: RangeMap<Lba, u32>,
}

impl ArmedFault {
    /// `fault` has been checked, and is the drive's `number`th.
    pub fn new(fault: Fault, number: usize, drive: &DriveConfig, seed: Seed) -> Self {
        Self {
            awaits_mark: fault.at_mark.is_some(),
            range: fault.range(drive).unwrap_or_default(),
            fault,
            seed: seed.named("fault").with(number as u64),
            counted: 0,
            draws: BTreeMap::new(),
            fired: 0,
            first_fired: None,
            damaged: RangeSet::new(),
            healed: RangeSet::new(),
            met: 0,
            disturbed: RangeMap::new(),
        }
    }

    pub fn fault(&self) -> &Fault {
        &self.fault
    }

    /// The sectors that it applies to, or `None` for the whole drive.
    pub fn range(&self) -> Option<Extent> {
        self.range
    }

    pub fn note_damage(&mut self, sectors: Extent) {
        self.damaged.insert(sectors.range());
    }

    /// `extent` was written or unmapped. Only the defects that `state` still has are left in it.
    pub fn note_rewrite(&mut self, extent: Extent, state: &MediumState) {
        self.disturbed.remove(extent.range());
        if self.damaged.overlaps(&extent.range()) {
            let left: RangeSet<_> = state.defects(extent).map(|(run, _)| run.range()).collect();
            let sound = left.gaps(&extent.range()).collect();
            for healed in self.damaged.intersection(&sound).collect::<Vec<_>>() {
                self.damaged.remove(healed.clone());
                self.healed.insert(healed);
            }
        }
    }

    /// The damage is back wherever the cut has lost the write that healed it.
    pub fn note_power_cut(&mut self, state: &MediumState) {
        for healed in std::mem::take(&mut self.healed) {
            self.damaged.extend(state.defects(healed.into()).map(|(run, _)| run.range()));
        }
    }

    /// Counts a write near `sectors`, and returns the runs that this one has worn out.
    pub fn disturb(&mut self, sectors: Extent) -> Vec<Extent> {
        let mut worn_out = Vec::new();
        for (run, before) in runs(&self.disturbed, sectors, 0).collect::<Vec<_>>() {
            let count = before.saturating_add(1);
            self.disturbed.insert(run.range(), count);
            worn_out.extend((Some(count) == self.fault.rewrites).then_some(run));
        }
        worn_out
    }

    pub fn note_mark(&mut self, mark: &str) {
        self.awaits_mark &= self.fault.at_mark.as_deref() != Some(mark);
    }

    /// Whether it fires now, with no command.
    pub fn is_due(&self, now: Time) -> bool {
        !self.needs_a_command() && self.can_fire(now)
    }

    /// Counts the command, and returns a seed for the details if the fault fires on it.
    pub fn trigger(&mut self, access: Access, now: Time) -> Option<Seed> {
        if !(self.needs_a_command() && self.can_fire(now) && self.counts(access)) {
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

    pub fn note_firing(&mut self, now: Time) {
        tracing::debug!(fault = %self.fault, at = %now, "a fault fires");
        self.fired += 1;
        self.first_fired.get_or_insert(now);
    }

    pub fn fired(&self) -> u64 {
        self.fired
    }

    /// Counts a command that runs into the fault's persistent damage.
    pub fn note_access(&mut self, access: Access) {
        let touches =
            |range: Extent| access.extent().and_then(|it| it.intersection(range)).is_some();
        let writes = access.written().is_some();
        let meets = match self.fault.fault {
            _ if self.fired == 0 => false,
            FaultKind::Dead => true,
            FaultKind::ReadOnly => writes,
            FaultKind::OfflineZone => self.range.is_some_and(touches),
            FaultKind::ReadOnlyZone => writes && self.range.is_some_and(touches),
            _ => match access {
                Access::Read(read) | Access::OtherWrite(read) => {
                    self.damaged.overlaps(&read.range())
                }
                _ => false,
            },
        };
        self.met += u64::from(meets);
    }

    pub fn report(&self) -> FaultReport {
        let kind = self.fault.fault;
        let outlasts_firing = kind.is_persistent() && kind != FaultKind::PowerCut
            || kind == FaultKind::NeighbourDamage;
        FaultReport {
            fault: self.fault.clone(),
            fired: self.fired,
            first_fired: self.first_fired,
            met: if outlasts_firing { self.met } else { self.fired },
        }
    }

    /// The part of a command's sectors that lies in the fault's range.
    pub fn within_range(&self, extent: Extent) -> Option<Extent> {
        extent.intersection(self.range.unwrap_or(extent))
    }

    pub fn needs_a_command(&self) -> bool {
        let Fault { fault, commands, at_command, rate, .. } = &self.fault;
        !fault.is_persistent() || commands.is_some() || at_command.is_some() || rate.is_some()
    }

    fn can_fire(&self, now: Time) -> bool {
        let Fault { fault, at_command, rate, times, at_time, .. } = self.fault;
        let repeats = match rate {
            Some(_) => !fault.is_persistent() || fault.damages_sectors(),
            None => !fault.is_persistent() && at_command.is_none(),
        };
        let usual = if repeats { u64::MAX } else { 1 };
        let limit = times.filter(|_| self.needs_a_command()).unwrap_or(usual);
        !self.awaits_mark && now >= at_time.unwrap_or_default() && self.fired < limit
    }

    fn counts(&self, access: Access) -> bool {
        let can_act = match (self.fault.fault, access) {
            // A single sector is written whole or not at all.
            (FaultKind::TornWrite, Access::Write(extent)) => extent.length > Sectors(1),
            (FaultKind::LostWrite | FaultKind::MisdirectedWrite, Access::Write(_)) => true,
            (FaultKind::TornWrite | FaultKind::LostWrite | FaultKind::MisdirectedWrite, _) => false,
            _ => true,
        };
        let is_in_range = match access.extent() {
            Some(extent) => self.within_range(extent).is_some(),
            None => self.fault.commands() == Commands::Flushes || self.range.is_none(),
        };
        can_act && is_in_range && access.is_among(self.fault.commands())
    }
}
