//! Fault injection. `docs/faults.md` describes the faults.
//!
//! The injector sees each command before the device server does. It passes the command on, or
//! puts other calls to the layers below in its place. Those layers know nothing of it.

mod command_faults;
mod persistent_faults;
mod spec;
mod trigger;

use std::io;

use serde::{Deserialize, Serialize};
use smrlab_scsi::Command;
use smrlab_units::{Probability, Sectors, Seed, Time};

pub use spec::{Commands, Fault, FaultKind};

use crate::commands::Task;
use crate::store::{BlockStore, Failure};
use crate::{Counters, DriveConfig};
use trigger::{Access, ArmedFault};

/// Every command is compared with every armed fault, so their number is bounded.
pub(crate) const MAX_FAULTS: usize = 4096;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FaultError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl From<FaultError> for io::Error {
    fn from(error: FaultError) -> Self {
        match error {
            FaultError::Invalid(why) => Self::new(io::ErrorKind::InvalidInput, why),
            FaultError::Io(error) => error,
        }
    }
}

/// What has become of a fault.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FaultReport {
    pub fault: Fault,
    pub fired: u64,
    pub first_fired: Option<Time>,
    /// The commands that it was injected into, or that ran into its persistent damage.
    pub met: u64,
}

/// A hung command's reply is held back for this wall-clock time, or else until it is released.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Hang(pub Option<Time>);

/// What the faults that fired on a command ask of the drive set.
#[derive(Debug, Default)]
pub(crate) struct FaultOutcome {
    /// The drive stalls for this long before it starts on the command.
    pub stall: Time,
    pub hang: Option<Hang>,
    pub cuts_power: bool,
}

/// A command on its way through the injector, and the layers below that it is bound for.
pub(crate) struct Dispatch<'a, 'data> {
    pub command: Command,
    pub task: &'a mut Task<'data>,
    pub store: &'a mut BlockStore,
    /// Executes the command as a healthy drive would.
    pub execute: &'a mut dyn FnMut(&mut BlockStore, &mut Task<'data>) -> Result<(), Failure>,
    pub outcome: &'a mut FaultOutcome,
    pub now: Time,
}

impl Dispatch<'_, '_> {
    fn pass_on(&mut self) -> Result<(), Failure> {
        (self.execute)(self.store, self.task)
    }
}

/// A fault that fires on a command: its index in the list, and a seed for its random details.
#[derive(Clone, Copy)]
struct Firing {
    index: usize,
    kind: FaultKind,
    seed: Seed,
}

pub(crate) struct FaultInjector {
    faults: Vec<ArmedFault>,
    seed: Seed,
}

impl FaultInjector {
    /// Arms the faults of the drive's keys, which have been checked.
    pub fn new(config: &DriveConfig, seed: Seed) -> Self {
        let arm = |(number, fault)| ArmedFault::new(Clone::clone(fault), number, config, seed);
        Self { faults: config.inject.iter().enumerate().map(arm).collect(), seed }
    }

    pub fn len(&self) -> usize {
        self.faults.len()
    }

    pub fn is_empty(&self) -> bool {
        self.faults.is_empty()
    }

    /// The fault fires at the next [`FaultInjector::fire_due`] at the earliest.
    pub fn arm(&mut self, fault: Fault, config: &DriveConfig) -> Result<(), FaultError> {
        fault.check(config)?;
        if self.faults.len() >= MAX_FAULTS {
            return Err(FaultError::Invalid(format!("a drive takes at most {MAX_FAULTS} faults")));
        }
        self.faults.push(ArmedFault::new(fault, self.faults.len(), config, self.seed));
        Ok(())
    }

    pub fn note_mark(&mut self, mark: &str) {
        self.faults.iter_mut().for_each(|fault| fault.note_mark(mark));
    }

    pub fn note_power_cut(&mut self, store: &BlockStore) {
        self.faults.iter_mut().for_each(|fault| fault.note_power_cut(store.state()));
    }

    /// Fires the faults that wait for no command. Returns whether one of them cuts the power.
    pub fn fire_due(&mut self, store: &mut BlockStore, now: Time) -> io::Result<bool> {
        let mut cuts_power = false;
        for armed in self.faults.iter_mut().filter(|armed| armed.is_due(now)) {
            cuts_power |= armed.fault().fault == FaultKind::PowerCut;
            persistent_faults::persist(armed, store, armed.range(), now)?;
        }
        Ok(cuts_power)
    }

    /// Executes a command, with the faults that fire on it.
    pub fn dispatch(&mut self, mut dispatch: Dispatch<'_, '_>) -> Result<(), Failure> {
        if self.faults.is_empty() {
            return dispatch.pass_on();
        }
        let Some(access) = Access::of(dispatch.command) else {
            let result = dispatch.pass_on();
            self.note_rewrites(&dispatch);
            return result;
        };
        // Damage to sectors comes after a write, which would otherwise heal it at once.
        let (after, before): (Vec<_>, Vec<_>) =
            self.triggered_by(access, dispatch.now).partition(|firing| {
                firing.kind == FaultKind::NeighbourDamage
                    || firing.kind.damages_sectors() && access.written().is_some()
            });
        // At most one fault takes the command's place: a power cut, or else the first in the list.
        let mut replacement: Option<Firing> = None;
        for firing in before {
            let armed = &mut self.faults[firing.index];
            match firing.kind {
                FaultKind::Slow => {
                    dispatch.outcome.stall += armed.fault().delay.unwrap_or_default();
                    armed.note_firing(dispatch.now);
                }
                FaultKind::PowerCut => replacement = Some(firing),
                kind if kind.is_persistent() => self.persist(firing, access, &mut dispatch)?,
                _ => replacement = replacement.or(Some(firing)),
            }
        }
        self.faults.iter_mut().for_each(|armed| armed.note_access(access));
        let result = match replacement {
            Some(Firing { index, seed, .. }) => {
                command_faults::inject(&mut self.faults[index], seed, &mut dispatch)
            }
            None => dispatch.pass_on(),
        };
        self.note_rewrites(&dispatch);
        result?;
        Ok(after.into_iter().try_for_each(|firing| self.persist(firing, access, &mut dispatch))?)
    }

    /// Whether a fault has yet to fire that cuts the power, or that waits for no command.
    pub fn may_need_all_drives(&self) -> bool {
        let mut waiting = self.faults.iter().filter(|armed| armed.fired() == 0);
        waiting.any(|armed| armed.fault().fault == FaultKind::PowerCut || !armed.needs_a_command())
    }

    pub fn fired(&self) -> u64 {
        self.faults.iter().map(ArmedFault::fired).sum()
    }

    pub fn reports(&self) -> Vec<FaultReport> {
        self.faults.iter().map(ArmedFault::report).collect()
    }

    /// A sentence for each failure rate and each fault that no command has met.
    pub fn unmet(&self, config: &DriveConfig, counters: &Counters) -> Vec<String> {
        let weak = &config.weak_sectors;
        let in_regions = weak.weak_regions.iter().map(|region| region.soft_failure_rate);
        let soft = in_regions.fold(weak.soft_failure_rate, |a, b| if b > a { b } else { a });
        let rates = [
            ("soft_failure_rate", soft, counters.soft_failures),
            ("hard_failure_rate", weak.hard_failure_rate, counters.hard_failures),
        ];
        let rates = (rates.into_iter())
            .filter(|&(_, rate, failures)| rate > Probability::NEVER && failures == 0)
            .map(|(key, rate, _)| format!("`{key}` is {rate}, but no sector failed a read"));
        let faults = self.reports().into_iter().filter(|report| report.met == 0);
        let faults = faults.map(|FaultReport { fault, fired, .. }| match fired {
            0 => format!("{fault} was never triggered"),
            _ => format!("{fault} took effect, but no command met it"),
        });
        rates.chain(faults).collect()
    }

    fn triggered_by(&mut self, access: Access, now: Time) -> impl Iterator<Item = Firing> {
        self.faults.iter_mut().enumerate().filter_map(move |(index, armed)| {
            Some(Firing { index, kind: armed.fault().fault, seed: armed.trigger(access, now)? })
        })
    }

    fn persist(
        &mut self,
        firing: Firing,
        access: Access,
        dispatch: &mut Dispatch<'_, '_>,
    ) -> io::Result<()> {
        let armed = &mut self.faults[firing.index];
        persistent_faults::fire_on_command(armed, dispatch.store, access, firing.seed, dispatch.now)
    }

    fn note_rewrites(&mut self, dispatch: &Dispatch<'_, '_>) {
        for &extent in &dispatch.task.rewritten {
            let state = dispatch.store.state();
            self.faults.iter_mut().for_each(|armed| armed.note_rewrite(extent, state));
        }
    }
}

/// A seeded number of sectors below `limit`, or zero if that is zero.
fn below(limit: Sectors, seed: Seed) -> Sectors {
    Sectors(seed.0 % limit.0.max(1))
}
