//! Moves live data out of zones, or from between fragments, so that their space can be used.
//!
//! The cleaner turns blocks back into waiting pages, which then take the path of any other write.
//! Their old place is kept until the commit that records the new one.

use std::collections::VecDeque;

use rangemap::RangeSet;
use smrlab_units::Time;

use super::room::{Effect, STEP};
use super::{Filesystem, Page};
use crate::block::{BLOCK, Run};
use crate::error::{Error, Result, damaged};
use crate::format::extent::{Extent, Owner};
use crate::format::inode::Ino;
use crate::format::key::Table;
use crate::options::Cleaning;
use crate::space::Victim;

/// The most that is cleaned beyond need (32 MiB), to share the cost of a commit.
const LARGEST_BATCH: u64 = 8192;
/// Idle cleaning looks at the clock after this many blocks.
const IDLE_SLICE: u64 = 1024;
/// Idle cleaning leaves alone what costs more blocks than this for each one gained.
const WORST_IDLE_COST: u64 = 4;

/// Cleaning that is under way.
#[derive(Default)]
pub(super) struct Plan {
    /// All are fenced, which lasts until the next commit.
    victims: VecDeque<Victim>,
    /// For partial cleaning: the blocks to move for each that a user writes, and those overdue.
    rate: f64,
    debt: f64,
    /// A half-moved victim looks cheaper than it was, so the plan that resumes it keeps the rate.
    was_cut_short: bool,
    /// The debt at which blocks are moved.
    instalment: u64,
    /// The blocks that users may write before a search that found nothing is made again.
    rest: u64,
}

impl Plan {
    pub(super) fn forget(&mut self) {
        self.was_cut_short |= !self.victims.is_empty();
        self.victims.clear();
    }
}

impl Filesystem {
    /// Commits. Encodes deferred groups, and cleans ahead of need, for about `budget` at most. Returns the time that took.
    pub fn idle(&mut self, budget: Time) -> Result<Time> {
        self.check_running()?;
        if self.read_only {
            return Ok(Time::ZERO);
        }
        let start = self.store.disk().now()?;
        while self.store.disk().now()? - start < budget {
            if let Some(&ino) = self.restless.first() {
                self.move_if_restless(ino, u64::MAX)?;
            } else if !self.encode_oldest(0)? {
                break;
            }
        }
        self.commit()?;
        let worthwhile = |victim: &Victim| {
            victim.live <= WORST_IDLE_COST * victim.gain && victim.usable <= victim.gain
        };
        let mut progress = None;
        while self.store.superblock.options.idle_cleaning
            && self.store.disk().now()? - start < budget
        {
            if self.plan.victims.is_empty() {
                let enough = self.space.usable() >= self.space.vacant() / 4 * 3;
                let stalled = progress.replace(self.progress()) == Some(self.progress());
                if enough || stalled || !self.choose_victims(self.cleaning_batch(), worthwhile)? {
                    break;
                }
            }
            match self.move_blocks(IDLE_SLICE) {
                Err(Error::NoSpace) => break,
                moved => moved?,
            }
        }
        self.commit()?;
        Ok(self.store.disk().now()? - start)
    }

    /// A small share of the spare space, since what is cleaned early is cleaned at a higher cost.
    pub(super) fn cleaning_batch(&self) -> u64 {
        (self.space.vacant().saturating_sub(self.promised()) / 16).min(LARGEST_BATCH)
    }

    /// Changes with each plan that achieves anything, be it only to find what cannot be moved.
    fn progress(&self) -> (u64, usize) {
        (self.space.usable(), self.fixed.len())
    }

    /// Cleans, just after a commit, until `usable` blocks are usable or nothing more can be won.
    pub(super) fn clean_until(&mut self, usable: u64) -> Result<()> {
        while self.space.usable() < usable {
            let before = self.progress();
            if !self.choose_victims(usable - self.space.usable(), |_| true)? {
                break;
            }
            self.move_blocks(u64::MAX)?;
            if self.progress() == before {
                break;
            }
        }
        Ok(())
    }

    /// The last resort, when holes lie further apart than there is room to move at once: moves the
    /// data after a hole in instalments, each of which makes room for the next.
    pub(super) fn compact_until(&mut self, usable: u64) -> Result<()> {
        while self.cleaner_reserve() > 0 && self.space.usable() < usable {
            let before = self.progress();
            let Some(mut victim) = self.space.long_victim(&self.fixed) else { break };
            loop {
                // Until it reaches the next hole, an instalment may strand a footer of its own.
                let kept = self.owed() + self.store.superblock.footer();
                let room = self.space.usable().saturating_sub(kept).min(LARGEST_BATCH);
                let owners =
                    if room > 0 { self.first_owners(victim.run, room)? } else { Vec::new() };
                let Some(first) = owners.first().filter(|_| self.fixed.len() == before.1) else {
                    break;
                };
                victim.run = Run::between(first.run.start, victim.run.end());
                self.plan.victims = [victim].into();
                self.move_blocks(owners.iter().map(|owner| owner.run.blocks).sum())?;
                self.commit()?;
                victim.run = Run::between(owners[owners.len() - 1].run.end(), victim.run.end());
            }
            if self.space.usable() <= before.0 && self.fixed.len() == before.1 {
                break;
            }
        }
        Ok(())
    }

    /// Partial cleaning: does the share that falls to a user's write of `blocks`.
    pub(super) fn clean_in_step(&mut self, blocks: u64) -> Result<()> {
        if self.store.superblock.options.cleaning != Cleaning::Partial {
            return Ok(());
        }
        self.plan.rest = self.plan.rest.saturating_sub(blocks);
        self.plan_ahead()?;
        if self.plan.victims.is_empty() {
            return Ok(());
        }
        self.plan.debt += self.plan.rate * blocks as f64;
        if self.plan.debt >= self.plan.instalment as f64 {
            let debt = std::mem::take(&mut self.plan.debt);
            self.move_blocks(debt as u64 + 1)?;
            // A finished plan ends in a commit, which the next can start from.
            self.plan_ahead()?;
        }
        Ok(())
    }

    fn plan_ahead(&mut self) -> Result<()> {
        let is_low = |this: &Self| this.space.usable() < this.promised() + this.cleaner_reserve();
        if !self.plan.victims.is_empty() || self.plan.rest > 0 || !is_low(self) {
            return Ok(());
        }
        self.commit()?;
        if is_low(self) && !self.choose_victims(self.cleaner_reserve() / 8, |_| true)? {
            self.plan.rest = self.cleaner_reserve() / 4;
        }
        Ok(())
    }

    /// Plans to gain `wanted` blocks, or as many as there is room to. Returns whether it found any.
    fn choose_victims(&mut self, wanted: u64, admit: impl Fn(&Victim) -> bool) -> Result<bool> {
        if self.cleaner_reserve() == 0 {
            return Ok(false);
        }
        let mut budget = self.space.usable().saturating_sub(self.owed());
        let victims = self.space.victims(budget, &self.fixed).into_iter().filter(admit);
        let mut scored: Vec<_> =
            victims.map(|victim| (self.cleaner.score(&victim), victim)).collect();
        scored.sort_by(|(one, _), (other, _)| other.total_cmp(one));
        let (mut taken, mut live, mut gain) = (RangeSet::new(), 0, 0);
        let mut chosen = Vec::new();
        for (_, victim) in scored {
            if taken.overlaps(&victim.run.range()) {
                continue;
            }
            let Some(left) = budget.checked_sub(victim.live + victim.usable) else { break };
            (budget, live, gain) = (left, live + victim.live, gain + victim.gain);
            taken.insert(victim.run.range());
            chosen.push(victim);
            if gain >= wanted {
                break;
            }
        }
        if !self.store.superblock.layout.is_zoned() {
            // Windows are many and small, so one sweep of the head is worth more than their rank.
            chosen.sort_by_key(|victim| victim.run);
        }
        let chosen = VecDeque::from(chosen);
        self.fence(&chosen)?;
        // A quarter faster than users fill the space, so that the cleaner draws ahead of them.
        let least = if std::mem::take(&mut self.plan.was_cut_short) { self.plan.rate } else { 1.0 };
        self.plan.rate = least.max(1.25 * live as f64 / gain.max(1) as f64);
        self.plan.instalment = (live / 8).clamp(1, STEP);
        self.plan.victims = chosen;
        Ok(gain > 0)
    }

    fn fence(&mut self, victims: &VecDeque<Victim>) -> Result<()> {
        self.or_stop(|this| {
            victims.iter().try_for_each(|victim| this.space.fence(this.store.disk(), victim.run))
        })
    }

    /// Moves up to `blocks` of the plan, and commits if that finishes it.
    fn move_blocks(&mut self, blocks: u64) -> Result<()> {
        let mut victims = std::mem::take(&mut self.plan.victims);
        let outcome = self.move_from(&mut victims, blocks);
        if outcome.is_ok() && !victims.is_empty() {
            self.plan.victims = victims;
            return self.write_back_all();
        }
        self.check_running()?;
        if self.has_changes() {
            self.commit()?;
        } else {
            // Nothing was moved, so there is only the fence to lift.
            self.or_stop(|this| this.space.committed(this.store.disk()))?;
        }
        outcome
    }

    fn move_from(&mut self, victims: &mut VecDeque<Victim>, mut blocks: u64) -> Result<()> {
        while let Some(&Victim { run, .. }) = victims.front().filter(|_| blocks > 0) {
            let commits = self.statistics.commits;
            self.prepare(Effect::Moves)?;
            if self.statistics.commits != commits {
                self.fence(victims)?;
            }
            let room = self.space.usable().saturating_sub(self.owed());
            let owners = self.first_owners(run, blocks.min(STEP).min(room.max(1)))?;
            if owners.is_empty() {
                victims.pop_front();
            } else if room == 0 {
                victims.clear();
            } else {
                match self.move_out(&owners) {
                    Err(error) if error.is_local() && self.stopped.is_none() => {
                        // The data stays where it is: a later read may yet succeed.
                        self.fixed.extend(owners.iter().map(|owner| owner.run.range()));
                        victims.pop_front();
                    }
                    moved => blocks -= moved?,
                }
            }
        }
        Ok(())
    }

    /// The first `blocks` live blocks of `run`.
    fn first_owners(&mut self, run: Run, mut blocks: u64) -> Result<Vec<Owner>> {
        let mut owners = Vec::new();
        self.store.scan(Table::Owner.key(run.start).up_to(run.end() - 1), |key, value| {
            let mut owner = Owner::decode(key, value)?;
            owner.run.blocks = owner.run.blocks.min(blocks);
            blocks -= owner.run.blocks;
            owners.push(owner);
            Ok(blocks > 0)
        })?;
        Ok(owners)
    }

    /// Returns how many blocks that was.
    fn move_out(&mut self, owners: &[Owner]) -> Result<u64> {
        let mut parts: Vec<(Ino, Extent)> = Vec::new();
        for &owner in owners {
            let extent = self.extents(owner.ino, owner.span(), 1)?.pop();
            let part = extent.and_then(|extent| extent.part(owner.span()));
            let Some(part) = part.filter(|part| part.owner(owner.ino) == Some(owner)) else {
                return Err(damaged(format!("{} are not where {} has them", owner.run, owner.ino)));
            };
            parts.push((owner.ino, part));
        }
        let bytes = self.read_parts(&parts)?;
        let mut blocks = bytes.as_chunks::<BLOCK>().0.iter();
        self.change(|this| {
            for (ino, part) in parts {
                this.unmap(ino, part.span.clone())?;
                let moved_from = part.data.map(|data| data.log);
                for (index, block) in part.span.zip(&mut blocks) {
                    this.pages.insert((ino, index), Page { data: Box::new(*block), moved_from });
                }
            }
            Ok((bytes.len() / BLOCK) as u64)
        })
    }
}
