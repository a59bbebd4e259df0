//! The drives' queues on their common clock: which command is answered when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;
use smrlab_scsi::{Command, Completion, Data, Envelope, Reply, Sense, Tag};
use smrlab_units::Time;

use crate::faults::FaultOutcome;
use crate::{Counters, Drive};

/// Far above any real queue depth. It bounds what a guest can make the host remember.
const MAX_DETACHED: usize = 1 << 20;

/// What a power cut takes of the write caches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    Whole,
    /// The drive that was `interrupted` was writing for the command that arrived last.
    Seeded {
        interrupted: Option<usize>,
    },
}

struct Member {
    drive: Drive,
    /// The command that the mechanism has committed to, and the time of its reply.
    running: Option<(u64, Time)>,
}

/// The detached commands of one tag.
#[derive(Default)]
struct Group {
    unserved: usize,
    latest: Time,
}

pub(crate) struct Timeline {
    pub now: Time,
    members: Vec<Member>,
    next_id: u64,
    detached: HashMap<u64, Tag>,
    groups: HashMap<Tag, Group>,
    /// Tags whose commands have all been served, by time and then by the last command's id.
    completed: BinaryHeap<Reverse<(Time, u64, Tag)>>,
    /// Other commands that were served before their senders asked.
    answered: HashMap<u64, Time>,
    /// The commands served since the recorder last asked, if there is one.
    served: Option<Vec<(u64, Time)>>,
}

impl Timeline {
    pub fn new(drives: Vec<Drive>) -> Self {
        Self {
            now: Time::ZERO,
            members: drives.into_iter().map(|drive| Member { drive, running: None }).collect(),
            next_id: 0,
            detached: HashMap::default(),
            groups: HashMap::default(),
            completed: BinaryHeap::new(),
            answered: HashMap::default(),
            served: None,
        }
    }

    /// Other drives, on a clock that goes on from this one.
    pub fn successor(&self, drives: Vec<Drive>) -> Self {
        let served = self.served.as_ref().map(|_| Vec::new());
        Self { now: self.now, next_id: self.next_id, served, ..Self::new(drives) }
    }

    /// Keeps a ticket from `other` from being taken for one of this timeline.
    pub fn skip_ids_of(&mut self, other: &Self) {
        self.next_id = self.next_id.max(other.next_id);
    }

    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn counters(&self) -> Counters {
        let start = Counters { model_time: self.now, ..Counters::default() };
        self.members.iter().fold(start, |sum, member| sum.summed_with(&member.drive.counters()))
    }

    pub fn note_served(&mut self) {
        self.served = Some(Vec::new());
    }

    pub fn take_served(&mut self) -> Vec<(u64, Time)> {
        self.served.as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn drive(&mut self, index: usize) -> &mut Drive {
        &mut self.members[index].drive
    }

    pub fn drives(&mut self) -> impl Iterator<Item = &mut Drive> {
        self.members.iter_mut().map(|member| &mut member.drive)
    }

    /// Executes a command that arrives now. Unless it is detached, its id goes to
    /// [`Timeline::serve`].
    pub fn arrive(
        &mut self,
        index: usize,
        envelope: Envelope,
        command: Result<Command, Sense>,
        data: Data<'_>,
    ) -> (Reply, Option<u64>, FaultOutcome) {
        if envelope.detached.is_some() && self.detached.len() + self.completed.len() >= MAX_DETACHED
        {
            return (Reply::refused(Sense::INSUFFICIENT_RESOURCES), None, FaultOutcome::default());
        }
        let id = self.next_id;
        self.next_id += 1;
        let drive = &mut self.members[index].drive;
        let (reply, outcome) = drive.execute(id, self.now, envelope, command, data);
        let Some(tag) = envelope.detached else { return (reply, Some(id), outcome) };
        self.detached.insert(id, tag);
        self.groups.entry(tag).or_default().unserved += 1;
        (reply, None, outcome)
    }

    /// Works through a drive's queue until command `id` is served, and returns the time of its reply.
    pub fn serve(&mut self, index: usize, id: u64) -> Time {
        loop {
            if let Some(time) = self.answered.remove(&id) {
                return time;
            }
            self.start(index);
            // With an empty queue, a power cut has dropped the command.
            if self.retire(index).is_none() {
                return self.now;
            }
        }
    }

    /// The earliest completion not yet reported, unless it comes after `deadline`.
    pub fn next_completion(&mut self, deadline: Time) -> Option<Completion> {
        loop {
            let known = self.first_completed().unwrap_or(Time::MAX);
            // A drive that became free at this very moment must not choose its next command yet:
            // the host may answer the completion with a better one.
            if known > self.now {
                (0..self.members.len()).for_each(|index| self.start(index));
            }
            let running = self.members.iter().enumerate();
            let earliest = running.filter_map(|(index, it)| Some((it.running?.1, index))).min();
            match earliest {
                Some((at, index)) if at < known && at <= deadline => {
                    self.retire(index);
                    if self.first_completed() == Some(at) {
                        break;
                    }
                }
                _ => break,
            }
        }
        self.first_completed().filter(|&at| at <= deadline)?;
        self.completed.pop().map(|Reverse((at, _, tag))| Completion { tag, at })
    }

    fn first_completed(&self) -> Option<Time> {
        self.completed.peek().map(|&Reverse((at, ..))| at)
    }

    pub(super) fn power_cut(&mut self, loss: Loss) {
        for index in 0..self.members.len() {
            self.start(index);
            while self.members[index].running.is_some_and(|(_, at)| at <= self.now) {
                self.retire(index);
                self.start(index);
            }
            let Member { drive, running } = &mut self.members[index];
            let writing = running.take().filter(|_| drive.is_writing(self.now));
            let interrupted = loss == Loss::Seeded { interrupted: Some(index) };
            let writing =
                if interrupted { Some(self.next_id - 1) } else { writing.map(|(id, _)| id) };
            drive.power_cut(writing, loss != Loss::Whole);
        }
        self.detached.clear();
        self.groups.clear();
        self.completed.clear();
        self.answered.clear();
    }

    fn start(&mut self, index: usize) {
        let member = &mut self.members[index];
        member.running = member.running.or_else(|| member.drive.start_next());
    }

    /// Ends the command that a drive is running, if there is one.
    fn retire(&mut self, index: usize) -> Option<()> {
        let member = &mut self.members[index];
        let (id, at) = member.running.take()?;
        member.drive.complete(id);
        if let Some(served) = &mut self.served {
            served.push((id, at));
        }
        let Some(tag) = self.detached.remove(&id) else {
            self.answered.insert(id, at);
            return Some(());
        };
        let group = self.groups.entry(tag).or_default();
        group.unserved -= 1;
        group.latest = group.latest.max(at);
        if group.unserved == 0 {
            self.completed.push(Reverse((group.latest, id, tag)));
            self.groups.remove(&tag);
        }
        Some(())
    }
}
