//! One temporary drive's pass over a trace.

use std::io;

use indexmap::IndexMap;
use smrlab_drive::{Cliff, Drive, DriveConfig, DriveHandle, DriveSet};
use smrlab_scsi::Client;
use smrlab_steps::{Blame, Figures, Host, Replay, ReplayWatcher, Runner, ServedRequest, Step};
use smrlab_units::{Seed, Time};

use super::history::History;
use super::outlook::{Effort, Outlook};
use crate::commands::drive::{blame, drive_metrics};
use crate::exit::{Error, Result};

/// Ends a pass in which the requests are no longer served, as after a fault of the drive.
const MAX_UNSERVED: u64 = 10_000_000;

pub type Metrics = IndexMap<&'static str, f64>;

struct OneDrive(DriveHandle);

impl Host for OneDrive {
    fn drives(&self) -> Vec<String> {
        vec!["main".to_owned()]
    }

    fn connect(&mut self, _drive: usize) -> io::Result<Client> {
        Client::connect(self.0.clone()).map_err(io::Error::other)
    }
}

/// How far a pass goes beyond the end of the trace.
pub enum Course {
    /// Nowhere, and it keeps no history, which is the quickest.
    Unwatched,
    /// As far as the verdict needs.
    Judged(Outlook),
    /// As far as another pass went. That one reached the cliff after `cliff` requests.
    Following { repeated: u64, cliff: Option<u64> },
}

impl Course {
    pub const ONCE: Self = Self::Following { repeated: 0, cliff: None };

    pub fn judged(effort: Effort, drive: &DriveConfig) -> Self {
        Self::Judged(Outlook::new(effort, drive.sector_size.bytes_in(drive.capacity)))
    }

    pub fn following(pass: &Pass) -> Self {
        let cliff = pass.history.at_cliff().map(|totals| totals.requests);
        Self::Following { repeated: pass.repeated, cliff }
    }
}

/// The state of a drive at some point of its pass.
#[derive(Default)]
pub struct Snapshot {
    pub metrics: Metrics,
    pub time: Time,
    pub cliff: Option<Cliff>,
    /// `None` if the drive has no persistent cache.
    pub cache_peak_percent: Option<f64>,
}

impl Snapshot {
    fn of(drive: &DriveHandle, figures: &Figures) -> Self {
        let metrics = figures.metrics().into_iter().chain(drive_metrics(drive.drive_set()));
        Self {
            metrics: metrics.collect(),
            time: drive.counters().model_time,
            cliff: drive.cliff(),
            cache_peak_percent: drive.cache_fill().map(|fill| fill.peak_percent()),
        }
    }

    pub fn get(&self, metric: &str) -> Option<f64> {
        self.metrics.get(metric).copied()
    }
}

pub struct Pass {
    pub drive: DriveHandle,
    pub course: Course,
    pub history: History,
    /// At the end of the trace, and at the end of the pass.
    pub once: Snapshot,
    pub last: Snapshot,
    pub notes: Vec<String>,
    /// How many requests were sent after the end of the trace.
    repeated: u64,
}

impl Pass {
    pub fn run(replay: &Replay, config: DriveConfig, seed: Seed, course: Course) -> Result<Self> {
        let drive = DriveSet::new(vec![Drive::temporary(config, seed).map_err(blame)?]).drive(0);
        let (mut runner, mut host) = (Runner::new(seed), OneDrive(drive.clone()));
        let (history, once, last, notes, repeated) = Default::default();
        let mut pass = Self { drive, course, history, once, last, notes, repeated };
        let outcome = if let Course::Unwatched = pass.course {
            let outcome = runner.run(&Step::Replay(replay.clone()), &mut host);
            pass.played_once(&outcome.figures);
            outcome
        } else {
            runner.replay(replay, &mut host, &mut pass)
        };
        if let Some(error) = pass.drive.drive_set().take_host_error() {
            return Err(error.into());
        }
        match outcome.error {
            Some(error) if error.blame == Blame::Input => Err(Error::bad_input(error)),
            Some(error) => Err(error.into()),
            None => {
                let last = Snapshot::of(&pass.drive, &outcome.figures);
                Ok(Self { last, notes: outcome.notes, ..pass })
            }
        }
    }

    pub fn kind(&self) -> &'static str {
        self.drive.config().kind().name()
    }

    pub fn has_failures(&self) -> bool {
        self.last.get("work.errors") > Some(0.0)
    }
}

impl ReplayWatcher for Pass {
    fn served(&mut self, request: &ServedRequest) {
        let is_past_cliff = match self.course {
            Course::Following { cliff, .. } => cliff == Some(self.history.totals.requests),
            _ => self.drive.cliff().is_some(),
        };
        if is_past_cliff {
            self.history.mark_cliff();
        }
        let fill = self.drive.cache_fill();
        if let (Some(fill), Course::Judged(outlook)) = (fill, &mut self.course) {
            outlook.observe([fill.entries_percent(), fill.bytes_percent()]);
        }
        self.history.add(request, fill.map_or(0.0, |fill| fill.percent()));
    }

    fn played_once(&mut self, figures: &Figures) {
        self.once = Snapshot::of(&self.drive, figures);
    }

    fn wants_more(&mut self, starts_lap: bool) -> bool {
        let wants_more = match (&mut self.course, self.history.after_cliff()) {
            (Course::Unwatched, _) => false,
            (Course::Following { repeated, .. }, _) => self.repeated < *repeated,
            // Requests that fail add nothing to the history, so it would never be long enough.
            _ if self.once.get("work.errors") > Some(0.0) => false,
            _ if self.repeated > 2 * self.history.totals.requests + MAX_UNSERVED => false,
            (Course::Judged(outlook), Some((after, _))) => {
                outlook.continues_after_cliff(&after, starts_lap)
            }
            (Course::Judged(outlook), None) => {
                !starts_lap || outlook.continues(self.history.totals)
            }
        };
        self.repeated += u64::from(wants_more);
        wants_more
    }
}
