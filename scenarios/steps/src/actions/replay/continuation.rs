//! Where a trace's writes go when it is repeated, so that the laps are like more of its workload.
//!
//! An exact repeat would only overwrite what a drive has cached, and a short capture of any load
//! would look harmless. So only the places that the trace wrote more than once stay, since they are
//! its hot spots. A stream continues where it ended. Any other run of writes moves to a random place
//! among its neighbours, which keeps the trace's spread over the drive. A fixed small step would
//! not do: it would put each lap into the same bands, which makes cleaning cheap.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;

use foldhash::HashMap;
use smrlab_units::{Extent, Lba, Sectors, Seed};

use super::fit::wrapped;

/// Bounds the memory, at about 100 bytes each. Later writes stay where they are.
const MAX_WRITES: usize = 1 << 21;
/// How many runs may be interleaved.
const OPEN_RUNS: usize = 64;
/// A write continues a run if it skips no more than this many times its own length.
const MAX_GAP_FACTOR: u64 = 4;
/// A run of this many writes is a stream, if it is still open when the trace ends.
const MIN_STREAM_WRITES: u64 = 4;
/// A run moves no further than to the run that is this many places before or after it.
const NEIGHBOURS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Stays,
    Continues,
    /// It moves to a start from the first of these sectors to the second.
    Moves(Lba, Lba),
}

struct Run {
    extent: Extent,
    /// What its last write skipped.
    gap: Sectors,
    writes: u64,
    fate: Fate,
}

#[derive(Default)]
pub(super) struct Continuation {
    runs: Vec<Run>,
    /// The runs that were extended last, newest first, each with its end.
    open: VecDeque<(usize, Lba)>,
    /// The run of each write, in the trace's order.
    run_of_write: Vec<usize>,
    run_by_start: HashMap<Lba, usize>,
}

impl Continuation {
    /// Takes note of the next write of the first lap.
    pub fn learn(&mut self, write: Extent) {
        if self.run_of_write.len() == MAX_WRITES {
            return;
        }
        let continued = self.open.iter().position(|&(_, end)| {
            end <= write.start && write.start - end <= write.length * MAX_GAP_FACTOR
        });
        let (index, _) = continued.and_then(|at| self.open.remove(at)).unwrap_or_else(|| {
            let extent = Extent::between(write.start, write.start);
            self.runs.push(Run { extent, gap: Sectors(0), writes: 0, fate: Fate::Continues });
            (self.runs.len() - 1, write.start)
        });
        let run = &mut self.runs[index];
        run.gap = write.start - run.extent.end();
        run.extent = Extent::between(run.extent.start, write.end());
        run.writes += 1;
        self.open.truncate(OPEN_RUNS - 1);
        self.open.push_front((index, write.end()));
        self.run_of_write.push(index);
        match self.run_by_start.entry(write.start) {
            Entry::Vacant(entry) => _ = entry.insert(index),
            Entry::Occupied(earlier) => {
                self.runs[*earlier.get()].fate = Fate::Stays;
                self.runs[index].fate = Fate::Stays;
            }
        }
    }

    /// Decides where each run may go, once the first lap has ended.
    pub fn settle(&mut self) {
        self.run_by_start = HashMap::default();
        let is_stream = |index, run: &Run| {
            run.writes >= MIN_STREAM_WRITES && self.open.iter().any(|open| open.0 == index)
        };
        let runs = self.runs.iter().enumerate();
        let moving = runs.filter(|&(index, run)| run.fate != Fate::Stays && !is_stream(index, run));
        let mut moving: Vec<_> = moving.map(|(index, run)| (run.extent.start, index)).collect();
        moving.sort_unstable();
        for (rank, &(_, index)) in moving.iter().enumerate() {
            let lowest = moving[rank.saturating_sub(NEIGHBOURS)].0;
            let highest = moving[(rank + NEIGHBOURS).min(moving.len() - 1)].0;
            self.runs[index].fate = Fate::Moves(lowest, highest);
        }
    }

    /// Where the trace's write with this index goes, after this many laps.
    pub fn moved(&self, index: usize, write: Extent, laps: u64, capacity: Sectors) -> Extent {
        let Some(&number) = self.run_of_write.get(index) else { return write };
        let Run { extent: run, gap, fate, .. } = self.runs[number];
        let start = match fate {
            Fate::Stays => return write,
            Fate::Continues => run.start + (run.length + gap) * laps,
            Fate::Moves(lowest, highest) => {
                let drawn =
                    lowest.0 + Seed(laps).with(number as u64).0 % (highest.0 - lowest.0 + 1);
                let alignment = 1 << (run.start.0 | run.length.0).trailing_zeros();
                Lba((drawn + alignment / 2) / alignment * alignment)
            }
        };
        let moved = Extent::new(start + (write.start - run.start), write.length);
        wrapped(moved, Extent::new(Lba(0), capacity))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// The starts of writes of 2 sectors, after so many laps.
    fn after(laps: u64, starts: &[u64]) -> Vec<u64> {
        let write = |start| Extent::new(Lba(start), Sectors(2));
        let mut continuation = Continuation::default();
        starts.iter().for_each(|&start| continuation.learn(write(start)));
        continuation.settle();
        let moved =
            |(index, &start)| continuation.moved(index, write(start), laps, Sectors(90_000));
        starts.iter().enumerate().map(|it| moved(it).start.0).collect()
    }

    #[test]
    fn a_stream_continues_with_its_stride_and_wraps_at_the_capacity() {
        assert_eq!(after(2, &[10, 12, 14, 16]), [26, 28, 30, 32]);
        assert_eq!(after(1, &[10, 14, 18, 22]), [26, 30, 34, 38]);
        assert_eq!(after(1, &[89_988, 89_990, 89_992, 89_994]), [89_996, 89_998, 0, 2]);
    }

    #[test]
    fn hot_spots_stay_and_short_runs_move_whole_within_their_range() {
        let laps: Vec<_> =
            (1..50).map(|laps| after(laps, &[7000, 100, 4000, 4002, 100, 9000])).collect();
        for starts in &laps {
            assert_eq!((starts[1], starts[4], starts[3] - starts[2]), (100, 100, 2));
            assert!((4000..=9000).contains(&starts[0]) && starts[0] % 2 == 0, "{starts:?}");
        }
        assert!(laps.iter().map(|starts| starts[0] / 100).collect::<BTreeSet<_>>().len() > 20);
    }
}
