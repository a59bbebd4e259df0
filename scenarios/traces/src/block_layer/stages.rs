//! Counts each request once, though it is logged at each stage and on each layer that it passes.
//!
//! Merges and splits change a request between stages, so its events cannot be matched up. Instead
//! each device's requests are taken from one stage: the best that the trace has for that device.
//! Of a stack of devices, such as a volume on a partition on a disk, only one layer counts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use smrlab_units::Bytes;

use super::{Action, Device, Event, Stage};
use crate::sink::Sink;

/// How many events are buffered, so that a device's best stage is known before its first request is
/// returned. Linux queues at most a few thousand requests before it issues one.
const LOOKAHEAD: usize = 1 << 15;
/// Far more than real stacks have. It bounds the time that a damaged file can take.
const MAX_REMAP_PAIRS: usize = 4096;

#[derive(Default)]
pub(crate) struct Stages {
    held: VecDeque<(Stage, Event)>,
    devices: BTreeMap<Device, DeviceState>,
    /// Each pair of an upper and a lower device between which a request was remapped.
    remaps: BTreeSet<(Device, Device)>,
    /// The devices whose requests are logged on another layer too. `None` if it is out of date.
    duplicates: Option<BTreeSet<Device>>,
    /// The requests that the driver requeued, and whether each has been inserted again.
    requeued: BTreeMap<(Device, Option<Bytes>), bool>,
    used: BTreeMap<Device, Stage>,
    left_out: BTreeSet<Device>,
}

struct DeviceState {
    name: String,
    best_stage: Stage,
    /// Where the request that was queued last ends, and where it was split.
    queued_end: Option<Bytes>,
    split_at: Option<Bytes>,
}

impl Stage {
    fn description(self) -> &'static str {
        match self {
            Self::Issued => "issued to the driver (D)",
            Self::Queued => "queued (Q)",
            Self::Completed => "completed (C)",
            Self::Inserted => "inserted into the queue (I), which some requests bypass",
            Self::Started => "started, before others are merged into it",
            Self::Allocated => "allocated (G), before others are merged into it",
            Self::Remapped => "remapped (A)",
        }
    }
}

impl Stages {
    pub fn add(&mut self, event: Event, sink: &mut Sink) {
        match event.action {
            // The bound limits memory for a trace that logs no later stage.
            Action::Requeued if self.requeued.len() < LOOKAHEAD => {
                self.requeued.insert((event.device, event.offset), false);
            }
            Action::Requeued => {}
            Action::Split => {
                if let Some(device) = self.devices.get_mut(&event.device) {
                    device.split_at = event.offset;
                }
            }
            Action::Passed(stage) => {
                self.learn(stage, &event);
                if !self.is_repeat(stage, &event) {
                    self.held.push_back((stage, event));
                    self.release(LOOKAHEAD, sink);
                }
            }
        }
    }

    fn learn(&mut self, stage: Stage, event: &Event) {
        let mut has_changed = false;
        let device = self.devices.entry(event.device).or_insert_with(|| {
            has_changed = true;
            let name = event.device.to_string();
            DeviceState { name, best_stage: stage, queued_end: None, split_at: None }
        });
        has_changed |= stage < device.best_stage;
        device.best_stage = stage.min(device.best_stage);
        if let Some((upper, _)) = event.origin
            && upper != event.device
            && self.remaps.len() < MAX_REMAP_PAIRS
        {
            has_changed |= self.remaps.insert((upper, event.device));
        }
        if has_changed {
            self.duplicates = None;
        }
    }

    /// Whether the request passes this stage for the second time.
    fn is_repeat(&mut self, stage: Stage, event: &Event) -> bool {
        let key = (event.device, event.offset);
        match stage {
            Stage::Issued => self.requeued.remove(&key).is_some(),
            Stage::Inserted => {
                self.requeued.get_mut(&key).is_some_and(|again| !std::mem::replace(again, true))
            }
            Stage::Completed => {
                self.requeued.remove(&key);
                // A flush is followed by an empty completion of the write that asked for it.
                event.length.0 == 0 && !event.kind.flushes && event.kind.zone.is_none()
            }
            // Some kernels queue the second part of a split request again.
            Stage::Queued => self.devices.get_mut(&event.device).is_some_and(|device| {
                let end = event.offset.map(|offset| offset + event.length);
                let same_end = std::mem::replace(&mut device.queued_end, end) == end;
                device.split_at.take().is_some_and(|at| Some(at) == event.offset) && same_end
            }),
            // Some kernels log both remaps, to a partition and on to its disk, under the disk.
            Stage::Remapped => {
                let continues = |(stage, last): &mut (Stage, Event)| {
                    (*stage, last.device, last.length) == (Stage::Remapped, key.0, event.length)
                        && last.origin.zip(event.origin).is_some_and(|(first, second)| {
                            first.0 != second.0 && last.offset == Some(second.1)
                        })
                };
                self.held.pop_back_if(continues);
                false
            }
            Stage::Started | Stage::Allocated => false,
        }
    }

    /// The devices from which a chain of remaps leads to one of `lowest`.
    fn above(&self, lowest: impl Fn(Device) -> bool) -> BTreeSet<Device> {
        let mut found = BTreeSet::new();
        loop {
            let before = found.len();
            for &(upper, lower) in &self.remaps {
                if lowest(lower) || found.contains(&lower) {
                    found.insert(upper);
                }
            }
            if found.len() == before {
                return found;
            }
        }
    }

    /// The lowest layer that was traced counts. A device that has only remaps was not traced
    /// itself: blktrace of a disk names its partitions so, and blktrace of a partition its disk.
    fn find_duplicates(&self) -> BTreeSet<Device> {
        let is_traced =
            |device| self.devices.get(&device).is_some_and(|it| it.best_stage < Stage::Remapped);
        let mut duplicates = self.above(is_traced);
        for &(upper, lower) in &self.remaps {
            if !is_traced(upper) {
                duplicates.insert(upper);
            } else if !is_traced(lower) {
                duplicates.insert(lower);
            }
        }
        duplicates
    }

    fn release(&mut self, keep: usize, sink: &mut Sink) {
        if self.held.len() <= keep {
            return;
        }
        let duplicates = self.duplicates.take().unwrap_or_else(|| self.find_duplicates());
        for (stage, event) in self.held.drain(..self.held.len() - keep) {
            let Some(device) = self.devices.get(&event.device) else { continue };
            let is_wanted = sink.is_wanted(&device.name);
            if stage != device.best_stage {
                continue;
            } else if is_wanted == Some(false) {
                sink.device(&device.name);
            } else if is_wanted.is_none() && duplicates.contains(&event.device) {
                self.left_out.insert(event.device);
            } else {
                self.used.insert(event.device, stage);
                event.kind.emit(&device.name, (event.offset, event.length), event.due, sink);
            }
        }
        self.duplicates = Some(duplicates);
    }

    pub fn finish(&mut self, sink: &mut Sink) {
        self.release(0, sink);
        let stages: BTreeSet<_> = self.used.values().collect();
        for stage in &stages {
            sink.notes.push(format!("A request counts once, when it is {}.", stage.description()));
        }
        if !self.left_out.is_empty() {
            sink.notes.push(format!(
                "The requests of {} are those of another layer of the same disks, and count \
                 there; --device picks a layer.",
                listed(self.left_out.iter())
            ));
        }
        if stages.len() > 1 && stages.contains(&Stage::Issued) {
            let others = self.used.iter().filter(|&(_, &stage)| stage != Stage::Issued);
            sink.notes.push(format!(
                "No request of {} was issued to a driver. If that is a volume on the other \
                 devices, its requests count twice; --device picks one.",
                listed(others.map(|(device, _)| device))
            ));
        }
    }
}

fn listed<'a>(devices: impl Iterator<Item = &'a Device>) -> String {
    devices.map(Device::to_string).collect::<Vec<_>>().join(" and ")
}
