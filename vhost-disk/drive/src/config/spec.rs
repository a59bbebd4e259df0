//! The drive keys, as users write them.

use std::fmt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use smrlab_mechanics::SchedulerName;
use smrlab_units::{Bytes, Probability, SectorSize, Sectors, Time};

use crate::{Cleaning, TranslationName};
use crate::{Fault, TailRates, WeakRegion};

/// A struct of optional keys, which can be laid over another.
macro_rules! keys {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $key:ident: $value:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $(
                $(#[$about])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $key: Option<$value>,
            )*
        }

        impl $name {
            pub const KEYS: &[&str] = &[$(stringify!($key)),*];

            /// Takes from `base` each key that `self` lacks.
            pub(crate) fn over(&self, base: &Self) -> Self {
                Self { $($key: self.$key.clone().or_else(|| base.$key.clone()),)* }
            }
        }
    };
}

keys! {
    /// A drive's keys. One that is left out comes from the profile, or has its default.
    DriveSpec {
        kind: Kind,
        /// A built-in name, or a file.
        profile: String,
        /// Start from this image, which is never changed.
        image: PathBuf,
        capacity: Bytes,
        sector_size: SectorSize,
        /// What the drive tells the host to align its writes to.
        physical_sector_size: SectorSize,
        write_cache: bool,
        /// The most unflushed data that a power cut can lose.
        cache_size: Bytes,
        read_only: bool,
        scheduler: SchedulerName,
        clock: Clock,
        /// Whether a composite operation is completed when the power fails.
        battery: bool,
        vendor: String,
        product: String,
        faults: FaultSpec,
        dnor: Sectors,
        did: Sectors,
        unshingled: Bytes,
        on_damage: OnDamage,
        zone_size: Bytes,
        conventional_zones: u32,
        /// Zero for no limit.
        max_open_zones: u32,
        /// Whether a read may pass a write pointer.
        unrestricted_reads: bool,
        read_only_zones: Vec<u32>,
        offline_zones: Vec<u32>,
        translation: TranslationName,
        band_size: Bytes,
        track_size: Bytes,
        overlap: u32,
        cleaning: Cleaning,
        idle_after: Time,
        streams: u32,
        media_cache_size: Bytes,
        map_entries: u32,
        entry_time: Time,
        spare_percent: u32,
        log_levels: u32,
        random_zone_size: Bytes,
        nvram_size: Bytes,
        cleaning_step: Bytes,
        join_bands: bool,
        spread_zones: bool,
        metadata_hint: bool,
    }
}

keys! {
    /// The keys under `faults`.
    FaultSpec {
        /// The chance that a sector fails one read pass.
        soft_failure_rate: Probability,
        /// What an ordinary read spends on each sector that failed.
        retry_time: Time,
        /// The chance that a sector, as written, cannot be read by any retry.
        hard_failure_rate: Probability,
        weak_regions: Vec<WeakRegion>,
        /// Whether a sector that ends in zeroes fails less often.
        zero_forcing: bool,
        /// How much less often, in place of the fit.
        zero_tail_table: Vec<TailRates>,
        /// The noise through which the drive sees a tail.
        raw_bit_error_rate: Probability,
        /// A tail with a smaller share of ones is taken for zeroes.
        guess_threshold: Probability,
        /// Whether the drive recovers from a wrong guess within the pass.
        try_other_classes: bool,
        inject: Vec<Fault>,
    }
}

/// The rules by which a drive may be written.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    #[default]
    Conventional,
    CaveatScriptor,
    HostManaged,
    DriveManaged,
}

impl Kind {
    pub const ALL: &[Self] =
        &[Self::Conventional, Self::CaveatScriptor, Self::HostManaged, Self::DriveManaged];

    pub fn name(self) -> &'static str {
        match self {
            Self::Conventional => "conventional",
            Self::CaveatScriptor => "caveat-scriptor",
            Self::HostManaged => "host-managed",
            Self::DriveManaged => "drive-managed",
        }
    }

    pub fn about(self) -> &'static str {
        match self {
            Self::Conventional => "No shingles: any sector can be written at any time",
            Self::CaveatScriptor => "Takes any write, and lets it damage the sectors that follow",
            Self::HostManaged => "ZBC zones, written only at their write pointers (Strict Append)",
            Self::DriveManaged => {
                "Hides its shingles behind a translation layer, and stalls to clean"
            }
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// When commands arrive, and when they are answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Clock {
    /// A command arrives at the time of the latest reply, and is answered without delay.
    #[default]
    Model,
    /// A command arrives at its wall-clock time, and its reply is held until it is due.
    Real,
}

/// What a read of a damaged sector gives.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnDamage {
    #[default]
    Error,
    WrongData,
}
