//! A map from runs of sectors to values, for the map of sectors that every command consults.
//!
//! It behaves like `rangemap::RangeMap`, which searches its tree three times as often.

use std::collections::BTreeMap;

use smallvec::SmallVec;
use smrlab_units::{Extent, Lba};

/// Each run's start, end and value. Adjacent runs never have the same value.
#[derive(Debug, Clone)]
pub(crate) struct RunMap<V>(BTreeMap<Lba, (Lba, V)>);

impl<V> Default for RunMap<V> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<V: Copy + Eq> RunMap<V> {
    pub fn iter(&self) -> impl Iterator<Item = (Extent, V)> {
        self.0.iter().map(|(&start, &(end, value))| (Extent::between(start, end), value))
    }

    /// The runs cut to `extent`, with `absent` in the gaps between them.
    pub fn runs(&self, extent: Extent, absent: V) -> impl Iterator<Item = (Extent, V)> {
        let (mut at, end) = (extent.start, extent.end());
        let mut next = self.0.range(..=at).next_back().filter(|(_, run)| run.0 > at);
        // Most extents lie within one run, and never need this second search.
        let mut later = None;
        std::iter::from_fn(move || {
            if at >= end {
                return None;
            }
            if next.is_none() {
                next = later.get_or_insert_with(|| self.0.range(at..)).next();
            }
            let (until, value) = match next.take_if(|(start, _)| **start <= at) {
                Some((_, &run)) => run,
                None => (next.map_or(end, |(&start, _)| start), absent),
            };
            let run = Extent::between(at, until.min(end));
            at = run.end();
            Some((run, value))
        })
    }

    /// Gives all of `extent` one value, or none.
    pub fn set(&mut self, extent: Extent, value: Option<V>) {
        if extent.is_empty() {
            return;
        }
        let (mut start, mut end) = (extent.start, extent.end());
        let mut covered = SmallVec::<[Lba; 4]>::new();
        let mut tail = None;
        for (&run_start, (run_end, old)) in self.0.range_mut(..=end).rev() {
            if *run_end < extent.start {
                break;
            }
            if Some(*old) == value {
                (start, end) = (start.min(run_start), end.max(*run_end));
                covered.push(run_start);
            } else if run_start < extent.end() {
                if *run_end > extent.end() {
                    tail = Some((*run_end, *old));
                }
                if run_start < extent.start {
                    *run_end = extent.start;
                } else {
                    covered.push(run_start);
                }
            }
        }
        // A run that starts where the new one does is replaced in place.
        for run_start in covered.into_iter().filter(|&at| at != start || value.is_none()) {
            self.0.remove(&run_start);
        }
        if let Some(tail) = tail {
            self.0.insert(end, tail);
        }
        if let Some(value) = value {
            self.0.insert(start, (end, value));
        }
    }
}

#[cfg(test)]
mod tests {
    use rangemap::RangeMap;
    use smrlab_units::{Sectors, Seed};

    use super::*;

    #[test]
    fn it_holds_the_same_runs_as_a_range_map() {
        let (mut map, mut expected) = (RunMap::default(), RangeMap::new());
        for round in 0..30_000 {
            let draw = |what, below| Seed(round).named(what).0 % below;
            let length = 1 + draw("length", if round % 20 == 0 { 40 } else { 4 });
            let extent = Extent::new(Lba(draw("start", 60)), Sectors(length));
            let value = Some(draw("value", 4)).filter(|&value| value > 0);
            map.set(extent, value);
            match value {
                Some(value) => expected.insert(extent.range(), value),
                None => expected.remove(extent.range()),
            }
            assert!(map.iter().eq(expected.iter().map(|(run, &it)| (run.clone().into(), it))));
            let read = Extent::new(Lba(draw("from", 100)), Sectors(draw("count", 20)));
            assert!(map.runs(read, 0).eq(crate::state::runs(&expected, read, 0)), "{round}");
        }
    }
}
