//! Where a reader puts what it has read.

use std::collections::VecDeque;

use indexmap::{IndexMap, IndexSet};

use crate::TraceRequest;

/// Bounds the notes of a file in which every line has a new problem.
const MAX_TALLIES: usize = 32;

pub(crate) const LOST_EVENTS: &str = "Events that the capture lost, so that the counts are too low";
pub(crate) const OTHER_EVENTS: &str = "Lines of other events, left out";
pub(crate) const OTHER_COMMANDS: &str = "Commands that read and write no sectors, left out";

#[derive(Debug, Default)]
pub(crate) struct Sink {
    pub requests: VecDeque<TraceRequest>,
    pub devices: IndexSet<String>,
    pub notes: Vec<String>,
    /// The only device that the user wants.
    pub wanted_device: Option<String>,
    tallies: IndexMap<String, u64>,
}

impl Sink {
    pub fn device(&mut self, name: &str) -> usize {
        // Most traces have one device, and comparing is quicker than hashing.
        if self.devices.first().is_some_and(|first| first == name) {
            return 0;
        }
        self.devices.get_index_of(name).unwrap_or_else(|| self.devices.insert_full(name.into()).0)
    }

    pub fn push(&mut self, device: &str, request: TraceRequest) {
        let device = self.device(device);
        self.requests.push_back(TraceRequest { device, ..request });
    }

    /// Whether the user named `device`: in full, as `MAJOR:MINOR`, or by the disk's number without
    /// the host name before it. `None` if the user named no device.
    pub fn is_wanted(&self, device: &str) -> Option<bool> {
        let wanted = self.wanted_device.as_deref()?;
        Some(
            device == wanted
                || device.split(',').eq(wanted.split(':'))
                || wanted.strip_prefix("/dev/") == Some(device)
                || device.rsplit_once('_').is_some_and(|(_, disk)| disk == wanted),
        )
    }

    /// Counts something that was left out or assumed, for a note at the end.
    pub fn tally(&mut self, what: &str, count: u64) {
        if let Some(sum) = self.tallies.get_mut(what) {
            *sum = sum.saturating_add(count);
        } else if count > 0 {
            let what = if self.tallies.len() < MAX_TALLIES { what } else { OTHER_EVENTS };
            let sum = self.tallies.entry(what.to_owned()).or_default();
            *sum = sum.saturating_add(count);
        }
    }

    pub fn note_tallies(&mut self) {
        self.notes.extend(self.tallies.drain(..).map(|(what, count)| format!("{what}: {count}.")));
    }
}
