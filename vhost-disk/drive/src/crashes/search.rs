//! The order in which crash states are tried.
//!
//! A cut is most likely to show a bug just after a mark, when something new has been promised, and
//! just before a flush, when the most is at risk. At each cut, simple losses come first. The Nth
//! cut tries its Mth loss in the order of N × M, so a short search is broad and a long one is deep.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use smrlab_units::Seed;

use super::journal::{Choice, Journal};

/// Up to this many changes at risk, every subset is tried.
const MAX_EXHAUSTIVE: usize = 8;
/// A cut is given up after this many random subsets in a row gave nothing new.
const MAX_REPEATS: u32 = 256;
const SIMPLE_LOSSES: usize = 5;
const LOSSES_IN_A_ROUND: usize = 6;

struct Cut {
    before: usize,
    tried: usize,
    repeats: u32,
}

pub(super) struct Search<'a> {
    journal: &'a Journal,
    seed: Seed,
    cuts: Vec<Cut>,
    turns: BinaryHeap<Reverse<(usize, usize)>>,
    seen: HashSet<u64>,
}

impl<'a> Search<'a> {
    pub fn new(journal: &'a Journal, seed: Seed) -> Self {
        let cuts: Vec<_> = ranked_cuts(journal, seed)
            .into_iter()
            .map(|before| Cut { before, tried: 0, repeats: 0 })
            .collect();
        let turns = (0..cuts.len()).map(|rank| Reverse((rank + 1, rank))).collect();
        Self { journal, seed, cuts, turns, seen: HashSet::new() }
    }

    /// The `number`th way to lose changes at `cut`, if there is such a way.
    fn loss(&self, cut: usize, at_risk: &[usize], number: usize) -> Option<Choice> {
        let (journal, seed) = (self.journal, self.seed.with(cut as u64));
        let losing = |lost| Some(Choice { cut, lost, torn: None });
        let only = |wanted: usize| move |index| index == wanted;
        let Some(further) = number.checked_sub(SIMPLE_LOSSES) else {
            return match number {
                0 => losing(at_risk.to_vec()),
                // A commit record that overtakes its data.
                1 => losing(journal.keeping(at_risk, only(*at_risk.last()?))),
                2 => losing(Vec::new()),
                3 => losing(journal.losing(at_risk, only(*at_risk.first()?))),
                _ => self.torn_at(cut, at_risk, seed),
            };
        };
        let (round, turn) = (further / LOSSES_IN_A_ROUND, further % LOSSES_IN_A_ROUND);
        if let Some(second) = turn.checked_sub(4) {
            return losing(self.subset(at_risk, seed, round * 2 + second));
        }
        let mut shuffled = at_risk.get(round).map(|_| at_risk.to_vec())?;
        let one = *shuffled.select_nth_unstable_by_key(round, |&it| seed.with(it as u64).0).1;
        let from_one_on = || at_risk[at_risk.partition_point(|&index| index < one)..].to_vec();
        match turn {
            0 => losing(journal.losing(at_risk, only(one))),
            1 => losing(from_one_on()),
            2 => losing(journal.keeping(at_risk, only(one))),
            _ => {
                let torn = journal.tear(one, self.seed.with(one as u64))?;
                Some(Choice { cut, lost: from_one_on(), torn: Some(torn) })
            }
        }
    }

    /// A write that bypasses the cache is half done. What it had to follow is on the medium.
    fn torn_at(&self, cut: usize, at_risk: &[usize], seed: Seed) -> Option<Choice> {
        let entries = &self.journal.entries;
        let torn = self.journal.tear(cut, seed).filter(|_| entries[cut].durable_at == cut)?;
        let lost = at_risk.iter().copied().filter(|&it| entries[it].durable_at > cut).collect();
        Some(Choice { cut, lost, torn: Some(torn) })
    }

    fn subset(&self, at_risk: &[usize], seed: Seed, number: usize) -> Vec<usize> {
        if at_risk.len() <= MAX_EXHAUSTIVE {
            // An odd multiplier visits every mask.
            let mask = (number as u64).wrapping_mul(seed.0 | 1);
            let place = |index| at_risk.partition_point(|&earlier| earlier < index);
            return self.journal.losing(at_risk, |index| mask >> place(index) & 1 == 1);
        }
        let draw = seed.named("subset").with(number as u64);
        let one_in = 2 << (draw.0 % u64::from(at_risk.len().ilog2()));
        let picked = |index: usize| draw.with(index as u64).0.is_multiple_of(one_in);
        match number % 2 {
            0 => self.journal.losing(at_risk, picked),
            _ => self.journal.keeping(at_risk, picked),
        }
    }
}

impl Iterator for Search<'_> {
    type Item = Choice;

    fn next(&mut self) -> Option<Choice> {
        loop {
            let Reverse((_, rank)) = self.turns.pop()?;
            let Cut { before, tried, .. } = self.cuts[rank];
            let at_risk = self.journal.at_risk(before);
            let choice = self.loss(before, &at_risk, tried).map(|it| self.journal.latest(it));
            let new = choice.filter(|choice| self.seen.insert(fingerprint(choice)));
            let cut = &mut self.cuts[rank];
            cut.tried += 1;
            cut.repeats = if new.is_some() { 0 } else { cut.repeats + 1 };
            let is_spent = match cut.tried.checked_sub(SIMPLE_LOSSES) {
                None => false,
                Some(further) => match (further / LOSSES_IN_A_ROUND, at_risk.len()) {
                    (round, count @ ..=MAX_EXHAUSTIVE) => round >= count.max((1 << count) / 2),
                    (round, count) => round >= count && cut.repeats >= MAX_REPEATS * 3,
                },
            };
            if !is_spent {
                self.turns.push(Reverse(((rank + 1) * (cut.tried + 1), rank)));
            }
            if new.is_some() {
                return new;
            }
        }
    }
}

fn fingerprint(choice: &Choice) -> u64 {
    let torn = choice.torn.into_iter().flat_map(|(index, kept)| [u64::MAX, index as u64, kept.0]);
    let numbers = choice.lost.iter().map(|&index| index as u64).chain(torn);
    numbers.fold(Seed(choice.cut as u64), Seed::with).with(0).0
}

/// Cuts after a mark take turns with the others, of which the very end comes first.
fn ranked_cuts(journal: &Journal, seed: Seed) -> Vec<usize> {
    let end = journal.entries.len();
    let changes = journal.entries.iter().filter(|entry| entry.change.is_some());
    let mut others: Vec<_> = changes.map(|entry| entry.durable_at.min(end)).chain([end]).collect();
    let mut after_marks: Vec<_> = journal.marks.iter().map(|(index, _)| index + 1).collect();
    for cuts in [&mut others, &mut after_marks] {
        cuts.sort_unstable_by_key(|&cut| (cut != end, seed.with(cut as u64).0, cut));
        cuts.dedup();
    }
    let ranks = 0..others.len().max(after_marks.len());
    let mut listed = HashSet::new();
    let in_turn = ranks.flat_map(|rank| [after_marks.get(rank), others.get(rank)]);
    in_turn.flatten().copied().filter(|&cut| listed.insert(cut)).collect()
}
