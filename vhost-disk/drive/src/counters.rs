//! The `drive.*` metrics.

use smrlab_units::{Bytes, Time};

use crate::CacheFill;

/// Declares the counters once, with the arithmetic that treats them all alike.
macro_rules! counters {
    (
        $($(#[$about:meta])* $name:ident: $unit:ty,)*
        [levels] $($(#[$level_about:meta])* $level:ident: $level_unit:ty,)*
    ) => {
        /// What one drive, or a drive set of them, has done since it was opened.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct Counters {
            $($(#[$about])* pub $name: $unit,)*
            $($(#[$level_about])* pub $level: $level_unit,)*
            /// A level. Of several drives, it is the fullest one's.
            pub cache_fill: CacheFill,
        }

        impl Counters {
            /// What was added since `earlier` was taken. Levels stay as they are.
            #[must_use]
            pub fn since(&self, earlier: &Self) -> Self {
                Self { $($name: self.$name.max(earlier.$name) - earlier.$name,)* ..*self }
            }

            /// The sum over two spans of time, with the levels of the `later` one.
            #[must_use]
            pub fn plus(&self, later: &Self) -> Self {
                Self { $($name: self.$name + later.$name,)* ..*later }
            }

            /// The sum of two drives or two layers, levels included.
            pub(crate) fn summed_with(&self, other: &Self) -> Self {
                Self {
                    $($name: self.$name + other.$name,)*
                    $($level: self.$level + other.$level,)*
                    cache_fill: self.cache_fill.fullest(other.cache_fill),
                }
            }
        }
    };
}

counters! {
    reads: u64,
    writes: u64,
    flushes: u64,
    bytes_read: Bytes,
    bytes_written: Bytes,
    media_accesses: u64,
    media_bytes_written: Bytes,
    model_time: Time,
    /// Commands that met a damaged or never written shingled sector.
    damaged_reads: u64,
    /// Commands that broke a rule. Asking for a page that the drive lacks does not count.
    refused: u64,
    zone_resets: u64,
    /// Sectors that failed a first pass.
    soft_failures: u64,
    /// Sectors that were then retried.
    retries: u64,
    /// Sectors that no retry could read, each time that a read met one.
    hard_failures: u64,
    /// Passes in which the drive took a sector's zero tail for another.
    wrong_guesses: u64,
    faults_fired: u64,
    composite_ops: u64,
    /// Commands that waited for a translation layer to clean.
    stalled_writes: u64,
    /// Passes in which a translation layer wrote data that it had read from the platters.
    cleanings: u64,
    cleaned_bytes: Bytes,
    [levels]
    table_bytes: Bytes,
    capacity: Bytes,
    /// What the platters would hold without gaps, caches and spare space.
    surface: Bytes,
}

type Reading = fn(&Counters) -> f64;

const METRICS: &[(&str, Reading)] = &[
    ("drive.reads", |all| all.reads as f64),
    ("drive.writes", |all| all.writes as f64),
    ("drive.flushes", |all| all.flushes as f64),
    ("drive.bytes_read", |all| all.bytes_read.0 as f64),
    ("drive.bytes_written", |all| all.bytes_written.0 as f64),
    ("drive.media_accesses", |all| all.media_accesses as f64),
    ("drive.media_bytes_written", |all| all.media_bytes_written.0 as f64),
    ("drive.write_amplification", Counters::write_amplification),
    ("drive.model_seconds", |all| all.model_time.as_seconds_f64()),
    ("drive.damaged_reads", |all| all.damaged_reads as f64),
    ("drive.refused", |all| all.refused as f64),
    ("drive.zone_resets", |all| all.zone_resets as f64),
    ("drive.soft_failures", |all| all.soft_failures as f64),
    ("drive.retries", |all| all.retries as f64),
    ("drive.hard_failures", |all| all.hard_failures as f64),
    ("drive.wrong_guesses", |all| all.wrong_guesses as f64),
    ("drive.faults_fired", |all| all.faults_fired as f64),
    ("drive.composite_ops", |all| all.composite_ops as f64),
    ("drive.stalled_writes", |all| all.stalled_writes as f64),
    ("drive.cleanings", |all| all.cleanings as f64),
    ("drive.cleaned_bytes", |all| all.cleaned_bytes.0 as f64),
    ("drive.cache_percent", |all| all.cache_fill.percent()),
    ("drive.cache_peak_percent", |all| all.cache_fill.peak_percent()),
    ("drive.table_bytes", |all| all.table_bytes.0 as f64),
    ("drive.usable_percent", |all| 100.0 * all.capacity.0 as f64 / all.surface.0.max(1) as f64),
];

impl Counters {
    pub fn names() -> impl Iterator<Item = &'static str> {
        METRICS.iter().map(|(name, _)| *name)
    }

    pub fn metrics(&self) -> Vec<(&'static str, f64)> {
        METRICS.iter().map(|(name, reading)| (*name, reading(self))).collect()
    }

    /// Zero while nothing has been written.
    fn write_amplification(&self) -> f64 {
        match self.bytes_written {
            Bytes(0) => 0.0,
            asked => self.media_bytes_written.0 as f64 / asked.0 as f64,
        }
    }
}
