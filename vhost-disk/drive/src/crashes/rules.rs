//! Which outcomes of a power cut the drives' promises allow.
//!
//! A change may be lost until it is durable. If it is lost, so is every later one whose footprint
//! overlaps its own: a zone keeps a prefix, and shingles are laid in order.

use std::collections::BTreeMap;

use smrlab_units::{Sectors, Seed};

use super::journal::{Change, Choice, Journal};
use crate::cache::OrderingClosure;

impl Journal {
    /// The changes before `cut` that a power cut there can lose, in ascending order.
    pub(super) fn at_risk(&self, cut: usize) -> Vec<usize> {
        (0..cut).filter(|&index| self.entries[index].durable_at >= cut).collect()
    }

    /// Those of `at_risk` that are `picked`, or that depend on one that is.
    pub(super) fn losing(&self, at_risk: &[usize], picked: impl Fn(usize) -> bool) -> Vec<usize> {
        self.closure(at_risk.iter().copied(), picked)
    }

    /// What is left of `at_risk` without those `picked`, and those that they depend on.
    pub(super) fn keeping(&self, at_risk: &[usize], picked: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut kept = self.closure(at_risk.iter().rev().copied(), picked);
        kept.reverse();
        at_risk.iter().copied().filter(|index| kept.binary_search(index).is_err()).collect()
    }

    fn closure(
        &self,
        indices: impl Iterator<Item = usize>,
        picked: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let mut by_drive = BTreeMap::<usize, OrderingClosure>::new();
        let is_member = |&index: &usize| {
            let entry = &self.entries[index];
            by_drive.entry(entry.drive).or_default().offer(entry.footprint, picked(index))
        };
        indices.filter(is_member).collect()
    }

    /// How much of a write may arrive without the rest, if any.
    pub(super) fn tear(&self, index: usize, seed: Seed) -> Option<(usize, Sectors)> {
        let entry = self.entries.get(index)?;
        let Some(Change::Write { write, is_composite, .. }) = entry.change else { return None };
        let kept = match write.extent.length.0 {
            _ if is_composite && self.has_battery(entry.drive) => return None,
            _ if is_composite => 0,
            1 => return None,
            length => 1 + seed.0 % (length - 1),
        };
        Some((index, Sectors(kept)))
    }

    /// The latest power cut that leaves the same data as `choice`. The most has been promised by
    /// then, so checking it covers every earlier cut that leaves this data.
    pub(super) fn latest(&self, mut choice: Choice) -> Choice {
        if choice.torn.is_some_and(|(index, _)| index == choice.cut) {
            return choice;
        }
        let durable_at = |index: usize| self.entries[index].durable_at;
        let earliest = choice.lost.iter().map(|&index| durable_at(index)).min();
        let mut limit = earliest.unwrap_or(usize::MAX).min(self.entries.len());
        while choice.cut < limit {
            if self.entries[choice.cut].change.is_some() {
                if durable_at(choice.cut) == choice.cut {
                    break;
                }
                limit = limit.min(durable_at(choice.cut));
                choice.lost.push(choice.cut);
            }
            choice.cut += 1;
        }
        choice
    }

    /// The earliest power cut that leaves the same data and marks as `choice`.
    pub(super) fn earliest(&self, mut choice: Choice) -> Choice {
        let marks = self.marks.iter().map(|(index, _)| index + 1);
        let after_mark = marks.take_while(|&after| after <= choice.cut).last().unwrap_or(0);
        let floor = after_mark.max(choice.torn.map_or(0, |(index, _)| index + 1));
        while choice.cut > floor {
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
