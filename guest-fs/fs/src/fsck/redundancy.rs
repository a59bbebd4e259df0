//! Checks that protected files have the redundancy they should, and whether it covers their damage.
//!
//! It only counts sectors. `scrub` checks that parity matches its data.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rangemap::RangeSet;
use smrlab_codes::Class;

use crate::block::Run;
use crate::format::inode::Ino;
use crate::format::lanes::{Lane, in_main_lane};
use crate::format::protection::{Codes, Deferred, Group, SHADOW, class_at};

type Findings = Vec<(Ino, String)>;

#[derive(Default)]
pub struct Redundancy {
    pub stored_blocks: u64,
    pub redundant_blocks: u64,
    /// The stored sectors of each protected file.
    stored: BTreeMap<Ino, RangeSet<u64>>,
    marks: BTreeMap<(Ino, u64), Deferred>,
    bad: BTreeSet<(Ino, u64)>,
}

impl Redundancy {
    pub fn add_mark(&mut self, mark: Deferred) {
        self.marks.insert((mark.ino, mark.group.first), mark);
    }

    pub fn add_extent(&mut self, ino: Ino, span: &Range<u64>, codes: &Codes) {
        let blocks = Run::from(codes.blocks_in(span)).blocks;
        self.stored_blocks += blocks;
        self.redundant_blocks += span.end - span.start - blocks;
        if class_at(span.start) != Class::None {
            self.stored.entry(ino).or_default().insert(span.clone());
        }
    }

    pub fn mark_bad(&mut self, ino: Ino, sector: u64) {
        self.bad.insert((ino, sector));
    }

    fn count(&self, ino: Ino, span: Range<u64>) -> u64 {
        let runs =
            self.stored.get(&ino).into_iter().flat_map(|present| present.overlapping(span.clone()));
        runs.map(|run| Run::from(run).within(Run::from(&span)).blocks).sum()
    }

    /// Finds missing redundancy. Orphans are skipped, because their sectors are freed in any order.
    pub fn faults(&self, codes: &Codes, is_orphan: impl Fn(Ino) -> bool) -> Findings {
        let mut faults = Vec::new();
        for (&ino, present) in self.stored.iter().filter(|&(&ino, _)| !is_orphan(ino)) {
            let (mut sectors, mut last) = (present.iter().cloned().flatten(), None);
            let mut in_side_lanes = BTreeSet::new();
            let fault = sectors.find_map(|sector| {
                let blocks = codes.blocks_in(&(sector..sector + 1));
                if Lane::of_side(sector).is_some() && !blocks.is_empty() {
                    let main = in_main_lane(&(sector..sector + 1)).start;
                    if present.contains(&main) || !in_side_lanes.insert(main) {
                        return Some("one of its blocks is in two places");
                    }
                }
                let mut tails = blocks.flat_map(|block| codes.layout_at(sector).tails(block));
                if tails.any(|tail| !present.contains(&tail)) {
                    return Some("one of its blocks has no tail sector");
                }
                let group =
                    codes.group(sector).filter(|group| last.replace(*group) != Some(*group))?;
                let is_whole = self.marks.contains_key(&(ino, group.first))
                    || sector < SHADOW
                        && self.count(ino, group.parity())
                            == group.code.parities_for(self.count(ino, group.data()));
                (!is_whole).then_some("one of its groups is neither encoded nor marked as deferred")
            });
            faults.extend(fault.map(|fault| (ino, fault.to_owned())));
        }
        faults
    }

    /// Returns the files with damage that is beyond repair, and those with damage that is not.
    pub fn damage(&self, codes: &Codes) -> [Findings; 2] {
        let mut counts: BTreeMap<Ino, [u64; 2]> = BTreeMap::new();
        for &(ino, sector) in &self.bad {
            let is_repairable = match codes.group(sector) {
                Some(group) => self.can_decode(ino, group, sector),
                None => (codes.layout(class_at(sector)).twin(sector % SHADOW))
                    .is_some_and(|twin| !self.bad.contains(&(ino, twin))),
            };
            counts.entry(ino).or_default()[usize::from(is_repairable)] += 1;
        }
        [(0, "are damaged beyond repair"), (1, "are damaged, and scrub can repair them")].map(
            |(at, what)| {
                let files = counts.iter().filter(|(_, counts)| counts[at] > 0);
                files
                    .map(|(&ino, counts)| (ino, format!("{} of its sectors {what}", counts[at])))
                    .collect()
            },
        )
    }

    fn can_decode(&self, ino: Ino, group: Group, sector: u64) -> bool {
        let changed = match self.marks.get(&(ino, group.first)) {
            None => &RangeSet::new(),
            Some(Deferred { changed: Some(changed), .. }) => changed,
            Some(_) => return !group.data().contains(&sector),
        };
        let in_codeword = |at| if changed.contains(&at) { at + SHADOW } else { at };
        let erased = group.whole().filter(|&at| self.bad.contains(&(ino, in_codeword(at))));
        // Parity and shadows hold nothing of the file, and the next encoding replaces them.
        !group.data().contains(&sector)
            || !changed.contains(&sector)
                && erased.count() as u64 <= self.count(ino, group.parity())
    }
}
