//! The drive keys, as users write them.

use std::fmt;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_mechanics::SchedulerName;
use smrlab_units::{Bytes, Probability, SectorSize, Sectors, Time};

use super::tail_tables;
use crate::{Cleaning, TranslationName};
use crate::{Fault, TailRates, WeakRegion};

/// Defines a struct of optional keys, in which the missing ones can be filled in from another.
macro_rules! keys {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $key:ident: $value:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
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
        /// The rules by which the drive may be written. The default is `conventional`.
        kind: Kind,
        /// A built-in profile's name, a YAML file or a DiskSim `.diskspecs` file. The default is
        /// `desktop-7200`.
        profile: String,
        /// An image to start from, which is never changed. It fixes the kind, the profile and the
        /// geometry.
        image: PathBuf,
        /// The capacity, from 64KiB to 1PiB. The default is the profile's.
        capacity: Bytes,
        /// The logical sector size. The default is 4096.
        sector_size: SectorSize,
        /// The unit in which the medium is written. A write to part of one reads it first, or in a
        /// sequential zone is refused. The default is `sector_size`.
        physical_sector_size: SectorSize,
        /// Whether a write can be lost until it is flushed. The default is true.
        write_cache: bool,
        /// The most unflushed data that a power cut can lose, up to 4GiB. The default is 64MiB.
        cache_size: Bytes,
        /// Whether every write fails. The default is false.
        read_only: bool,
        /// The order in which queued commands are served.
        scheduler: SchedulerName,
        /// Whether the drive runs in model time or in real time. The default is `model`.
        clock: Clock,
        /// Whether a composite operation is completed when the power fails. The default is false.
        battery: bool,
        /// The vendor that INQUIRY reports, in up to 8 ASCII characters.
        vendor: String,
        /// The product that INQUIRY reports, in up to 16 ASCII characters.
        product: String,
        /// Weak sectors and injected faults.
        faults: FaultSpec,
        /// Caveat Scriptor: the number of sectors after a written one that stay intact. The default
        /// is 6, or `did` if that is less.
        dnor: Sectors,
        /// Caveat Scriptor: how many sectors a write's damage reaches. The default is 16.
        did: Sectors,
        /// Caveat Scriptor: the size of the part at the start where writes damage nothing. The
        /// default is 2% of the capacity, and at least 16MiB.
        unshingled: Bytes,
        /// Caveat Scriptor: what a read of a damaged sector returns. The default is `error`.
        on_damage: OnDamage,
        /// Host-managed: the size of a zone, which is a power of two. The default is 256MiB.
        zone_size: Bytes,
        /// Host-managed: the number of zones at the start that accept any write. The default is 1%
        /// of the zones.
        conventional_zones: u32,
        /// Host-managed: how many zones may be open, or 0 for no limit. The default is 128.
        max_open_zones: u32,
        /// Host-managed: whether a read may pass a write pointer, which Linux needs. The default is
        /// true.
        unrestricted_reads: bool,
        /// Host-managed: the numbers of the zones that are read-only.
        read_only_zones: Vec<u32>,
        /// Host-managed: the numbers of the zones that are offline.
        offline_zones: Vec<u32>,
        /// Drive-managed: the translation layer. The default is `media-cache`.
        translation: TranslationName,
        /// Drive-managed: the data that one band holds. The default is 45 tracks.
        band_size: Bytes,
        /// Drive-managed: the size of a track, for bands and overlap. The default is that of the
        /// profile's outer track.
        track_size: Bytes,
        /// Drive-managed: the number of tracks that a write destroys. The default is 5.
        overlap: u32,
        /// Drive-managed: which band is cleaned next. The default is `oldest`, or `greedy` for
        /// `log`.
        cleaning: Cleaning,
        /// Drive-managed: the idle time after which the drive starts to clean. The default is
        /// 500ms.
        idle_after: Time,
        /// `media-cache` and `band-rewrite`: the number of spare bands for sequential streams. The
        /// default is 8.
        streams: u32,
        /// `media-cache`: the size of the persistent cache. The default is 1/300 of the capacity,
        /// and at least 2 bands.
        media_cache_size: Bytes,
        /// `media-cache`: the number of extents that the cache's map can hold. The default is
        /// 180000.
        map_entries: u32,
        /// `media-cache`: the firmware's time for each new entry in the map. The default is 280us.
        entry_time: Time,
        /// `media-cache`: the data after which a batch of writes is closed. The default is 7MiB.
        batch_size: Bytes,
        /// `media-cache`: the least time that it takes to close a batch, for its size or for a
        /// synchronous write. The default is 19ms.
        batch_time: Time,
        /// `media-cache`: how many batches the cache holds at most, however small they are. The
        /// default is 23000.
        max_batches: u32,
        /// `media-cache`: the most entries that one rewrite of a band takes out of the cache. The
        /// default is 256.
        cleaning_entries: u32,
        /// `media-cache`: the most data that idle cleaning takes out of the cache in a second. The
        /// default is 0, for no limit.
        idle_rate: Bytes,
        /// `log`: the spare space beyond the capacity, in percent. The default is 20.
        spare_percent: u32,
        /// `log`: the number of logs in the hierarchy. The default is 3.
        log_levels: u32,
        /// `log`: the size of the random-access zone, or 0 for none. The default is 1% of the
        /// capacity.
        random_zone_size: Bytes,
        /// `log`: the size of the NVRAM buffer, or 0 for none. The default is 1% of the capacity,
        /// and at most 256MiB.
        nvram_size: Bytes,
        /// `log`: the most live data that cleaning moves at a time. The default is 1/8 of a band.
        cleaning_step: Bytes,
        /// `log`: whether a stream continues through the gap into an empty next band. The default
        /// is false.
        join_bands: bool,
        /// `log`: whether the random-access zone is split into 16 parts across the platters. The
        /// default is false.
        spread_zones: bool,
        /// `log`: whether writes that are marked as metadata go to the random-access zone. The
        /// default is false.
        metadata_hint: bool,
    }
}

keys! {
    /// The keys under `faults`.
    FaultSpec {
        /// The probability that a sector fails one read pass. The default is 0.
        soft_failure_rate: Probability,
        /// The time that an ordinary read spends retrying each sector that failed. The default is
        /// 20ms.
        retry_time: Time,
        /// The probability that a written sector cannot be read by any retry. The default is 0.
        hard_failure_rate: Probability,
        /// Ranges that have a soft failure rate of their own. Where they overlap, the later one
        /// applies.
        weak_regions: Vec<WeakRegion>,
        /// Whether a sector that ends in zeroes fails less often. The default is true.
        zero_forcing: bool,
        /// The failure rates of sectors that end in zeroes: `fit` (the default), `ldpc` for those
        /// that `smrlab plan ldpc` measures, or rows of your own.
        #[serde(default, deserialize_with = "tail_tables::deserialize")]
        #[schemars(with = "Option<tail_tables::TailTable>")]
        zero_tail_table: Vec<TailRates>,
        /// The bit error rate at which the drive reads a sector's tail to guess whether it is
        /// zeroes. The default is 0.03.
        raw_bit_error_rate: Probability,
        /// The drive takes a tail for zeroes if its share of ones is below this. The default is
        /// 0.1.
        guess_threshold: Probability,
        /// Whether the drive recovers from a wrong guess within the same read pass. The default is
        /// true.
        try_other_classes: bool,
        /// Faults that the drive has from the start.
        inject: Vec<Fault>,
    }
}

/// Declares each kind once, with its name and a line about it.
macro_rules! kinds {
    ($($(#[$attribute:meta])* $kind:ident = $name:literal, $about:literal;)*) => {
        /// The rules by which a drive may be written.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[non_exhaustive]
        pub enum Kind { $(#[doc = $about] #[serde(rename = $name)] $(#[$attribute])* $kind,)* }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }

            pub fn about(self) -> &'static str {
                match self { $(Self::$kind => $about,)* }
            }
        }
    };
}

kinds! {
    #[default]
    Conventional = "conventional", "No shingles: any sector can be written at any time";
    CaveatScriptor = "caveat-scriptor", "Takes any write, and lets it damage the sectors that follow";
    HostManaged = "host-managed", "ZBC zones, written only at their write pointers (Strict Append)";
    DriveManaged = "drive-managed", "Hides its shingles behind a translation layer, and stalls to clean";
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// When commands arrive, and when they are answered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Clock {
    /// A command arrives at the time of the latest reply, and is answered without delay.
    #[default]
    Model,
    /// A command arrives at its wall-clock time, and its reply is held until it is due.
    Real,
}

/// What a read of a damaged sector returns.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OnDamage {
    /// The read fails with a medium error.
    #[default]
    Error,
    /// The read succeeds, and returns seeded noise.
    WrongData,
}
