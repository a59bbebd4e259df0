//! The requests under way, their tasks, and which task has to wait for which.

use std::collections::{BTreeMap, VecDeque};

use smrlab_scsi::Tag;
use smrlab_units::{Extent, Time};

use crate::layout::Stripe;
use crate::members::{Members, Round};
use crate::tasks::{Progress, Task};
use crate::{Completion, Error};

/// The rows that a task works on. It waits for each earlier task on any of them, unless neither
/// writes: between the rounds of a write, the parity does not match the data.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    pub stripe: Stripe,
    pub rows: Extent,
    pub writes: bool,
}

/// One of a request's tasks.
pub(crate) type Share = (Box<dyn Task>, Option<Claim>);

struct Job {
    task: Box<dyn Task>,
    request: u64,
    claim: Option<Claim>,
    /// Set once the last round has been sent.
    outcome: Option<Result<(), Error>>,
}

struct Open {
    tag: Tag,
    data: Vec<u8>,
    unfinished: usize,
    result: Result<(), Error>,
}

struct Claimant {
    job: Tag,
    claim: Claim,
    has_started: bool,
}

#[derive(Default)]
pub(crate) struct Queue {
    next_number: u64,
    requests: BTreeMap<u64, Open>,
    /// By the tag of their commands.
    jobs: BTreeMap<Tag, Job>,
    /// Oldest first.
    claimants: BTreeMap<Stripe, Vec<Claimant>>,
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
        shares: Vec<Share>,
    ) -> Result<(), Error> {
        if shares.is_empty() {
            self.done.push_back(Completion { tag, at: members.clock().now()?, result: Ok(data) });
            return Ok(());
        }
        let request = self.number();
        self.requests.insert(request, Open { tag, data, unfinished: shares.len(), result: Ok(()) });
        for (task, claim) in shares {
            let job = Tag(self.number());
            self.jobs.insert(job, Job { task, request, claim, outcome: None });
            match claim {
                Some(claim) => {
                    let claimants = self.claimants.entry(claim.stripe).or_default();
                    claimants.push(Claimant { job, claim, has_started: false });
                    let last = claimants.len() - 1;
                    self.ready.extend(start(claimants, last));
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
        let Some(Job { request, claim, outcome, .. }) = self.jobs.remove(&tag) else { return };
        if let Some(Claim { stripe, .. }) = claim {
            let claimants = self.claimants.entry(stripe).or_default();
            claimants.retain(|claimant| claimant.job != tag);
            self.ready.extend((0..claimants.len()).filter_map(|index| start(claimants, index)));
            if claimants.is_empty() {
                self.claimants.remove(&stripe);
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

/// Gives the job of a claimant that was waiting and need not.
fn start(claimants: &mut [Claimant], index: usize) -> Option<Tag> {
    let (earlier, [claimant, ..]) = claimants.split_at_mut(index) else { return None };
    let Claim { rows, writes, .. } = claimant.claim;
    let is_in_the_way = |other: &Claimant| {
        (writes || other.claim.writes) && rows.intersection(other.claim.rows).is_some()
    };
    if claimant.has_started || earlier.iter().any(is_in_the_way) {
        return None;
    }
    claimant.has_started = true;
    Some(claimant.job)
}
