//! The states that a power cut can leave, without cutting the power again for each.

mod journal;
mod rules;
mod search;

use std::sync::Arc;
use std::{fmt, io};

use serde::Serialize;
use smrlab_units::{Extent, Sectors, Seed, Time};

pub(crate) use journal::{Choice, Journal};

use crate::DriveSet;
use crate::recording::Control;
use journal::Change;
use search::Search;

/// The states that a power cut could have left a watched drive set in.
///
/// While this exists, the set's handles reach the state that was loaded last. Dropping it brings
/// back the real drives, with their counters, marks and clock.
pub struct Crashes {
    drive_set: DriveSet,
    journal: Arc<Journal>,
}

/// The drives after one power cut.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CrashState {
    /// When the first change arrived that is not before the cut, or when the watch ended.
    pub time: Time,
    /// The marks made before the cut, those from before the watch included.
    pub marks: Vec<String>,
    /// How many changes the drives had taken since the watch began.
    pub changes: usize,
    pub lost: Vec<LostWrite>,
    #[serde(skip)]
    choice: Choice,
}

/// A write or a discard that did not reach the medium, or not all of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LostWrite {
    /// Counted from 1 among the changes since the watch began.
    pub number: usize,
    pub drive: usize,
    pub extent: Extent,
    pub is_discard: bool,
    /// The sectors at its start that did arrive. A composite operation is left unreadable instead.
    pub torn_after: Option<Sectors>,
    /// The last mark before it.
    pub after_mark: Option<String>,
}

impl fmt::Display for LostWrite {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (number, Extent { start, length }) = (self.number, self.extent);
        let what = if self.is_discard { "discard" } else { "write" };
        let plural = if length == Sectors(1) { "" } else { "s" };
        write!(formatter, "{what} {number}, of {length} sector{plural} at {start}")?;
        match self.torn_after {
            Some(Sectors(0)) => write!(formatter, ", left unreadable")?,
            Some(kept) => write!(formatter, ", torn after {kept}")?,
            None => {}
        }
        self.after_mark.as_ref().map_or(Ok(()), |mark| write!(formatter, ", after mark `{mark}`"))
    }
}

impl Crashes {
    pub(crate) fn new(drive_set: DriveSet, journal: Arc<Journal>) -> Self {
        Self { drive_set, journal }
    }

    /// States that the drives' promises allow, those most likely to show a bug first. No two hold the same set of
    /// writes.
    pub fn states(&self, seed: Seed) -> impl Iterator<Item = CrashState> {
        Search::new(&self.journal, seed).map(|choice| self.describe(choice))
    }

    /// The state in which the power fails at `time`, and everything that is not durable is lost.
    pub fn state_at(&self, time: Time) -> CrashState {
        let cut = self.journal.entries.partition_point(|entry| entry.at <= time);
        let choice = Choice { cut, lost: self.journal.at_risk(cut), torn: None };
        CrashState { time, ..self.describe(choice) }
    }

    /// Replaces the drives with new ones, which hold `state` and have just been switched on.
    pub fn load(&self, state: &CrashState) -> io::Result<()> {
        self.drive_set.control(Control::Load(state.choice.clone())).map_err(io::Error::from)
    }

    /// Restores lost writes for as long as the state still fails. `fails` has to load the state
    /// that it is given. Restoring any one more write would make the result pass.
    pub fn shrink<E>(
        &self,
        state: &CrashState,
        mut fails: impl FnMut(&CrashState) -> Result<bool, E>,
    ) -> Result<CrashState, E> {
        let mut best = state.choice.clone();
        // A state from `state_at` has a time of its own.
        let describe = |choice: Choice| match choice.cut == state.choice.cut {
            true => CrashState { time: state.time, ..self.describe(choice) },
            false => self.describe(choice),
        };
        let mut attempt = |best: &mut Choice, candidate: Choice| {
            let is_better = candidate != *best && fails(&describe(candidate.clone()))?;
            if is_better {
                *best = candidate;
            }
            Ok(is_better)
        };
        if best.torn.is_some() {
            let untorn = Choice { torn: None, ..best.clone() };
            attempt(&mut best, untorn)?;
        }
        let earlier = self.journal.earliest(best.clone());
        attempt(&mut best, earlier)?;
        let mut size = best.lost.len();
        while size > 0 {
            let (mut at, mut has_shrunk) = (0, false);
            while at < best.lost.len() {
                let part = &best.lost[at..best.lost.len().min(at + size)];
                let lost = self.journal.keeping(&best.lost, |it| part.binary_search(&it).is_ok());
                let torn = best.torn.filter(|(it, _)| *it == best.cut || lost.contains(it));
                let candidate = Choice { cut: best.cut, lost, torn };
                match attempt(&mut best, candidate)? {
                    true => has_shrunk = true,
                    false => at += size,
                }
            }
            size = if size == 1 { has_shrunk.into() } else { size.div_ceil(2) };
        }
        Ok(describe(best))
    }

    fn describe(&self, choice: Choice) -> CrashState {
        let Journal { entries, marks, ended, .. } = &*self.journal;
        let torn_at_cut = choice.torn.is_some_and(|(index, _)| index == choice.cut);
        let (mut changes, mut lost) = (0, Vec::new());
        for (index, entry) in entries.iter().enumerate().take(choice.cut + usize::from(torn_at_cut))
        {
            changes += usize::from(entry.change.is_some());
            let (extent, is_discard) = match entry.change {
                _ if index < choice.cut && choice.lost.binary_search(&index).is_err() => continue,
                Some(Change::Write { write, .. }) => (write.extent, false),
                Some(Change::Discard(extent)) => (extent, true),
                _ => continue,
            };
            let earlier = &marks[..marks.partition_point(|(mark, _)| *mark < index)];
            lost.push(LostWrite {
                number: changes,
                drive: entry.drive,
                extent,
                is_discard,
                torn_after: choice.torn.filter(|(torn, _)| *torn == index).map(|(_, kept)| kept),
                after_mark: earlier.last().map(|(_, name)| name.clone()),
            });
        }
        CrashState {
            time: entries.get(choice.cut).map(|entry| entry.at).or(*ended).unwrap_or_default(),
            marks: self.journal.marks_before(&choice),
            changes,
            lost,
            choice,
        }
    }
}

impl Drop for Crashes {
    fn drop(&mut self) {
        self.drive_set.control_infallibly(Control::Resume);
    }
}
