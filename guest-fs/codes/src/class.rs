//! The ways in which a file can be protected.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How a file's data is protected against weak sectors.
// The numbers are stored in inodes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Class {
    /// No redundancy. Failed reads are left to the drive's retries.
    #[default]
    None = 0,
    /// A long Reed-Solomon code, for files that are read in sequence.
    ImmutableA = 1,
    /// Zero tails and a short Reed-Solomon code, for files that are read at random.
    ImmutableB = 2,
    /// Longer zero tails and no code, for files that change often.
    Mutable = 3,
}

impl Class {
    pub const ALL: [Self; 4] = [Self::None, Self::ImmutableA, Self::ImmutableB, Self::Mutable];

    pub const fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::ImmutableA => "immutable-a",
            Self::ImmutableB => "immutable-b",
            Self::Mutable => "mutable",
        }
    }

    /// The zero bytes that each of its sectors ends in.
    pub const fn zero_tail(self) -> usize {
        match self {
            Self::None | Self::ImmutableA => 0,
            Self::ImmutableB => 256,
            Self::Mutable => 512,
        }
    }

    pub const fn is_immutable(self) -> bool {
        matches!(self, Self::ImmutableA | Self::ImmutableB)
    }
}

impl fmt::Display for Class {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for Class {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

/// Which blocks of a `mutable` file share a tail sector.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TailSharing {
    /// Those of a stripe that were written together. A write reads nothing, and a block lies beside
    /// its tail.
    #[default]
    PerRun,
    /// All those of a stripe, which has two copies of it, as in the zero-forcing paper. A write to
    /// part of a stripe reads that sector and moves it.
    PerStripe,
}

impl FromStr for TailSharing {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

/// The lengths of the two immutable classes' codewords.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Codewords {
    pub a: u64,
    pub b: u64,
}

impl Codewords {
    /// `codeword` is that of `immutable-a`, unless the class in use is `immutable-b`.
    pub fn chosen(class: Class, codeword: Option<u64>, codeword_b: Option<u64>) -> Self {
        let (a, b) = match (class, codeword_b) {
            (Class::ImmutableB, None) => (None, codeword),
            _ => (codeword, codeword_b),
        };
        Self { a: a.unwrap_or(255), b: b.unwrap_or(63) }
    }

    /// Returns `None` for a class that has no code.
    pub fn of(self, class: Class) -> Option<u64> {
        match class {
            Class::ImmutableA => Some(self.a),
            Class::ImmutableB => Some(self.b),
            Class::None | Class::Mutable => None,
        }
    }
}
