//! The schedulers, which choose the order in which waiting work is served.

mod elevator;
mod fifo;
mod sptf;
mod sstf;

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, IntoDeserializer};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smrlab_units::Time;

use crate::actuator::{Actuator, Target};

type Build = fn() -> Box<dyn Scheduler>;

/// Each scheduler's name, description and constructor. The first is the default.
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

/// The waiting work that a scheduler chooses from, oldest first. There is always at least one
/// candidate.
pub(crate) struct Candidates<'a> {
    /// Each candidate's target, or `None` if the cache can serve it.
    pub targets: &'a [Option<Target>],
    pub actuator: &'a Actuator,
    pub now: Time,
}

impl Candidates<'_> {
    /// The cylinders that the arm would cross: positive inwards, negative outwards.
    pub fn travel(&self, index: usize) -> i64 {
        let from = self.actuator.cylinder() as i64;
        self.targets[index].map_or(0, |target| target.cylinder as i64 - from)
    }

    /// The candidate with the lowest cost. A tie goes to the oldest.
    pub fn cheapest<Cost: Ord>(&self, cost: impl Fn(usize) -> Cost) -> usize {
        (0..self.targets.len()).min_by_key(|&index| cost(index)).unwrap_or(0)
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

    /// A one-line description, for listings and the schema.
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

impl JsonSchema for SchedulerName {
    fn schema_name() -> Cow<'static, str> {
        "Scheduler".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let choice = |&(name, about, _): &(&str, &str, Build)| json_schema!({"type": "string", "const": name, "description": about});
        let choices: Vec<_> = SCHEDULERS.iter().map(choice).collect();
        json_schema!({"description": "How the drive orders queued commands.", "oneOf": choices})
    }
}

impl Serialize for SchedulerName {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        sink.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SchedulerName {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        /// The name is checked inside a visitor, so that the parser can add its position to an
        /// error.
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
