//! Options that several workloads share.

use std::fmt;
use std::path::{Component, Path};

use serde::de::{self, Unexpected};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smrlab_units::Probability;

use crate::OptionError;
use crate::draws::Draws;

/// When a workload makes what it wrote durable, and so is promised it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Syncing {
    Never,
    End,
    /// After so many operations that change something, and at the end.
    Every(u64),
}

impl Syncing {
    pub(crate) fn is_due_after(self, changes: u64) -> bool {
        matches!(self, Self::Every(interval) if changes >= interval)
    }
}

impl Serialize for Syncing {
    fn serialize<S: Serializer>(&self, sink: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Never => sink.serialize_str("never"),
            Self::End => sink.serialize_str("end"),
            Self::Every(interval) => sink.serialize_u64(interval),
        }
    }
}

impl<'de> Deserialize<'de> for Syncing {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(SyncingVisitor)
    }
}

struct SyncingVisitor;

impl de::Visitor<'_> for SyncingVisitor {
    type Value = Syncing;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("`never`, `end`, `each` or a number of operations above 0")
    }

    fn visit_u64<E: de::Error>(self, interval: u64) -> Result<Syncing, E> {
        match interval {
            0 => Err(E::invalid_value(Unexpected::Unsigned(0), &self)),
            _ => Ok(Syncing::Every(interval)),
        }
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Syncing, E> {
        match (text, text.replace('_', "").parse()) {
            ("never", _) => Ok(Syncing::Never),
            ("end", _) => Ok(Syncing::End),
            ("each", _) => Ok(Syncing::Every(1)),
            (_, Ok(interval)) => self.visit_u64(interval),
            _ => Err(E::unknown_variant(text, &["never", "end", "each"])),
        }
    }
}

/// The `hot` share of the data `gets` that share of the operations.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Skew {
    pub hot: Probability,
    pub gets: Probability,
}

impl Skew {
    pub(crate) fn check(skew: Option<Self>) -> Result<(), OptionError> {
        match skew.map(|skew| skew.hot) {
            Some(Probability::NEVER | Probability::ALWAYS) => {
                Err(OptionError::at("skew", "`hot` must be more than 0% and less than 100%"))
            }
            _ => Ok(()),
        }
    }

    /// One of `places`, of which the first are the hot ones.
    pub(crate) fn pick(self, places: u64, draws: &mut Draws) -> u64 {
        let hot = ((places as f64 * self.hot.get()) as u64).max(1);
        if hot >= places || draws.happens(self.gets) {
            draws.below(hot)
        } else {
            hot + draws.below(places - hot)
        }
    }
}

/// Where requests go, and in which direction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Pattern {
    SequentialRead,
    SequentialWrite,
    RandomRead,
    RandomWrite,
    RandomMixed,
}

impl Pattern {
    pub(crate) fn is_random(self) -> bool {
        !matches!(self, Self::SequentialRead | Self::SequentialWrite)
    }

    pub(crate) fn only_reads(self) -> bool {
        matches!(self, Self::SequentialRead | Self::RandomRead)
    }

    /// Whether the next request writes. A mix is half and half, unless a share is given.
    pub(crate) fn writes(self, share: Option<Probability>, draws: &mut Draws) -> bool {
        match (self, share) {
            (Self::RandomMixed, Some(share)) => draws.happens(share),
            (Self::RandomMixed, None) => draws.below(2) == 0,
            _ => !self.only_reads(),
        }
    }
}

/// In which order a step takes the files.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Order {
    /// As they were created.
    #[default]
    Sequential,
    Random,
}

/// A `folder` option must stay inside the workloads' own folder.
pub(crate) fn check_folder(folder: Option<&str>) -> Result<(), OptionError> {
    let Some(folder) = folder else { return Ok(()) };
    let is_name = |part: &str| {
        let first = Path::new(part).components().next();
        matches!(first, Some(Component::Normal(_))) && !part.contains('\0')
    };
    if folder.split('/').all(is_name) {
        return Ok(());
    }
    Err(OptionError::at("folder", format!("`{folder}` is not a name such as `logs` or `a/b`")))
}
