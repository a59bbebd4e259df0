//! Keeps parity in step with data, in the two phases of the coding paper.
//!
//! A change to a group first marks it as deferred. Its old parity stays, and so do the sectors that
//! were replaced, as shadows. What could be rebuilt before thus still can, and a commit may fall
//! anywhere. Encoding comes later, and then frees both.

use std::collections::BTreeMap;
use std::ops::{Range, RangeBounds};

use rangemap::RangeSet;

use super::room::{Effect, STEP};
use super::row::{Patience, Row, State};
use super::{Filesystem, Page};
use crate::block::Block;
use crate::error::{Error, Result};
use crate::format::extent::Extent;
use crate::format::inode::Ino;
use crate::format::key::Table;
use crate::format::protection::{Codes, Deferred, Group, SHADOW, shadow_of};
use crate::store::Store;

/// With more deferred groups than this, a write waits while the oldest is encoded.
const MOST_DEFERRED: usize = 64;

/// What encoding may cost, or is known to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Effort {
    /// Nothing is read from the drive.
    Memory,
    Reads,
    /// Even sectors that proved lost are tried again.
    Utmost,
}

/// The deferred groups by file and first sector, each with the least effort that may encode it.
pub(super) type Deferrals = BTreeMap<(Ino, u64), (Deferred, Effort)>;

pub(super) fn load_deferrals(store: &mut Store) -> Result<Deferrals> {
    let codes = store.superblock.codes;
    let marks = store.collect(Table::Deferred.all(), usize::MAX, |key, value| {
        Deferred::decode(key, value, &codes)
    })?;
    Ok(marks
        .into_iter()
        .map(|mark| ((mark.ino, mark.group.first), (mark, Effort::Memory)))
        .collect())
}

pub(super) fn groups_of(ino: Ino) -> Range<(Ino, u64)> {
    (ino, 0)..(ino, SHADOW)
}

impl Filesystem {
    pub(super) fn codes(&self) -> &Codes {
        &self.store.superblock.codes
    }

    pub(super) fn deferral(&self, ino: Ino, group: Group) -> Option<&Deferred> {
        self.deferred.get(&(ino, group.first)).map(|(mark, _)| mark)
    }

    /// The blocks that deferred groups have a right to.
    pub(super) fn owed_to_parity(&self) -> u64 {
        self.deferred.values().map(|(mark, _)| mark.group.code.parities()).sum()
    }

    /// Marks a group, as part of a change.
    pub(super) fn defer(
        &mut self,
        ino: Ino,
        group: Group,
        changed: Option<RangeSet<u64>>,
    ) -> Result<()> {
        let old = self.deferral(ino, group);
        let newest = || self.deferred.values().map(|(mark, _)| mark.number + 1).max().unwrap_or(0);
        let mark =
            Deferred { number: old.map_or_else(newest, |old| old.number), ino, group, changed };
        if old != Some(&mark) {
            self.store.put(mark.key(), &mark.encode())?;
        }
        self.deferred.insert((ino, group.first), (mark, Effort::Memory));
        Ok(())
    }

    /// Part of a change to `span`, which lies within the data of `group`: marks the group, and
    /// moves to their shadows those sectors that its parity covers.
    pub(super) fn preserve(&mut self, ino: Ino, group: Group, span: &Range<u64>) -> Result<()> {
        let mut changed = match self.deferral(ino, group) {
            Some(mark) => mark.changed.clone(),
            None => {
                let parity = self.slots(ino, group.parity())?;
                parity.iter().any(|slot| slot.state != State::Hole).then(RangeSet::new)
            }
        };
        if let Some(changed) = &mut changed {
            for covered in changed.gaps(span) {
                self.move_to_shadows(ino, covered)?;
            }
            changed.insert(span.clone());
        }
        self.defer(ino, group, changed)
    }

    fn move_to_shadows(&mut self, ino: Ino, span: Range<u64>) -> Result<()> {
        for part in self.parts(ino, span.clone())?.into_iter().filter(|part| part.data.is_some()) {
            self.cut(ino, part.span.clone())?;
            self.attach(ino, &Extent { span: shadow_of(&part.span), ..part })?;
        }
        let pages: Vec<_> =
            self.pages.extract_if((ino, span.start)..(ino, span.end), |_, _| true).collect();
        self.pages.extend(pages.into_iter().map(|((_, at), page)| ((ino, at + SHADOW), page)));
        Ok(())
    }

    /// Unmarks a group, as part of a change.
    fn unmark(&mut self, ino: Ino, first: u64) -> Result<()> {
        self.deferred
            .remove(&(ino, first))
            .map_or(Ok(()), |(mark, _)| self.store.remove(mark.key()))
    }

    /// Frees whole groups, with their marks and shadows. Nothing may need them after a power cut.
    pub(super) fn discard(&mut self, ino: Ino, span: Range<u64>) -> Result<()> {
        while let Some((&(_, first), _)) =
            self.deferred.range((ino, span.start)..(ino, span.end)).next()
        {
            self.prepare(Effect::Shrinks)?;
            self.change(|this| this.unmark(ino, first))?;
        }
        self.punch(ino, shadow_of(&span), Effect::Shrinks)?;
        self.punch(ino, span, Effect::Shrinks)
    }

    /// Encodes those deferred groups among `groups` that `effort` is enough for.
    pub(super) fn encode(
        &mut self,
        groups: impl RangeBounds<(Ino, u64)>,
        effort: Effort,
    ) -> Result<()> {
        let due = self.deferred.range(groups).filter(|(_, (_, least))| *least <= effort);
        let due: Vec<_> =
            due.filter(|_| !self.read_only).map(|(_, (mark, _))| mark.clone()).collect();
        due.iter().try_for_each(|mark| self.encode_group(mark, effort))
    }

    /// Returns whether it tried any.
    pub(super) fn encode_oldest(&mut self, leaving: usize) -> Result<bool> {
        let due = self.deferred.values().filter(|(_, least)| *least <= Effort::Reads);
        let oldest = due.clone().map(|(mark, _)| mark).min_by_key(|mark| mark.number);
        let Some(mark) = oldest.filter(|_| due.count() > leaving).cloned() else {
            return Ok(false);
        };
        self.encode_group(&mark, Effort::Reads)?;
        Ok(self
            .deferred
            .get(&(mark.ino, mark.group.first))
            .is_none_or(|(_, least)| *least > Effort::Reads))
    }

    /// A writer has gone from `from` to `to`. The groups that it has left behind are encoded now,
    /// so that their parity follows their data on the drive.
    pub(super) fn encode_behind(&mut self, ino: Ino, from: u64, to: u64) -> Result<()> {
        if let Some((start, end)) = self.codes().group(from).zip(self.codes().group(to)) {
            let passed = (ino, start.first - start.code.length())..(ino, end.first);
            let is_new = |(_, (mark, _)): (_, &(Deferred, _))| mark.changed.is_none();
            let all_new = self.deferred.range(passed.clone()).all(is_new);
            self.encode(passed, if all_new { Effort::Reads } else { Effort::Memory })?;
            while self.encode_oldest(MOST_DEFERRED)? {}
        }
        Ok(())
    }

    fn encode_group(&mut self, mark: &Deferred, effort: Effort) -> Result<()> {
        let encoded = self
            .make_parity(mark, effort)
            .and_then(|parity| parity.map(|parity| self.store_parity(mark, parity)).transpose());
        // A group that cannot be encoded stays as it is, which is safe, and holds up no commit.
        let needs = match encoded {
            Err(error) if self.stopped.is_some() => return Err(error),
            Ok(Some(())) | Err(Error::NoSpace) => return Ok(()),
            Ok(None) => Effort::Reads,
            Err(error) if error.is_local() => Effort::Utmost,
            Err(error) => return Err(error),
        };
        self.deferred.entry((mark.ino, mark.group.first)).and_modify(|(_, least)| *least = needs);
        Ok(())
    }

    /// From all the data, or from the old parity and what has changed, whichever reads less. With
    /// appends the old parity is in the cache, which makes this the paper's progressive encoding.
    fn make_parity(&mut self, mark: &Deferred, effort: Effort) -> Result<Option<Vec<Block>>> {
        let &Deferred { ino, group, .. } = mark;
        if let Some(parity) = self.parity_of_pages(mark) {
            return Ok(Some(parity));
        }
        let mut data = self.row(ino, group.data())?;
        let count = group.code.parities_for(data.count(data.positions())) as usize;
        if count == 0 {
            return Ok(Some(Vec::new()));
        }
        let direct_cost = self.cost(&data, data.positions());
        let mut update = self.plan_update(mark, count)?;
        let update_cost = update.as_ref().map_or(usize::MAX, |Update { old, changed, parity }| {
            self.cost(old, changed.iter().copied().chain(parity.clone()))
                + self.cost(&data, changed.iter().copied())
        });
        if effort == Effort::Memory && direct_cost.min(update_cost) > 0 {
            return Ok(None);
        }
        // Where one way meets a lost sector, the other may not.
        if let Some(update) = update.take_if(|_| update_cost <= direct_cost)
            && let Some(parity) = self.update_parity(group, update, &mut data)?
        {
            return Ok(Some(parity));
        }
        match (self.read_row(ino, group.data(), &|_| true), update) {
            (Ok(data), _) => {
                let used = data.slots.iter().rposition(|slot| slot.state != State::Hole);
                let mut parity = group.code.encode(&data.sectors()[..=used.unwrap_or(0)]);
                parity.truncate(count);
                Ok(Some(parity))
            }
            (Err(error), Some(update)) if error.is_local() => {
                self.update_parity(group, update, &mut data)?.map(Some).ok_or(error)
            }
            (Err(error), _) => Err(error),
        }
    }

    /// A new group that waits whole in memory is encoded where it lies, which saves copying it.
    fn parity_of_pages(
        &self,
        Deferred { ino, group, changed, .. }: &Deferred,
    ) -> Option<Vec<Block>> {
        let pages = self.pages.range((*ino, group.data().start)..(*ino, group.data().end));
        let sectors: Vec<_> = pages.map(|(_, page)| &*page.data).collect();
        (changed.is_none() && sectors.len() as u64 == group.code.data()).then(|| {
            let mut parity = group.code.encode_scattered(sectors.into_iter());
            parity.truncate(group.code.parities_for(group.code.data()) as usize);
            parity
        })
    }

    /// `None` if the old parity is of no use, or if the group has outgrown it.
    fn plan_update(&mut self, mark: &Deferred, count: usize) -> Result<Option<Update>> {
        let Some(changed) = &mark.changed else { return Ok(None) };
        let changed = changed.iter().cloned().flatten().map(|at| (at - mark.group.first) as usize);
        let start = mark.group.code.data() as usize;
        let (old, parity) = (self.codeword(mark.ino, mark.group)?, start..start + count);
        let is_enough = old.count(parity.clone()) == count as u64;
        Ok(is_enough.then(|| Update { old, changed: changed.collect(), parity }))
    }

    /// Equation 11 of the coding paper. `None` if a sector that it needs is lost.
    fn update_parity(
        &mut self,
        group: Group,
        update: Update,
        new: &mut Row,
    ) -> Result<Option<Vec<Block>>> {
        let Update { mut old, changed, parity } = update;
        self.load(&mut old, changed.iter().copied().chain(parity.clone()), Patience::Retries)?;
        self.load(new, changed.iter().copied(), Patience::Retries)?;
        if old.slots.iter().chain(&new.slots).any(|slot| slot.state == State::Lost) {
            return Ok(None);
        }
        let (difference, stored) = old.sectors_mut().split_at_mut(parity.start);
        for &position in &changed {
            smrlab_codes::add(&mut difference[position], &new.sectors()[position]);
        }
        let (used, stored) =
            (changed.last().map_or(0, |last| last + 1), &mut stored[..parity.len()]);
        group.code.add_parities(&difference[..used], stored);
        Ok(Some(stored.to_vec()))
    }

    fn store_parity(&mut self, mark: &Deferred, parity: Vec<Block>) -> Result<()> {
        let &Deferred { ino, group, .. } = mark;
        if self.space.usable() < self.owed() - self.owed_to_parity() + parity.len() as u64 {
            return Err(Error::NoSpace);
        }
        if mark.changed.is_some() {
            self.prepare(Effect::Shrinks)?;
            self.change(|this| this.defer(ino, group, None))?;
        }
        self.punch(ino, shadow_of(&group.data()), Effect::Shrinks)?;
        let mut replaced = group.parity();
        if self.parts(ino, group.data())?.iter().any(|part| part.data.is_none()) {
            // The group may yet grow into the parity that `fallocate` has set aside.
            let old = self.slots(ino, group.parity())?;
            let old = old.iter().rposition(|slot| slot.state != State::Hole).map_or(0, |at| at + 1);
            replaced.end = replaced.start + old.max(parity.len()) as u64;
        }
        self.punch(ino, replaced, Effect::Shrinks)?;
        let mut sectors = group.parity().zip(parity).peekable();
        while self.deferral(ino, group).is_some() {
            self.prepare(Effect::Shrinks)?;
            let mut file = self.inode(ino)?;
            self.change(|this| {
                for (sector, contents) in sectors.by_ref().take(STEP as usize) {
                    let page = Page { data: Box::new(contents), moved_from: None };
                    this.pages.insert((ino, sector), page);
                    file.blocks += 1;
                }
                this.put_inode(&file)?;
                if sectors.peek().is_none() { this.unmark(ino, group.first) } else { Ok(()) }
            })?;
        }
        Ok(())
    }
}

/// What it takes to update a group's parity from a difference, by position in the group.
struct Update {
    old: Row,
    changed: Vec<usize>,
    parity: Range<usize>,
}
