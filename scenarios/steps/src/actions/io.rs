//! `io`: reads and writes of one size, on the first drive or the array.

use std::path::Path;

use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Lba, Probability, Sectors, Time};

use crate::blocks::{Blocks, DEEPEST_QUEUE, OnError, Operation};
use crate::choices::{Pattern, Skew, Syncing};
use crate::draws::Draws;
use crate::session::Session;
use crate::step::STILL_MOUNTED;
use crate::step::{Action, Situation};
use crate::{OptionError, StepError};

const DEFAULT_SIZE: Bytes = Bytes::kib(4);
/// A request's data is held in memory.
const LARGEST_REQUEST: Bytes = Bytes::mib(256);
const SLOWEST_RATE: f64 = 0.001;
const DEPTH_WITH_RATE: u64 = 256;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Io {
    pattern: Pattern,
    size: Option<Bytes>,
    count: Option<u64>,
    /// In model time. The step ends at `count` or here, whichever comes first.
    duration: Option<Time>,
    /// How many requests may be in flight.
    depth: Option<u64>,
    #[serde(default)]
    offset: Bytes,
    /// How much of the target is used, from `offset` on.
    range: Option<Bytes>,
    /// Requests a second. They then arrive at random, whether earlier ones are done or not.
    rate: Option<f64>,
    write_share: Option<Probability>,
    skew: Option<Skew>,
    sync: Option<Syncing>,
    #[serde(default)]
    dataless: bool,
    /// Tells the drive that the writes are of metadata.
    #[serde(default)]
    metadata: bool,
    #[serde(default)]
    errors: OnError,
}

/// Where requests can go: `count` places of `size`, side by side.
struct Places {
    first: Lba,
    size: Sectors,
    count: u64,
}

impl Io {
    fn places(&self, blocks: &Blocks) -> Result<Places, StepError> {
        let sector = blocks.sector_size();
        let sectors = |key, size| {
            let wrong = format!("`{key}` is {size}, not a whole number of {sector}-byte sectors");
            sector.sectors_exactly(size).ok_or_else(|| StepError::input(wrong))
        };
        let size = sectors("size", self.size.unwrap_or(DEFAULT_SIZE))?;
        let (offset, capacity) = (sectors("offset", self.offset)?, blocks.capacity());
        let range = self.range.map_or(capacity - offset, |range| sector.sectors_within(range));
        if offset + range.max(size) > capacity {
            let [end, capacity] =
                [offset + range.max(size), capacity].map(|it| sector.bytes_in(it));
            return Err(StepError::input(format!("the range ends at {end}, beyond {capacity}")));
        }
        Ok(Places { first: Lba(offset.0), size, count: range.0 / size.0 })
    }

    fn work(&self, blocks: &mut Blocks, draws: &mut Draws) -> Result<(), StepError> {
        let places = self.places(blocks)?;
        let count = self.count.or(self.duration.map(|_| u64::MAX)).unwrap_or(places.count);
        let depth = self.depth.or(self.rate.map(|_| DEPTH_WITH_RATE)).unwrap_or(1);
        let (syncing, mut unsynced) = (self.sync.unwrap_or(Syncing::Never), 0);
        let mut arrival = blocks.now();
        let end = self.duration.map_or(Time::MAX, |duration| arrival + duration);
        blocks.on_error = self.errors;
        if self.metadata {
            blocks.hint_metadata()?;
        }
        for number in 0..count {
            if let Some(rate) = self.rate {
                arrival += Time::from_millis_f64(1000.0 * draws.exponential() / rate);
                blocks.wait_until(arrival.min(end))?;
            }
            blocks.wait_for_room(depth)?;
            if self.rate.is_none() {
                arrival = blocks.now();
            }
            if blocks.now() >= end {
                break;
            }
            let place = match self.skew {
                Some(skew) => skew.pick(places.count, draws),
                None if self.pattern.is_random() => draws.below(places.count),
                None => number % places.count,
            };
            let extent = Extent::new(places.first + places.size * place, places.size);
            let writes = self.pattern.writes(self.write_share, draws);
            blocks.submit(Operation { extent, writes, dataless: self.dataless, arrival })?;
            unsynced += u64::from(writes);
            if syncing.is_due_after(unsynced) {
                blocks.flush()?;
                unsynced = 0;
            }
        }
        if syncing != Syncing::Never && unsynced > 0 { blocks.flush() } else { Ok(()) }
    }
}

impl Action for Io {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        let size = self.size.unwrap_or(DEFAULT_SIZE);
        OptionError::unless_positive("size", size.0)?;
        OptionError::unless_positive("count", self.count.unwrap_or(1))?;
        OptionError::unless_positive("depth", self.depth.unwrap_or(1))?;
        OptionError::unless_positive("duration", self.duration.map_or(1, |it| it.0))?;
        Skew::check(self.skew)?;
        let (key, problem) = if size > LARGEST_REQUEST {
            ("size", format!("a request is at most {LARGEST_REQUEST}"))
        } else if self.range.is_some_and(|range| range < size) {
            ("range", format!("the range must hold a request of {size}"))
        } else if self.depth.is_some_and(|depth| depth > DEEPEST_QUEUE) {
            ("depth", format!("`depth` is at most {DEEPEST_QUEUE}"))
        } else if self.rate.is_some_and(|rate| !(SLOWEST_RATE..f64::INFINITY).contains(&rate)) {
            ("rate", format!("`rate` is a number of requests a second, at least {SLOWEST_RATE}"))
        } else if self.write_share.is_some() && self.pattern != Pattern::RandomMixed {
            ("write_share", "`write_share` needs `pattern: random-mixed`".to_owned())
        } else if self.skew.is_some() && !self.pattern.is_random() {
            ("skew", "`skew` needs a random pattern".to_owned())
        } else if self.count.is_none() && self.duration.is_none() && self.range.is_none() {
            ("count", "say when to stop: give `count`, `duration` or `range`".to_owned())
        } else {
            return Ok(());
        };
        Err(OptionError::at(key, problem))
    }

    fn check(&self, situation: &mut Situation) -> Result<(), OptionError> {
        if self.pattern.only_reads() {
            situation.needs_drive()
        } else {
            situation.needs_unmounted()
        }
    }

    fn run(&self, session: &mut Session) -> Result<(), StepError> {
        if !self.pattern.only_reads() && session.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let mut draws = session.draws();
        session.block_workload(|blocks| self.work(blocks, &mut draws))
    }
}
