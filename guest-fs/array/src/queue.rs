//! The requests in flight, their tasks, and which task has to wait for which.

use std::collections::{BTreeMap, VecDeque};

use smrlab_scsi::Tag;
use smrlab_units::{Extent, Time};

use crate::layout::Stripe;
use crate::members::{Members, Round};
use crate::tasks::{Progress, Task};
use crate::{Completion, Error};

/// A task's lock on the rows that it works on. The task waits for each earlier one on any of those
/// rows, unless both only read, because the parity does not match the data between a write's
/// rounds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RowLock {
    pub stripe: Stripe,
    pub rows: Extent,
    pub writes: bool,
}

/// One of a request's tasks.
pub(crate) type Subtask = (Box<dyn Task>, Option<RowLock>);

struct Job {
    task: Box<dyn Task>,
    request: u64,
    lock: Option<RowLock>,
    /// This is set once the last round has been sent.
    outcome: Option<Result<(), Error>>,
}

struct PendingRequest {
    tag: Tag,
    data: Vec<u8>,
    unfinished: usize,
    result: Result<(), Error>,
}

struct LockEntry {
    job: Tag,
    lock: RowLock,
    has_started: bool,
}

#[derive(Default)]
pub(crate) struct Queue {
    next_number: u64,
    requests: BTreeMap<u64, PendingRequest>,
    /// The jobs, keyed by the tag of their commands.
    jobs: BTreeMap<Tag, Job>,
    /// The jobs that hold or wait for a lock in each stripe, oldest first.
    lockers: BTreeMap<Stripe, Vec<LockEntry>>,
    /// Jobs that can go on at once.
    ready: VecDeque<Tag>,
    done: VecDeque<Completion>,
}

impl Queue {
    pub fn is_idle(&self) -> bool {
        self.requests.is_empty() && self.done.is_empty()
    }

    /// Starts the tasks that need not wait. `data` comes back with the request's result.
    pub fn submit(
        &mut self,
        members: &mut Members,
        tag: Tag,
        data: Vec<u8>,
        subtasks: Vec<Subtask>,
    ) -> Result<(), Error> {
        if subtasks.is_empty() {
            self.done.push_back(Completion { tag, at: members.clock().now()?, result: Ok(data) });
            return Ok(());
        }
        let request = self.number();
        self.requests.insert(
            request,
            PendingRequest { tag, data, unfinished: subtasks.len(), result: Ok(()) },
        );
        for (task, lock) in subtasks {
            let job = Tag(self.number());
            self.jobs.insert(job, Job { task, request, lock, outcome: None });
            match lock {
                Some(lock) => {
                    let lockers = self.lockers.entry(lock.stripe).or_default();
                    lockers.push(LockEntry { job, lock, has_started: false });
                    let last = lockers.len() - 1;
                    self.ready.extend(start(lockers, last));
                }
                None => self.ready.push_back(job),
            }
        }
        self.work(members, None)
    }

    pub fn next_completion(
        &mut self,
        members: &mut Members,
        deadline: Option<Time>,
    ) -> Result<Option<Completion>, Error> {
        while self.done.is_empty() {
            let Some(served) = members.clock().next_completion(deadline)? else { break };
            self.ready.push_back(served.tag);
            self.work(members, Some(served.at))?;
        }
        Ok(self.done.pop_front())
    }

    fn number(&mut self) -> u64 {
        self.next_number += 1;
        self.next_number
    }

    /// Takes each ready job as far as it can go without waiting for a drive.
    fn work(&mut self, members: &mut Members, now: Option<Time>) -> Result<(), Error> {
        while let Some(tag) = self.ready.pop_front() {
            // The clock also reports commands that others detached and did not wait for.
            let Some(job) = self.jobs.get_mut(&tag) else { continue };
            let Some(request) = self.requests.get_mut(&job.request) else { continue };
            let mut round = Round::new(members, tag);
            while round.is_empty && job.outcome.is_none() {
                job.outcome = match job.task.advance(&mut round, &mut request.data) {
                    Ok(Progress::More) => None,
                    ended => Some(ended.map(drop)),
                };
            }
            if round.is_empty {
                self.retire(tag, now.map_or_else(|| members.clock().now(), Ok)?);
            }
        }
        Ok(())
    }

    fn retire(&mut self, tag: Tag, at: Time) {
        let Some(Job { request, lock, outcome, .. }) = self.jobs.remove(&tag) else { return };
        if let Some(RowLock { stripe, .. }) = lock {
            let lockers = self.lockers.entry(stripe).or_default();
            lockers.retain(|entry| entry.job != tag);
            self.ready.extend((0..lockers.len()).filter_map(|index| start(lockers, index)));
            if lockers.is_empty() {
                self.lockers.remove(&stripe);
            }
        }
        let Some(mut open) = self.requests.remove(&request) else { return };
        open.result = open.result.and(outcome.unwrap_or(Ok(())));
        open.unfinished -= 1;
        if open.unfinished > 0 {
            self.requests.insert(request, open);
        } else {
            self.done.push_back(Completion {
                tag: open.tag,
                at,
                result: open.result.map(|()| open.data),
            });
        }
    }
}

/// Grants the lock at `index` and returns its job, if that was waiting and no earlier one
/// conflicts.
fn start(lockers: &mut [LockEntry], index: usize) -> Option<Tag> {
    let (earlier, [entry, ..]) = lockers.split_at_mut(index) else { return None };
    let RowLock { rows, writes, .. } = entry.lock;
    let is_in_the_way = |other: &LockEntry| {
        (writes || other.lock.writes) && rows.intersection(other.lock.rows).is_some()
    };
    if entry.has_started || earlier.iter().any(is_in_the_way) {
        return None;
    }
    entry.has_started = true;
    Some(entry.job)
}
