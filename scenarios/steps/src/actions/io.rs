//! `io`: reads and writes of one size, on the first drive or the array.

use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Extent, Lba, Probability, Sectors, Time};

use crate::blocks::{Blocks, MAX_DEPTH, OnError, Operation};
use crate::context::StepContext;
use crate::options::{Pattern, SyncPolicy};
use crate::rng::Rng;
use crate::skew::{RandomSlots, Skew};
use crate::step::STILL_MOUNTED;
use crate::step::{Action, PlanState};
use crate::{OptionError, StepError};

const DEFAULT_SIZE: Bytes = Bytes::kib(4);
/// The size is limited because a request's data is held in memory.
const MAX_REQUEST_SIZE: Bytes = Bytes::mib(256);
const MIN_RATE: f64 = 0.001;
const DEPTH_WITH_RATE: u64 = 256;

/// Reads and writes of one size, on the first drive or the array. Give at least one of `count`,
/// `duration` and `range`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Io {
    /// Whether requests read or write, and whether they are sequential or random.
    pattern: Pattern,
    /// The size of each request, in whole sectors and at most 256MiB. The default is 4KiB.
    size: Option<Bytes>,
    /// The number of requests. Without `count` or `duration`, the step makes one pass over `range`.
    count: Option<u64>,
    /// The model time after which the step ends, unless it reaches `count` first.
    duration: Option<Time>,
    /// The maximum number of requests in flight, up to 4096. The default is 1, or 256 with `rate`.
    depth: Option<u64>,
    /// Where on the drive or array the range starts.
    #[serde(default)]
    offset: Bytes,
    /// The size of the range that requests go to. By default it extends to the end of the drive or
    /// array.
    range: Option<Bytes>,
    /// The mean number of requests per second. They arrive as a Poisson process, whether or not
    /// earlier ones have finished. Without it, a request arrives as soon as the queue has a free
    /// slot.
    rate: Option<f64>,
    /// The fraction of `random-mixed` requests that write. The default is 50%.
    write_share: Option<Probability>,
    /// Sends more requests to some parts of the range than to others. It needs a random pattern.
    skew: Option<Skew>,
    /// When the drive's cache is flushed, counting writes only. The default is `never`.
    sync: Option<SyncPolicy>,
    /// Whether requests take their usual time but transfer no data. Writes then store zeroes, which
    /// take no space in the image.
    #[serde(default)]
    dataless: bool,
    /// Whether writes carry the hint that they hold metadata, which the `log` translation layer
    /// uses.
    #[serde(default)]
    metadata: bool,
    /// What happens when a request fails.
    #[serde(default)]
    errors: OnError,
}

/// The positions that requests can have: `count` adjacent slots of `size` sectors each.
struct Slots {
    first: Lba,
    size: Sectors,
    count: u64,
}

impl Io {
    fn slots(&self, blocks: &Blocks) -> Result<Slots, StepError> {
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
        Ok(Slots { first: Lba(offset.0), size, count: range.0 / size.0 })
    }

    fn work(&self, blocks: &mut Blocks, rng: &mut Rng) -> Result<(), StepError> {
        let slots = self.slots(blocks)?;
        let random = RandomSlots::new(slots.count, self.skew);
        let count = self.count.or(self.duration.map(|_| u64::MAX)).unwrap_or(slots.count);
        let depth = self.depth.or(self.rate.map(|_| DEPTH_WITH_RATE)).unwrap_or(1);
        let (policy, mut unsynced) = (self.sync.unwrap_or(SyncPolicy::Never), 0);
        let mut arrival = blocks.now();
        let end = self.duration.map_or(Time::MAX, |duration| arrival + duration);
        blocks.on_error = self.errors;
        if self.metadata {
            blocks.hint_metadata()?;
        }
        for number in 0..count {
            if let Some(rate) = self.rate {
                arrival += Time::from_millis_f64(1000.0 * rng.exponential() / rate);
                blocks.wait_until(arrival.min(end))?;
            }
            blocks.wait_for_slot(depth)?;
            if self.rate.is_none() {
                arrival = blocks.now();
            }
            if blocks.now() >= end {
                break;
            }
            let slot =
                if self.pattern.is_random() { random.draw(rng) } else { number % slots.count };
            let extent = Extent::new(slots.first + slots.size * slot, slots.size);
            let writes = self.pattern.writes(self.write_share, rng);
            blocks.submit(Operation { extent, writes, dataless: self.dataless, arrival })?;
            unsynced += u64::from(writes);
            if policy.is_due_after(unsynced) {
                blocks.flush()?;
                unsynced = 0;
            }
        }
        if policy != SyncPolicy::Never && unsynced > 0 { blocks.flush() } else { Ok(()) }
    }
}

impl Action for Io {
    fn resolve(&mut self, _: &Path) -> Result<(), OptionError> {
        let size = self.size.unwrap_or(DEFAULT_SIZE);
        OptionError::require_positive("size", size.0)?;
        OptionError::require_positive("count", self.count.unwrap_or(1))?;
        OptionError::require_positive("depth", self.depth.unwrap_or(1))?;
        OptionError::require_positive("duration", self.duration.map_or(1, |it| it.0))?;
        Skew::check(self.skew)?;
        let (key, problem) = if size > MAX_REQUEST_SIZE {
            ("size", format!("a request is at most {MAX_REQUEST_SIZE}"))
        } else if self.range.is_some_and(|range| range < size) {
            ("range", format!("the range must hold a request of {size}"))
        } else if self.depth.is_some_and(|depth| depth > MAX_DEPTH) {
            ("depth", format!("`depth` is at most {MAX_DEPTH}"))
        } else if self.rate.is_some_and(|rate| !(MIN_RATE..f64::INFINITY).contains(&rate)) {
            ("rate", format!("`rate` is a number of requests a second, at least {MIN_RATE}"))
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

    fn check(&self, state: &mut PlanState) -> Result<(), OptionError> {
        if self.pattern.only_reads() { state.needs_drive() } else { state.needs_unmounted() }
    }

    fn run(&self, context: &mut StepContext) -> Result<(), StepError> {
        if !self.pattern.only_reads() && context.is_mounted() {
            return Err(StepError::input(STILL_MOUNTED));
        }
        let mut rng = context.rng();
        context.block_workload(|blocks| self.work(blocks, &mut rng))
    }
}
