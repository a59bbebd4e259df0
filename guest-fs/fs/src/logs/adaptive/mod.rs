//! Logs that learn how long blocks live.
//!
//! Blocks with like histories form a cohort. The scheme measures the life of each cohort's blocks,
//! and divides the range of lives among the logs so that cleaning costs least. Its only scales are
//! the segment and the capacity.

mod note;
mod partition;

use self::note::{COHORTS, Cohort, Note};
use self::partition::Traffic;
use super::{Blocks, LogSpace, Logs};
use crate::format::inode::Attributes;
use crate::strategy::Strategy;

pub const STRATEGY: Strategy<dyn Logs> = Strategy {
    name: "adaptive",
    about: "Six logs by expected life, which it learns from blocks with like histories",
    make: || Box::new(Adaptive::new(&LogSpace { logs: LOGS, segment: 1, capacity: 1 })),
};

const LOGS: u8 = 6;
/// The logs are divided anew this often while users write as much as the space holds.
const PLANS_PER_CAPACITY: u64 = 8;
/// The share of the measurements that outlasts each plan. They fade over eight times the capacity,
/// which is long enough to see the coldest data die.
const KEPT: f64 = 1.0 - 1.0 / (8 * PLANS_PER_CAPACITY) as f64;
/// A cohort's own history counts as this many measured deaths. Fewer would give its life with an
/// error of more than a tenth.
const PRIOR_DEATHS: f64 = 100.0;

/// What has been seen of one cohort. A block that the cleaner moves leaves its cohort alive, and so
/// adds only its time.
#[derive(Clone, Copy, Default)]
struct Mortality {
    deaths: f64,
    /// The time that its blocks spent in it, summed over them.
    exposure: f64,
}

struct Adaptive {
    logs: u8,
    segment: f64,
    capacity: u64,
    /// By cohort, as is `log_of`.
    mortality: Vec<Mortality>,
    log_of: Vec<u8>,
    next_plan: u64,
}

impl Adaptive {
    fn new(space: &LogSpace) -> Self {
        Self {
            logs: space.logs.clamp(1, LOGS),
            segment: space.segment as f64,
            capacity: space.capacity,
            mortality: vec![Mortality::default(); COHORTS],
            log_of: Vec::new(),
            next_plan: 0,
        }
    }

    /// Counts the stay of `blocks` in the cohort that they now leave.
    fn observe(&mut self, blocks: &Blocks, note: Note, has_died: bool) {
        let Some((cohort, age)) = note.cohort.zip(blocks.age) else { return };
        let (seen, count) = (&mut self.mortality[cohort.index()], blocks.count as f64);
        seen.exposure += count * f64::from((age as f32 - note.age_when_placed).max(0.0));
        seen.deaths += if has_died { count } else { 0.0 };
    }

    fn place(&mut self, blocks: &mut Blocks, note: Note, cohort: Cohort) -> u8 {
        if blocks.now >= self.next_plan {
            // A plan takes time in proportion to the cohorts, which bounds how often it is made.
            self.next_plan = blocks.now + (self.capacity / PLANS_PER_CAPACITY).max(COHORTS as u64);
            self.plan();
        }
        blocks.note = Note { cohort: Some(cohort), ..note }.pack();
        self.log_of[cohort.index()]
    }

    fn plan(&mut self) {
        let traffic = |(cohort, seen): (Cohort, &Mortality)| {
            let life = (seen.exposure + PRIOR_DEATHS * cohort.guessed_life())
                / (seen.deaths + PRIOR_DEATHS);
            Traffic { life, writes: seen.exposure / life }
        };
        let traffic: Vec<_> = Cohort::all().zip(&self.mortality).map(traffic).collect();
        let bounds = partition::bounds(&traffic, self.logs, self.segment, self.capacity as f64);
        let log = |cohort: &Traffic| bounds.partition_point(|&bound| bound <= cohort.life) as u8;
        self.log_of = traffic.iter().map(log).collect();
        for seen in &mut self.mortality {
            (seen.deaths, seen.exposure) = (seen.deaths * KEPT, seen.exposure * KEPT);
        }
    }
}

impl Logs for Adaptive {
    fn count(&self) -> u8 {
        LOGS
    }

    fn keeps_history(&self) -> bool {
        true
    }

    fn start(&mut self, space: &LogSpace) {
        *self = Self::new(space);
    }

    fn for_new(&mut self, _: &Attributes, blocks: &mut Blocks) -> u8 {
        let Some(life) = blocks.age else {
            return self.place(blocks, Note::default(), Cohort::of_new(self.capacity as f32));
        };
        let old = Note::unpack(blocks.note);
        self.observe(blocks, old, true);
        let note = old.overwritten_after(life as f32);
        self.place(blocks, note, Cohort::of_overwritten(note, life as f32, self.segment as f32))
    }

    fn for_moved(&mut self, _: u8, blocks: &mut Blocks) -> u8 {
        let (old, age) = (Note::unpack(blocks.note), blocks.age.unwrap_or(0) as f32);
        self.observe(blocks, old, false);
        let note = Note { age_when_placed: age, ..old };
        self.place(blocks, note, Cohort::of_moved(note, age, self.segment as f32))
    }

    fn deleted(&mut self, blocks: &Blocks) {
        self.observe(blocks, Note::unpack(blocks.note), true);
    }
}
