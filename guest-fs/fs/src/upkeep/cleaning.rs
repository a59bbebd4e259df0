//! Moves live data out of zones, or from between holes, so that the space can be used again.
//!
//! Cleaning turns stored blocks back into dirty pages, which writeback then treats like any others.
//! Their old place is kept until the commit that records the new one.

use std::collections::VecDeque;

use rangemap::RangeSet;
use smrlab_units::Time;

use crate::block::{BLOCK, Run};
use crate::cleaners::{Cleaner, ranked};
use crate::data::{Pages, extents};
use crate::error::{Error, Result};
use crate::format::extent::{MAX_EXTENT, Owner};
use crate::options::Cleaning;
use crate::space::{Budget, MAX_CHANGE, Victim};
use crate::volume::{Reservation, Volume};

/// At most this much (32 MiB) is cleaned beyond need, to spread the cost of a commit.
const MAX_BATCH: u64 = 8192;
/// Idle cleaning looks at the clock after this many blocks.
const IDLE_SLICE: u64 = 1024;
/// Idle cleaning skips a victim if it would move more blocks than this for each one gained.
const MAX_IDLE_COST: u64 = 4;

/// The victims that are being cleaned. They are fenced, so the plan expires at the next commit.
#[derive(Default)]
struct Plan {
    victims: VecDeque<Victim>,
    /// The volume's epoch when the victims were last looked at.
    epoch: u64,
    /// Whether a plan has expired unfinished since victims were last chosen.
    was_interrupted: bool,
}

impl Plan {
    fn victims(&mut self, volume: &Volume) -> &mut VecDeque<Victim> {
        if std::mem::replace(&mut self.epoch, volume.epoch()) != volume.epoch() {
            self.was_interrupted |= !self.victims.is_empty();
            self.victims.clear();
        }
        &mut self.victims
    }

    /// Starts a new plan. Returns whether the one before it was interrupted.
    fn start(&mut self, volume: &Volume, victims: VecDeque<Victim>) -> bool {
        *self.victims(volume) = victims;
        std::mem::take(&mut self.was_interrupted)
    }
}

/// Spreads the work of partial cleaning over users' writes.
#[derive(Default)]
struct Pacing {
    /// The blocks to move for each block that a user writes.
    rate: f64,
    /// The blocks that are due to be moved.
    debt: f64,
    /// Blocks are moved once the debt reaches this.
    threshold: u64,
    /// After a search that found no victim, users write this many blocks before the next.
    backoff: u64,
}

/// Runs the cleaner. The [`Cleaner`] strategy only ranks victims, and this type does the rest.
pub struct Reclaimer {
    strategy: Box<dyn Cleaner>,
    plan: Plan,
    pacing: Pacing,
}

impl Reclaimer {
    pub fn new(strategy: Box<dyn Cleaner>) -> Self {
        Self { strategy, plan: Plan::default(), pacing: Pacing::default() }
    }

    /// Cleans until `blocks` more can be promised a place, or until nothing more can be gained.
    /// Call it just after a commit.
    pub fn clean_for(&mut self, volume: &mut Volume, blocks: u64) -> Result<()> {
        let target = volume.budget().promised() + blocks + batch_size(volume);
        while volume.budget().usable() < target {
            let before = Progress::of(volume);
            if !self.choose_victims(volume, target - before.usable, |_| true)? {
                break;
            }
            self.move_blocks(volume, u64::MAX)?;
            if Progress::of(volume) == before {
                break;
            }
        }
        if blocks > 0 {
            self.compact_until(volume, volume.budget().promised() + blocks)
        } else {
            Ok(())
        }
    }

    /// Moves the data out of one run of `blocks` on shingles, to make a hole that long. Call it just
    /// after a commit.
    pub fn clear(&mut self, volume: &mut Volume, blocks: u64) -> Result<()> {
        let superblock = volume.superblock();
        if superblock.layout.is_zoned() || volume.budget().cleaner_reserve() == 0 {
            return Ok(());
        }
        let Some(run) = volume.first_movable(blocks) else { return Ok(()) };
        // Owners are found by their last block, which may lie beyond the run.
        let run = Run::new(run.start, run.blocks + MAX_EXTENT);
        let victim = Victim { run, live: run.blocks, gain: 1, usable: 0, age: 0, mean_age: 0 };
        volume.fence([&victim])?;
        self.plan.start(volume, [victim].into());
        self.move_blocks(volume, u64::MAX)
    }

    /// Cleans cheap victims until the drive's clock reaches `deadline`, or enough space is usable.
    pub fn clean_while_idle(&mut self, volume: &mut Volume, deadline: Time) -> Result<()> {
        let is_cheap = |it: &Victim| it.live <= MAX_IDLE_COST * it.gain && it.usable <= it.gain;
        let mut progress = None;
        while volume.superblock().options.idle_cleaning && volume.drive_time()? < deadline {
            if self.plan.victims(volume).is_empty() {
                let (budget, now) = (volume.budget(), Progress::of(volume));
                let is_enough = budget.usable() >= budget.vacant() / 4 * 3;
                let is_stalled = progress.replace(now) == Some(now);
                let wanted = batch_size(volume);
                if is_enough || is_stalled || !self.choose_victims(volume, wanted, is_cheap)? {
                    break;
                }
            }
            match self.move_blocks(volume, IDLE_SLICE) {
                Err(Error::NoSpace) => break,
                moved => moved?,
            }
        }
        Ok(())
    }

    /// With partial cleaning, does the share of the work that falls to a write of `blocks`.
    pub fn clean_share(&mut self, volume: &mut Volume, blocks: u64) -> Result<()> {
        if volume.superblock().options.cleaning != Cleaning::Partial {
            return Ok(());
        }
        self.pacing.backoff = self.pacing.backoff.saturating_sub(blocks);
        self.plan_ahead(volume)?;
        if self.plan.victims(volume).is_empty() {
            return Ok(());
        }
        self.pacing.debt += self.pacing.rate * blocks as f64;
        if self.pacing.debt >= self.pacing.threshold as f64 {
            let debt = std::mem::take(&mut self.pacing.debt);
            self.move_blocks(volume, debt as u64 + 1)?;
            // A finished plan ends in a commit, so starting the next one now saves a commit.
            self.plan_ahead(volume)?;
        }
        Ok(())
    }

    /// Starts a plan for partial cleaning, if there is none and usable space is getting low.
    fn plan_ahead(&mut self, volume: &mut Volume) -> Result<()> {
        let is_low = |it: Budget<'_>| it.usable() < it.promised() + it.cleaner_reserve();
        let is_busy = !self.plan.victims(volume).is_empty();
        if is_busy || self.pacing.backoff > 0 || !is_low(volume.budget()) {
            return Ok(());
        }
        volume.commit()?;
        let wanted = volume.budget().cleaner_reserve() / 8;
        if is_low(volume.budget()) && !self.choose_victims(volume, wanted, |_| true)? {
            self.pacing.backoff = volume.budget().cleaner_reserve() / 4;
        }
        Ok(())
    }

    /// The last resort, for when more data lies between two holes than can be moved at once. It
    /// moves the data after a hole in steps, each of which frees the space for the next.
    fn compact_until(&mut self, volume: &mut Volume, target: u64) -> Result<()> {
        while volume.budget().cleaner_reserve() > 0 && volume.budget().usable() < target {
            let before = Progress::of(volume);
            let is_all_movable = |it: &Volume| it.space().immovable_runs() == before.immovable_runs;
            let Some(mut victim) = volume.compaction_victim() else { break };
            tracing::debug!(run = %victim.run, live = victim.live, "compacting in steps");
            loop {
                // Until it reaches the next hole, a step may strand a footer of its own.
                let footer = volume.superblock().footer();
                let limit = volume.budget().usable_by_cleaner().saturating_sub(footer);
                if limit == 0 {
                    break;
                }
                let owners =
                    extents::first_owners(volume.tree()?, victim.run, limit.min(MAX_BATCH))?;
                let ends = owners.first().zip(owners.last());
                let Some((first, last)) = ends.filter(|_| is_all_movable(volume)) else { break };
                victim.run = Run::between(first.run.start, victim.run.end());
                *self.plan.victims(volume) = [victim].into();
                self.move_blocks(volume, owners.iter().map(|owner| owner.run.blocks).sum())?;
                volume.commit()?;
                victim.run = Run::between(last.run.end(), victim.run.end());
            }
            if volume.budget().usable() <= before.usable && is_all_movable(volume) {
                break;
            }
        }
        Ok(())
    }

    /// Plans to gain `wanted` blocks, or as many as the usable space allows. Returns whether it
    /// found any victim.
    fn choose_victims(
        &mut self,
        volume: &mut Volume,
        wanted: u64,
        admit: impl Fn(&Victim) -> bool,
    ) -> Result<bool> {
        if volume.budget().cleaner_reserve() == 0 {
            return Ok(false);
        }
        let mut budget = volume.budget().usable_by_cleaner();
        let victims = volume.victims(budget).into_iter().filter(admit).collect();
        let (mut taken, mut live, mut gain) = (RangeSet::new(), 0, 0);
        let mut chosen = Vec::new();
        for victim in ranked(&mut *self.strategy, victims) {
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
        if !volume.superblock().layout.is_zoned() {
            // These victims are many and small, so one sweep of the head matters more than rank.
            chosen.sort_by_key(|victim| victim.run);
        }
        tracing::debug!(victims = chosen.len(), live, gain, wanted, "planned cleaning");
        volume.fence(&chosen)?;
        // A half-moved victim looks cheaper than it was, so a plan that resumes one keeps the rate.
        let min_rate = if self.plan.start(volume, chosen.into()) { self.pacing.rate } else { 1.0 };
        // Cleaning a quarter faster than users fill the space lets the cleaner draw ahead of them.
        self.pacing.rate = min_rate.max(1.25 * live as f64 / gain.max(1) as f64);
        self.pacing.threshold = (live / 8).clamp(1, MAX_CHANGE);
        Ok(gain > 0)
    }

    /// Moves up to `blocks` of the plan, and commits if that finishes it.
    fn move_blocks(&mut self, volume: &mut Volume, blocks: u64) -> Result<()> {
        // The victims are taken out of the plan, so that a commit on the way does not expire them.
        let mut victims = std::mem::take(self.plan.victims(volume));
        let outcome = move_from(volume, &mut victims, blocks);
        if outcome.is_ok() && !victims.is_empty() {
            *self.plan.victims(volume) = victims;
            return volume.write_back_all();
        }
        volume.commit_and_unfence()?;
        outcome
    }
}

/// Changes with each plan that achieves anything, even if only to find data that cannot be moved.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Progress {
    usable: u64,
    immovable_runs: usize,
}

impl Progress {
    fn of(volume: &Volume) -> Self {
        Self { usable: volume.budget().usable(), immovable_runs: volume.space().immovable_runs() }
    }
}

/// How much to clean beyond need. It is a small share of the spare space, because data that is
/// cleaned early has had less time to die, and so costs more.
///
/// With zones it is also a small share of one zone. Cleaning many small zones at once would give
/// the moved data zones of its own, which real zones never get, and so hide what the logs do.
fn batch_size(volume: &Volume) -> u64 {
    let budget = volume.budget();
    let max = match volume.superblock().layout.is_zoned() {
        true => (volume.space().area().segment() / 8).min(MAX_BATCH),
        false => MAX_BATCH,
    };
    (budget.vacant().saturating_sub(budget.promised()) / 16).min(max)
}

/// Moves up to `blocks` out of `victims`, and removes those that are finished or given up.
fn move_from(volume: &mut Volume, victims: &mut VecDeque<Victim>, mut blocks: u64) -> Result<()> {
    while let Some(&Victim { run, .. }) = victims.front().filter(|_| blocks > 0) {
        let commits = volume.commits();
        let mut reservation = reserve_move(volume)?;
        if reservation.commits() != commits {
            reservation.fence(&*victims)?;
        }
        let usable = reservation.budget().usable_by_cleaner();
        let limit = blocks.min(reservation.max_change(blocks)).min(usable.max(1));
        let owners = extents::first_owners(reservation.reader()?.tree(), run, limit)?;
        if owners.is_empty() {
            victims.pop_front();
        } else if usable == 0 {
            victims.clear();
        } else {
            match move_out(reservation, &owners) {
                Err(error) if error.is_local() && !volume.is_stopped() => {
                    // The data stays where it is, because a later read may still succeed.
                    tracing::warn!(%run, %error, "the cleaner skips a victim that it cannot read");
                    owners.iter().for_each(|owner| volume.mark_immovable(owner.run));
                    victims.pop_front();
                }
                moved => blocks -= moved?,
            }
        }
    }
    Ok(())
}

/// A move may split extents. It may use slots that users may not, but not those kept for deleting.
fn reserve_move(volume: &mut Volume) -> Result<Reservation<'_>> {
    volume.enforce_dirty_limits()?;
    if volume.budget().spare_slots() < volume.budget().withheld_slots() {
        return Err(Error::NoSpace);
    }
    volume.reserve_commit_slots()
}

/// Reads the blocks of `owners` and makes them dirty. Returns how many there were.
fn move_out(mut reservation: Reservation<'_>, owners: &[Owner]) -> Result<u64> {
    let mut decoder = reservation.decoder()?;
    let find = |&owner: &Owner| Ok((owner.ino, extents::of_owner(decoder.data().tree(), owner)?));
    let extents = owners.iter().map(find).collect::<Result<Vec<_>>>()?;
    let bytes = decoder.read_extents(&extents)?;
    let mut rest = bytes.as_chunks::<BLOCK>().0;
    reservation.apply(|change| {
        for (ino, extent) in extents {
            // Reading a dataless filesystem gives no bytes.
            let contents = rest.split_off(..extent.blocks() as usize);
            let pages = contents.map_or(Pages::Dataless(extent.blocks()), Pages::copy_of);
            change.move_extent(ino, extent, pages)?;
        }
        Ok(owners.iter().map(|owner| owner.run.blocks).sum())
    })
}
