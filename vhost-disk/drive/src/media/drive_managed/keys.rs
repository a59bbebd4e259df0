//! The keys of a drive-managed disk, their defaults and their limits.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use smrlab_mechanics::Model;
use smrlab_units::{Bytes, Time};

use super::TranslationName;
use crate::{ConfigError, DriveSpec};

/// Bands and tracks are whole numbers of these, so that no boundary cuts a host's page.
pub(super) const PAGE: Bytes = Bytes::kib(4);
/// The cleaner looks at every band in use to choose one.
const MAX_BANDS: u64 = 1 << 25;

/// Declares the keys once, with what treats them all alike. A key that is `fixed` decides where
/// an image's data lies.
macro_rules! banding {
    ($($(#[$about:meta])* $key:ident: $value:ty, fixed: $fixed:literal;)*) => {
        /// The bands of a drive-managed disk, and the settings of its translation layer.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct Banding { $($(#[$about])* pub $key: $value,)* }

        impl Banding {
            /// Each key, and whether `spec` gives it.
            pub(crate) fn given_in(spec: &DriveSpec) -> Vec<(&'static str, bool)> {
                vec![$((stringify!($key), spec.$key.is_some()),)*]
            }

            /// A key that an image fixes, and in which the two differ.
            pub(crate) fn changed(one: &DriveSpec, other: &DriveSpec) -> Option<&'static str> {
                let keys = [$((stringify!($key), $fixed && one.$key != other.$key),)*];
                keys.into_iter().find_map(|(key, changed)| changed.then_some(key))
            }

            pub(crate) fn describe(&self, spec: &mut DriveSpec) {
                $(spec.$key = Some(self.$key);)*
            }

            fn overridden_by(self, spec: &DriveSpec) -> Self {
                Self { $($key: spec.$key.unwrap_or(self.$key),)* }
            }
        }
    };
}

banding! {
    translation: TranslationName, fixed: true;
    band_size: Bytes, fixed: true;
    track_size: Bytes, fixed: true;
    /// How many tracks a write destroys.
    overlap: u32, fixed: true;
    cleaning: Cleaning, fixed: false;
    /// The pause after which the drive starts to clean.
    idle_after: Time, fixed: false;
    /// Spare bands, each of which can take one sequential stream.
    streams: u32, fixed: true;
    media_cache_size: Bytes, fixed: true;
    map_entries: u32, fixed: false;
    /// The firmware's time for each new entry of the map.
    entry_time: Time, fixed: false;
    /// The data after which a batch of writes is closed.
    #[serde(default = "default::batch_size")]
    batch_size: Bytes, fixed: false;
    /// The least time that it takes to close a batch early.
    #[serde(default = "default::batch_time")]
    batch_time: Time, fixed: false;
    /// Each batch takes at least the share of the ring that lets this many fit.
    #[serde(default = "default::max_batches")]
    max_batches: u32, fixed: false;
    /// The most entries that one rewrite of a band takes out of the ring.
    #[serde(default = "default::cleaning_entries")]
    cleaning_entries: u32, fixed: false;
    /// The most that idle cleaning takes out of the ring in a second. Zero is no limit.
    #[serde(default)]
    idle_rate: Bytes, fixed: false;
    spare_percent: u32, fixed: true;
    log_levels: u32, fixed: true;
    random_zone_size: Bytes, fixed: true;
    nvram_size: Bytes, fixed: true;
    /// The most live data that the log's cleaner moves at a time.
    cleaning_step: Bytes, fixed: false;
    join_bands: bool, fixed: false;
    spread_zones: bool, fixed: true;
    metadata_hint: bool, fixed: false;
}

/// The defaults of the keys that older images lack. They follow the Seagate Archive.
mod default {
    use smrlab_units::{Bytes, Time};

    pub fn batch_size() -> Bytes {
        Bytes::mib(7)
    }

    pub fn batch_time() -> Time {
        Time::millis(19)
    }

    pub fn max_batches() -> u32 {
        23_000
    }

    pub fn cleaning_entries() -> u32 {
        256
    }
}

/// Which band is cleaned next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Cleaning {
    /// The band that was written longest ago.
    Oldest,
    /// The band that frees the most space.
    Greedy,
}

impl Banding {
    pub(crate) fn resolve(spec: &DriveSpec, capacity: Bytes, mechanics: &Model) -> Self {
        let translation = spec.translation.unwrap_or_default();
        let outer_track = PAGE * (mechanics.outer_track().0 / PAGE.0).max(1);
        let track_size = spec.track_size.unwrap_or(outer_track);
        // The paper's example: 45 tracks and an overlap of 5 lose a tenth of the surface.
        let band_size = spec.band_size.unwrap_or(track_size * 45);
        let share = |size: Bytes, parts: u64| PAGE * (size.0 / parts).div_ceil(PAGE.0);
        let defaults = Self {
            translation,
            band_size,
            track_size,
            overlap: 5,
            cleaning: translation.layer().cleaning,
            idle_after: Time::millis(500),
            streams: 8,
            // These three follow the Seagate Archive.
            media_cache_size: share(capacity, 300).max(band_size * 2),
            map_entries: 180_000,
            entry_time: Time::micros(280),
            batch_size: default::batch_size(),
            batch_time: default::batch_time(),
            max_batches: default::max_batches(),
            cleaning_entries: default::cleaning_entries(),
            idle_rate: Bytes(0),
            spare_percent: 20,
            log_levels: 3,
            random_zone_size: share(capacity, 100),
            nvram_size: share(capacity, 100).min(Bytes::mib(256)),
            cleaning_step: share(band_size, 8),
            join_bands: false,
            spread_zones: false,
            metadata_hint: false,
        };
        defaults.overridden_by(spec)
    }

    pub(crate) fn check(&self, capacity: Bytes) -> Result<(), ConfigError> {
        let limit = Bytes(1 << 50);
        within("track_size", self.track_size, PAGE..=Bytes::gib(1))?;
        if self.band_size < self.track_size {
            let (band, track) = (self.band_size, self.track_size);
            let advice = "raise `band_size` or lower `track_size`";
            let message = format!("a band of {band} is less than one track of {track}; {advice}");
            return Err(ConfigError::new("band_size", message));
        }
        let min_band = self.track_size.max(Bytes(capacity.0.div_ceil(MAX_BANDS)));
        within("band_size", self.band_size, min_band..=Bytes::gib(64))?;
        within("overlap", self.overlap, 1..=64)?;
        within("streams", self.streams, 0..=256)?;
        within("media_cache_size", self.media_cache_size, PAGE..=limit)?;
        within("map_entries", self.map_entries, 8..=100_000_000)?;
        within("entry_time", self.entry_time, Time::ZERO..=Time::seconds(1))?;
        within("batch_size", self.batch_size, PAGE..=limit)?;
        within("batch_time", self.batch_time, Time::ZERO..=Time::seconds(1))?;
        within("max_batches", self.max_batches, 8..=u32::MAX)?;
        within("cleaning_entries", self.cleaning_entries, 1..=100_000_000)?;
        within("spare_percent", self.spare_percent, 1..=400)?;
        within("log_levels", self.log_levels, 1..=16)?;
        within("random_zone_size", self.random_zone_size, Bytes(0)..=limit)?;
        within("nvram_size", self.nvram_size, Bytes(0)..=limit)?;
        within("cleaning_step", self.cleaning_step, PAGE..=Bytes::gib(64))
    }
}

fn within<T: PartialOrd + Display>(
    key: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), ConfigError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (min, limit) = range.into_inner();
    Err(ConfigError::new(key, format!("`{key}` must be from {min} to {limit}, not {value}")))
}
