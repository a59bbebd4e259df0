//! The drives' queues on their common clock: which command completes when.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use foldhash::HashMap;
use smrlab_scsi::{Completion, Tag};
use smrlab_units::Time;

use super::Token;
use crate::latencies::LatencyClass;
use crate::{Counters, Drive, DriveLatencies};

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

/// A command's id and the time of its arrival.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Admitted {
    pub id: u64,
    pub at: Time,
}

/// Who learns that a command has completed.
#[derive(Debug, Clone, Copy)]
pub(super) enum Waiter {
    /// The sender asks for this very command, with [`Timeline::serve`].
    Sender,
    /// A detached command is reported by [`Timeline::next_completion`].
    Detached(Tag),
    /// A submitted command is reported by [`Timeline::take_completed`].
    Submitter(Token),
}

/// A command that is in a mechanism's queue, or running.
struct Pending {
    arrival: Time,
    class: LatencyClass,
    waiter: Waiter,
}

struct Member {
    /// `None` while a thread has borrowed it, to execute a command without the set's lock.
    drive: Option<Box<Drive>>,
    /// That command.
    executing: Option<Admitted>,
    /// The command that the mechanism has committed to, and the time of its completion.
    running: Option<(u64, Time)>,
    /// How many of its pending commands are for a [`Waiter::Submitter`].
    submitted: usize,
}

impl Member {
    fn drive(&mut self) -> &mut Drive {
        self.drive.as_mut().expect("whoever locks the set waits for the drives that it needs")
    }

    fn start(&mut self) {
        if self.running.is_none() {
            self.running = self.drive().start_next();
        }
    }
}

/// The detached commands of one tag.
#[derive(Default)]
struct Group {
    unserved: usize,
    latest: Time,
}

#[derive(Default)]
pub(crate) struct Timeline {
    pub now: Time,
    members: Vec<Member>,
    next_id: u64,
    pending: HashMap<u64, Pending>,
    detached: usize,
    groups: HashMap<Tag, Group>,
    /// Tags whose commands have all been served, by time and then by the last command's id.
    completed_tags: BinaryHeap<Reverse<(Time, u64, Tag)>>,
    /// Commands that were served before their senders asked.
    answered: HashMap<u64, Time>,
    /// Submitted commands that have been served and not yet reported, by time and then by id.
    completed: BinaryHeap<Reverse<(Time, u64, Token)>>,
    latencies: DriveLatencies,
    /// The commands served since the recorder last asked, if there is one.
    served: Option<Vec<(u64, Time)>>,
}

impl Timeline {
    pub fn new(drives: Vec<Drive>) -> Self {
        let member = |drive| Member {
            drive: Some(Box::new(drive)),
            executing: None,
            running: None,
            submitted: 0,
        };
        Self { members: drives.into_iter().map(member).collect(), ..Self::default() }
    }

    /// Other drives, on a clock that goes on from this one.
    pub fn successor(&self, drives: Vec<Drive>) -> Self {
        let served = self.served.as_ref().map(|_| Vec::new());
        Self { now: self.now, next_id: self.next_id, served, ..Self::new(drives) }
    }

    /// Takes the place of `other`. No ticket of that may pass for one of this timeline, and its
    /// submitted commands are reported as completed, so that nobody waits for them for ever.
    pub fn take_over_from(&mut self, other: &mut Self) {
        self.next_id = self.next_id.max(other.next_id);
        let is_submitted = |_: &u64, it: &mut Pending| matches!(it.waiter, Waiter::Submitter(_));
        let abandoned: Vec<_> = other.pending.extract_if(is_submitted).collect();
        self.report_dropped(abandoned);
        other.members.iter_mut().for_each(|member| member.submitted = 0);
        let completed = other.completed.drain().map(|Reverse((_, id, token))| (id, token));
        self.completed.extend(completed.map(|(id, token)| Reverse((self.now, id, token))));
    }

    pub fn next_id(&self) -> u64 {
        self.next_id
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn counters(&mut self) -> Counters {
        let start = Counters { model_time: self.now, ..Counters::default() };
        self.drives().fold(start, |sum, drive| sum.summed_with(&drive.counters()))
    }

    pub fn latencies(&self) -> DriveLatencies {
        DriveLatencies { model_time: self.now, ..self.latencies.clone() }
    }

    pub fn note_served(&mut self) {
        self.served = Some(Vec::new());
    }

    pub fn take_served(&mut self) -> Vec<(u64, Time)> {
        self.served.as_mut().map(std::mem::take).unwrap_or_default()
    }

    pub fn drive(&mut self, index: usize) -> &mut Drive {
        self.members[index].drive()
    }

    /// All drives but those that are lent.
    pub fn drives(&mut self) -> impl Iterator<Item = &mut Drive> {
        self.members.iter_mut().filter_map(|member| member.drive.as_deref_mut())
    }

    pub fn is_lent(&self, index: usize) -> bool {
        self.members[index].drive.is_none()
    }

    pub fn is_any_lent(&self) -> bool {
        self.members.iter().any(|member| member.drive.is_none())
    }

    pub fn can_detach_more(&self) -> bool {
        self.detached + self.completed_tags.len() < MAX_DETACHED
    }

    /// Gives an id to the command that a drive is about to execute, unless it has one already.
    pub fn admit(&mut self, index: usize) -> Admitted {
        *self.members[index].executing.get_or_insert_with(|| {
            self.next_id += 1;
            Admitted { id: self.next_id - 1, at: self.now }
        })
    }

    pub fn executing(&self, index: usize) -> Option<Admitted> {
        self.members[index].executing
    }

    pub(super) fn lend(&mut self, index: usize) -> Option<Box<Drive>> {
        self.members[index].drive.take()
    }

    pub(super) fn take_back(&mut self, index: usize, drive: Option<Box<Drive>>) {
        self.members[index].drive = drive;
    }

    /// The admitted command has been executed, and is now in its mechanism's queue.
    pub(super) fn enqueue(&mut self, index: usize, class: LatencyClass, waiter: Waiter) {
        let member = &mut self.members[index];
        let Some(Admitted { id, at }) = member.executing.take() else { return };
        match waiter {
            Waiter::Sender => {}
            Waiter::Submitter(_) => member.submitted += 1,
            Waiter::Detached(tag) => {
                self.detached += 1;
                self.groups.entry(tag).or_default().unserved += 1;
            }
        }
        self.pending.insert(id, Pending { arrival: at, class, waiter });
    }

    /// Works through a drive's queue until command `id` is served, and returns when it completes.
    pub fn serve(&mut self, index: usize, id: u64) -> Time {
        loop {
            if let Some(time) = self.answered.remove(&id) {
                return time;
            }
            self.members[index].start();
            // With an empty queue, a power cut has dropped the command.
            if self.retire(index).is_none() {
                return self.now;
            }
        }
    }

    /// Serves all the submitted commands of a drive, and returns when the last one completes.
    pub fn serve_submitted(&mut self, index: usize) -> Time {
        let mut last = self.now;
        while self.members[index].submitted > 0 {
            self.members[index].start();
            let Some(at) = self.retire(index) else { break };
            last = last.max(at);
        }
        last
    }

    /// Has each drive with submitted commands choose its next command. Returns the drive that will
    /// complete one first, and when. A drive that is executing a command is left alone.
    pub fn start_submitted(&mut self) -> Option<(Time, usize)> {
        let members = self.members.iter_mut().enumerate();
        let active = members.filter(|(_, it)| it.submitted > 0 && it.executing.is_none());
        let completions = active.filter_map(|(index, member)| {
            member.start();
            Some((member.running?.1, index))
        });
        completions.min()
    }

    /// Has `token` reported at `time`, though no command is behind it.
    pub fn complete_at(&mut self, time: Time, token: Token) {
        self.completed.push(Reverse((time, self.next_id, token)));
    }

    /// When the next of the served commands is to be reported.
    pub fn next_report(&self) -> Option<Time> {
        self.completed.peek().map(|&Reverse((at, ..))| at)
    }

    /// Reports the submitted commands that have completed by `deadline`, earliest first.
    pub fn take_completed(&mut self, deadline: Time, tokens: &mut Vec<Token>) {
        while self.next_report().is_some_and(|at| at <= deadline) {
            tokens.extend(self.completed.pop().map(|Reverse((.., token))| token));
        }
    }

    /// The earliest completion of a tag not yet reported, unless it comes after `deadline`.
    pub fn next_completion(&mut self, deadline: Time) -> Option<Completion> {
        loop {
            let known = self.first_completed_tag().unwrap_or(Time::MAX);
            // A drive that became free at this very moment must not choose its next command yet:
            // the host may answer the completion with a better one.
            if known > self.now {
                self.members.iter_mut().for_each(Member::start);
            }
            let running = self.members.iter().enumerate();
            let earliest = running.filter_map(|(index, it)| Some((it.running?.1, index))).min();
            match earliest {
                Some((at, index)) if at < known && at <= deadline => {
                    self.retire(index);
                    if self.first_completed_tag() == Some(at) {
                        break;
                    }
                }
                _ => break,
            }
        }
        self.first_completed_tag().filter(|&at| at <= deadline)?;
        self.completed_tags.pop().map(|Reverse((at, _, tag))| Completion { tag, at })
    }

    fn first_completed_tag(&self) -> Option<Time> {
        self.completed_tags.peek().map(|&Reverse((at, ..))| at)
    }

    pub(super) fn power_cut(&mut self, loss: Loss) {
        for index in 0..self.members.len() {
            self.members[index].start();
            while self.members[index].running.is_some_and(|(_, at)| at <= self.now) {
                self.retire(index);
                self.members[index].start();
            }
            let member = &mut self.members[index];
            let writing = member.running.take().filter(|_| member.drive().is_writing(self.now));
            let interrupted = loss == Loss::Seeded { interrupted: Some(index) };
            let writing =
                if interrupted { Some(self.next_id - 1) } else { writing.map(|(id, _)| id) };
            member.drive().power_cut(writing, loss != Loss::Whole);
            member.submitted = 0;
        }
        let dropped: Vec<_> = self.pending.drain().collect();
        self.report_dropped(dropped);
        self.detached = 0;
        self.groups.clear();
        self.completed_tags.clear();
        self.answered.clear();
    }

    fn report_dropped(&mut self, dropped: Vec<(u64, Pending)>) {
        for (id, pending) in dropped {
            if let Waiter::Submitter(token) = pending.waiter {
                self.completed.push(Reverse((self.now, id, token)));
            }
        }
    }

    /// Ends the command that a drive is running, if there is one, and returns when that is.
    pub fn retire(&mut self, index: usize) -> Option<Time> {
        let member = &mut self.members[index];
        let (id, at) = member.running.take()?;
        member.drive().complete(id);
        if let Some(served) = &mut self.served {
            served.push((id, at));
        }
        let Some(Pending { arrival, class, waiter }) = self.pending.remove(&id) else {
            return Some(at);
        };
        self.latencies.record(class, at - arrival);
        match waiter {
            Waiter::Sender => _ = self.answered.insert(id, at),
            Waiter::Submitter(token) => {
                member.submitted -= 1;
                self.completed.push(Reverse((at, id, token)));
            }
            Waiter::Detached(tag) => {
                self.detached -= 1;
                let group = self.groups.entry(tag).or_default();
                group.unserved -= 1;
                group.latest = group.latest.max(at);
                if group.unserved == 0 {
                    self.completed_tags.push(Reverse((group.latest, id, tag)));
                    self.groups.remove(&tag);
                }
            }
        }
        Some(at)
    }
}
