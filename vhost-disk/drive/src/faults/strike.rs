//! What a fault does to the drive, and to the command that it fires on.

use std::io;

use serde::{Deserialize, Serialize};
use smrlab_mechanics::Work;
use smrlab_scsi::{Command, Sense};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Seed, Time};

use super::FaultKind;
use super::trigger::Access;
use crate::Drive;
use crate::commands::Job;
use crate::medium::state::{Defect, Edit, ZoneFailure, ZoneIndex, runs};

const DEFAULT_REACH: Bytes = Bytes::kib(64);

/// A hung command's reply is held back, for so long or until the drive set lets go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hold(pub Option<Time>);

/// What the faults that fired on a command ask of the drive set.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub stall: Time,
    pub hold: Option<Hold>,
    pub cuts_power: bool,
}

/// A fault that fires on a command: its place in the drive's list, and a seed for the details.
#[derive(Clone, Copy)]
struct Strike {
    index: usize,
    kind: FaultKind,
    seed: Seed,
}

impl Drive {
    /// Fires the faults that wait for no command. Gives whether one of them cuts the power.
    pub(crate) fn fire_due_faults(&mut self, now: Time) -> io::Result<bool> {
        let mut cuts_power = false;
        for index in 0..self.faults.len() {
            if self.faults[index].is_due(now) {
                cuts_power |= self.faults[index].fault.fault == FaultKind::PowerCut;
                self.leave_behind(index, self.faults[index].aim, now)?;
            }
        }
        Ok(cuts_power)
    }

    /// Carries out a command, and the faults that fire on it.
    pub(crate) fn dispatch_among_faults(
        &mut self,
        command: Command,
        job: &mut Job<'_>,
        now: Time,
        outcome: &mut Outcome,
    ) -> Result<(), Sense> {
        let Some(access) = Access::of(command).filter(|_| !self.faults.is_empty()) else {
            return self.dispatch(command, job);
        };
        let strikes: Vec<_> = (self.faults.iter_mut().enumerate())
            .filter_map(|(index, armed)| {
                Some(Strike { index, kind: armed.fault.fault, seed: armed.strikes(access, now)? })
            })
            .collect();
        // A write would heal what was spoilt before it.
        let (later, strikes): (Vec<_>, Vec<_>) = strikes.into_iter().partition(|strike| {
            strike.kind == FaultKind::NeighbourDamage
                || strike.kind.spoils_sectors() && access.written().is_some()
        });
        let mut spoiler: Option<Strike> = None;
        for strike in strikes {
            match strike.kind {
                FaultKind::Slow => {
                    outcome.stall += self.faults[strike.index].fault.delay.unwrap_or_default();
                    self.faults[strike.index].note_firing(now);
                }
                FaultKind::PowerCut => spoiler = Some(strike),
                kind if kind.lasts() => self.strike_medium(strike, access, now)?,
                _ => spoiler = spoiler.or(Some(strike)),
            }
        }
        self.faults.iter_mut().for_each(|armed| armed.watch(access));
        match spoiler {
            Some(strike) => self.spoil(strike, command, job, now, outcome)?,
            None => self.dispatch(command, job)?,
        }
        later.into_iter().try_for_each(|strike| self.strike_medium(strike, access, now))
    }

    /// A write or a discard of `extent` refreshes it, and removes the defects that can heal.
    pub(crate) fn heal(&mut self, extent: Extent) -> io::Result<()> {
        self.faults.iter_mut().for_each(|armed| armed.disturbed.remove(extent.range()));
        let defects = self.medium.state().defects(extent);
        let healed: Vec<_> =
            defects.filter(|(_, defect)| *defect != Defect::Ruined).map(|(run, _)| run).collect();
        if healed.is_empty() {
            return Ok(());
        }
        for armed in &mut self.faults {
            healed.iter().for_each(|run| armed.spoilt.remove(run.range()));
        }
        self.change_for_good(healed.into_iter().map(|run| Edit::Defect(run, None)).collect(), &[])
    }

    fn strike_medium(&mut self, strike: Strike, access: Access, now: Time) -> Result<(), Sense> {
        let armed = &self.faults[strike.index];
        let on_drive = access.extent().and_then(|it| it.intersection(self.config.whole()));
        let done = match (strike.kind, on_drive) {
            (FaultKind::NeighbourDamage, Some(written)) => self.disturb(strike.index, written, now),
            (kind, _) if !kind.spoils_sectors() => self.leave_behind(strike.index, None, now),
            _ if armed.aim.is_some() && armed.fault.rate.is_none() => {
                self.leave_behind(strike.index, armed.aim, now)
            }
            _ => {
                let touched = on_drive.and_then(|it| armed.within_aim(it)).or(armed.aim);
                let sector = |run: Extent| run.start + below(run.length, strike.seed);
                let one = touched.map(|run| Extent::new(sector(run), Sectors(1)));
                self.leave_behind(strike.index, one, now)
            }
        };
        done.map_err(|error| self.blame_host(error))
    }

    /// Makes a fault's lasting change. `sectors` are those that it spoils, if that is what it does.
    fn leave_behind(&mut self, index: usize, sectors: Option<Extent>, now: Time) -> io::Result<()> {
        let armed = &mut self.faults[index];
        armed.note_firing(now);
        let zone = ZoneIndex(armed.fault.zone.unwrap_or_default());
        let edits = match (armed.fault.fault, sectors) {
            (FaultKind::Dead, _) => vec![Edit::Die],
            (FaultKind::ReadOnly, _) => vec![Edit::Protect],
            (FaultKind::ReadOnlyZone, _) => vec![Edit::FailZone(zone, ZoneFailure::ReadOnly)],
            (FaultKind::OfflineZone, _) => vec![Edit::FailZone(zone, ZoneFailure::Offline)],
            (FaultKind::PowerCut, _) | (_, None) => return Ok(()),
            (kind, Some(sectors)) => {
                armed.spoilt.insert(sectors.range());
                let defect = match armed.fault.heals {
                    _ if kind == FaultKind::Corruption => Defect::Garbled,
                    Some(false) => Defect::Ruined,
                    _ => Defect::Unreadable,
                };
                // A lesser defect must not mend a greater one.
                let worse = self.medium.state().defects(sectors).filter(|(_, old)| *old > defect);
                let all = [(sectors, defect)].into_iter().chain(worse);
                all.map(|(run, defect)| Edit::Defect(run, Some(defect))).collect()
            }
        };
        if let (Some(Edit::FailZone(..)), Some(zones)) = (edits.first(), &mut self.zones) {
            zones.close(zone);
        }
        self.change_for_good(edits, &[])
    }

    /// A write wears the sectors on both sides of it.
    fn disturb(&mut self, index: usize, written: Extent, now: Time) -> io::Result<()> {
        let armed = &mut self.faults[index];
        let reach = armed.fault.reach.unwrap_or(DEFAULT_REACH);
        let reach = self.config.sector_size.sectors_holding(reach);
        let sides = [
            Extent::between(written.start - reach, written.start),
            Extent::new(written.end(), reach),
        ];
        let mut worn_out = Vec::new();
        for side in sides.into_iter().filter_map(|side| side.intersection(self.config.whole())) {
            let counts: Vec<_> = runs(&armed.disturbed, side, 0).collect();
            for (run, before) in counts {
                let count = before.saturating_add(1);
                armed.disturbed.insert(run.range(), count);
                worn_out.extend((Some(count) == armed.fault.rewrites).then_some(run));
            }
        }
        worn_out.into_iter().try_for_each(|run| self.leave_behind(index, Some(run), now))
    }

    fn spoil(
        &mut self,
        strike: Strike,
        command: Command,
        job: &mut Job<'_>,
        now: Time,
        outcome: &mut Outcome,
    ) -> Result<(), Sense> {
        let written = Access::of(command).and_then(Access::written);
        if !matches!(strike.kind, FaultKind::PowerCut | FaultKind::Hang) {
            // A command that would be refused anyway is refused, and spends no fault.
            if self.medium.state().dead {
                return self.dispatch(command, job);
            }
            written.map(|extent| self.check_write(extent)).transpose()?;
        }
        let armed = &mut self.faults[strike.index];
        armed.note_firing(now);
        match (strike.kind, command) {
            (FaultKind::Hang, _) => {
                outcome.stall += armed.fault.delay.unwrap_or_default();
                outcome.hold = Some(Hold(armed.fault.delay));
                Err(Sense::TIMED_OUT)
            }
            (FaultKind::PowerCut, _) => {
                outcome.cuts_power = true;
                self.interrupt(command, job, strike.seed);
                Err(Sense::NO_POWER)
            }
            (FaultKind::LyingFlush, _) => {
                self.counters.flushes += 1;
                Ok(())
            }
            (FaultKind::WriteError, _) => {
                let extent = written.unwrap_or_default();
                let bad = armed.within_aim(extent).unwrap_or(extent).start;
                if let Command::Write { force_unit_access, .. } = command {
                    self.write_start(job, extent, bad - extent.start, force_unit_access)?;
                }
                job.work = Work::Write { extent, force_unit_access: true };
                Err(Sense::WRITE_ERROR.at(bad))
            }
            (_, Command::Write { extent, force_unit_access }) => {
                self.write_astray(strike, job, extent, force_unit_access)
            }
            _ => self.dispatch(command, job),
        }
    }

    /// The power fails under the heads. Nobody hears the reply, so a refusal does not matter.
    fn interrupt(&mut self, command: Command, job: &mut Job<'_>, seed: Seed) {
        let _ = match command {
            _ if self.medium.state().dead => Ok(()),
            Command::Write { extent, .. } => {
                self.write_start(job, extent, below(extent.length + Sectors(1), seed), true)
            }
            Command::Composite { .. } => self.dispatch(command, job),
            _ => Ok(()),
        };
    }

    /// Writes only the first `length` of a write's sectors.
    fn write_start(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        length: Sectors,
        forced: bool,
    ) -> Result<(), Sense> {
        self.check_write(extent)?;
        self.write(job, Extent::new(extent.start, length), forced)
    }

    /// A write that is lost, torn or misdirected. The host is told that all went well.
    fn write_astray(
        &mut self,
        strike: Strike,
        job: &mut Job<'_>,
        extent: Extent,
        forced: bool,
    ) -> Result<(), Sense> {
        let permit = self.check_write(extent)?;
        let data = job.sent(permit.size)?;
        let asked = self.counters;
        let kept = match strike.kind {
            FaultKind::TornWrite => Sectors(1) + below(extent.length - Sectors(1), strike.seed),
            _ => Sectors(0),
        };
        let start = &data[..self.config.sector_size.bytes_in(kept).as_usize()];
        if permit.is_sequential() {
            // The pointer moves all the same, or the next write would give the fault away.
            let mut padded = start.to_vec();
            padded.resize(data.len(), 0);
            self.put(permit, Some(&padded), forced)?;
        } else if kept > Sectors(0) {
            self.put(self.check_write(Extent::new(extent.start, kept))?, Some(start), forced)?;
        }
        if strike.kind == FaultKind::MisdirectedWrite {
            let elsewhere = Extent::new(self.wrong_place(strike, extent), extent.length);
            self.put(permit.moved_to(elsewhere), Some(&data), forced)?;
        }
        self.counters.writes = asked.writes + 1;
        self.counters.bytes_written = asked.bytes_written + permit.size;
        job.work = Work::Write { extent, force_unit_access: forced };
        Ok(())
    }

    fn wrong_place(&self, strike: Strike, extent: Extent) -> Lba {
        let last_start = self.config.capacity - extent.length;
        let drawn = || {
            let onward = Sectors(1) + below(last_start, strike.seed);
            Sectors((extent.start.0 + onward.0) % (last_start.0 + 1))
        };
        let to = self.faults[strike.index].fault.to;
        Lba(0)
            + to.map_or_else(drawn, |to| self.config.sector_size.sectors_within(to).min(last_start))
    }
}

fn below(limit: Sectors, seed: Seed) -> Sectors {
    Sectors(seed.0 % limit.0.max(1))
}
