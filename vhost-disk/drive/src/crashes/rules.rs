//! Which outcomes of a power cut the drives' promises allow.
//!
//! A change may be lost until it is settled. If it is lost, so is every later one whose footprint
//! meets its own: a zone keeps a prefix, and shingles are laid in order.

use std::collections::BTreeMap;

use rangemap::RangeSet;
use smrlab_units::{Lba, Sectors, Seed};

use super::journal::{Change, Choice, Journal};

impl Journal {
    /// The changes before `cut` that a power cut there can lose, in ascending order.
    pub(super) fn at_risk(&self, cut: usize) -> Vec<usize> {
        (0..cut).filter(|&index| self.entries[index].settled_by >= cut).collect()
    }

    /// Those of `at_risk` that are `picked`, or that depend on one that is.
    pub(super) fn losing(&self, at_risk: &[usize], picked: impl Fn(usize) -> bool) -> Vec<usize> {
        self.entangled(at_risk.iter().copied(), picked)
    }

    /// What is left of `at_risk` without those `picked`, and those that they depend on.
    pub(super) fn keeping(&self, at_risk: &[usize], picked: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut kept = self.entangled(at_risk.iter().rev().copied(), picked);
        kept.reverse();
        at_risk.iter().copied().filter(|index| kept.binary_search(index).is_err()).collect()
    }

    fn entangled(
        &self,
        indices: impl Iterator<Item = usize>,
        picked: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let mut reached = BTreeMap::<usize, RangeSet<Lba>>::new();
        let joins = |&index: &usize| {
            let entry = &self.entries[index];
            let (reached, footprint) = (reached.entry(entry.drive).or_default(), entry.footprint);
            let joins = picked(index) || reached.overlaps(&footprint.range());
            if joins {
                reached.insert(footprint.range());
            }
            joins
        };
        indices.filter(joins).collect()
    }

    /// How much of a write may arrive without the rest, if any.
    pub(super) fn tear(&self, index: usize, seed: Seed) -> Option<(usize, Sectors)> {
        let entry = self.entries.get(index)?;
        let Some(Change::Write { permit, is_composite, .. }) = entry.change else { return None };
        let kept = match permit.extent.length.0 {
            _ if is_composite && self.has_battery(entry.drive) => return None,
            _ if is_composite => 0,
            1 => return None,
            length => 1 + seed.0 % (length - 1),
        };
        Some((index, Sectors(kept)))
    }

    /// The same drives, with the power failing as late as it can. By then the most has been
    /// promised, so this one choice stands for all that leave these drives.
    pub(super) fn latest(&self, mut choice: Choice) -> Choice {
        if choice.torn.is_some_and(|(index, _)| index == choice.cut) {
            return choice;
        }
        let settled_by = |index: usize| self.entries[index].settled_by;
        let earliest = choice.lost.iter().map(|&index| settled_by(index)).min();
        let mut limit = earliest.unwrap_or(usize::MAX).min(self.entries.len());
        while choice.cut < limit {
            if self.entries[choice.cut].change.is_some() {
                if settled_by(choice.cut) == choice.cut {
                    break;
                }
                limit = limit.min(settled_by(choice.cut));
                choice.lost.push(choice.cut);
            }
            choice.cut += 1;
        }
        choice
    }

    /// The same drives and marks, with the power failing as early as it can.
    pub(super) fn earliest(&self, mut choice: Choice) -> Choice {
        let marks = self.marks.iter().map(|(index, _)| index + 1);
        let after_mark = marks.take_while(|&after| after <= choice.cut).last().unwrap_or(0);
        let least = after_mark.max(choice.torn.map_or(0, |(index, _)| index + 1));
        while choice.cut > least {
            let last = choice.cut - 1;
            let is_lost = choice.lost.pop_if(|index| *index == last).is_some();
            if !is_lost && self.entries[last].change.is_some() {
                break;
            }
            choice.cut = last;
        }
        choice
    }
}
