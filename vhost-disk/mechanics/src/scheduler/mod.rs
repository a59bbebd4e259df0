//! The order in which waiting work gets the heads.

mod elevator;
mod fifo;
mod sptf;
mod sstf;

use std::fmt;
use std::str::FromStr;

use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smrlab_units::Time;

use crate::actuator::{Actuator, Direction};
use crate::layout::Place;

type Build = fn() -> Box<dyn Scheduler>;

/// Each scheduler's name, what it picks, and how to make it. The first is the default.
const SCHEDULERS: &[(&str, &str, Build)] = &[
    ("sptf", "Least seek and rotation together", || Box::new(sptf::ShortestPositioningTime)),
    ("fifo", "In the order of arrival", || Box::new(fifo::Fifo)),
    ("sstf", "Nearest cylinder", || Box::new(sstf::ShortestSeek)),
    ("elevator", "Nearest in the arm's direction", || Box::new(elevator::Elevator::default())),
];

pub(crate) trait Scheduler: fmt::Debug + Send + Sync {
    /// The index of the candidate to serve next.
    fn choose(&mut self, candidates: &Candidates<'_>) -> usize;
}

/// Where a piece of work needs the heads first.
pub(crate) type Target = (Place, Direction);

/// At least one piece of waiting work, oldest first.
pub(crate) struct Candidates<'a> {
    pub count: usize,
    /// `None` for work that the cache can serve.
    pub target: &'a dyn Fn(usize) -> Option<Target>,
    pub actuator: &'a Actuator,
    pub now: Time,
}

impl Candidates<'_> {
    /// The cylinders that the arm would cross: positive inwards, negative outwards.
    pub fn travel(&self, index: usize) -> i64 {
        let from = self.actuator.cylinder() as i64;
        (self.target)(index).map_or(0, |(place, _)| place.cylinder as i64 - from)
    }

    /// The seek and the rotation together.
    pub fn positioning_time(&self, index: usize) -> Time {
        (self.target)(index).map_or(Time::ZERO, |(place, direction)| {
            self.actuator.positioning_time(&place, direction, self.now)
        })
    }

    /// The oldest of those that cost least.
    pub fn cheapest<Cost: Ord>(&self, cost: impl Fn(usize) -> Cost) -> usize {
        (0..self.count).min_by_key(|&index| cost(index)).unwrap_or(0)
    }
}

/// Names one of the schedulers.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct SchedulerName(usize);

impl SchedulerName {
    pub const NAMES: &[&str] = &{
        let mut names = [""; SCHEDULERS.len()];
        let mut index = 0;
        while index < names.len() {
            names[index] = SCHEDULERS[index].0;
            index += 1;
        }
        names
    };

    pub fn all() -> impl Iterator<Item = Self> {
        (0..SCHEDULERS.len()).map(Self)
    }

    /// A line for a listing.
    pub fn about(self) -> &'static str {
        SCHEDULERS[self.0].1
    }

    pub(crate) fn build(self) -> Box<dyn Scheduler> {
        SCHEDULERS[self.0].2()
    }
}

impl fmt::Display for SchedulerName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(Self::NAMES[self.0])
    }
}

impl fmt::Debug for SchedulerName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl FromStr for SchedulerName {
    type Err = de::value::Error;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::deserialize(name.into_deserializer())
    }
}

impl Serialize for SchedulerName {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        sink.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SchedulerName {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        /// Failing inside a visitor lets the format add the line.
        struct Name;

        impl de::Visitor<'_> for Name {
            type Value = SchedulerName;

            fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str("the name of a scheduler")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<SchedulerName, E> {
                let index = SchedulerName::NAMES.iter().position(|known| *known == name);
                index
                    .map(SchedulerName)
                    .ok_or_else(|| E::unknown_variant(name, SchedulerName::NAMES))
            }
        }

        source.deserialize_str(Name)
    }
}
