//! A profile while it is being fitted.

use std::fmt::{Display, Write};

use smrlab_units::{Bytes, Time};

pub(crate) const ASSUMED_RPM: u32 = 7200;
const HEADS: u64 = 4;

pub(crate) fn revolution(rpm: u32) -> Time {
    Time(Time::seconds(60).0 / u64::from(rpm.max(1)))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Basis {
    Assumed,
    /// By a flag, or by the probe.
    Given,
    Fitted,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Figure<T> {
    pub value: T,
    pub basis: Basis,
}

pub(crate) fn assumed<T>(value: T) -> Figure<T> {
    Figure { value, basis: Basis::Assumed }
}

pub(crate) fn fitted<T>(value: T) -> Figure<T> {
    Figure { value, basis: Basis::Fitted }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Draft {
    pub capacity: Bytes,
    pub sector_size: Figure<u32>,
    pub rpm: Figure<u32>,
    pub outer_blocks: Figure<u64>,
    pub inner_blocks: Figure<u64>,
    pub shortest_seek: Figure<Time>,
    pub average_seek: Figure<Time>,
    pub write_settle: Figure<Time>,
    pub scheduler: Figure<&'static str>,
    pub queue_depth: Figure<u32>,
    pub queue_lag: Figure<u32>,
    pub write_cache: Figure<bool>,
    pub write_segments: Figure<u32>,
    /// `None` for a conventional drive.
    pub media_cache: Option<MediaCache>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct MediaCache {
    pub size: Figure<Bytes>,
    pub map_entries: Figure<u64>,
    pub entry_time: Figure<Time>,
    pub batch_size: Figure<Bytes>,
    pub batch_time: Figure<Time>,
    pub band_size: Figure<Bytes>,
    pub cleaning_entries: Figure<u64>,
}

impl MediaCache {
    /// The Seagate Archive's, in proportion to the capacity.
    pub fn typical(capacity: Bytes) -> Self {
        Self {
            size: assumed(Bytes::mib((capacity.0 / 300) >> 20).max(Bytes::mib(64))),
            map_entries: assumed(180_000),
            entry_time: assumed(Time::micros(280)),
            batch_size: assumed(Bytes::mib(7)),
            batch_time: assumed(Time::millis(19)),
            band_size: assumed(Bytes::mib(36)),
            cleaning_entries: assumed(256),
        }
    }
}

impl Draft {
    /// A conventional drive of 150 MB/s.
    pub fn typical(capacity: Bytes, rpm: Option<u32>) -> Self {
        let rpm = rpm.map_or(assumed(ASSUMED_RPM), |value| Figure { value, basis: Basis::Given });
        let outer_blocks = (150e6 * revolution(rpm.value).as_seconds_f64() / 512.0) as u64;
        Self {
            capacity,
            sector_size: assumed(4096),
            rpm,
            outer_blocks: assumed(outer_blocks),
            inner_blocks: assumed(outer_blocks / 2),
            shortest_seek: assumed(Time::millis(1)),
            average_seek: assumed(Time::micros(8500)),
            write_settle: assumed(Time::ZERO),
            scheduler: assumed("sptf"),
            queue_depth: assumed(32),
            queue_lag: assumed(0),
            write_cache: assumed(true),
            write_segments: assumed(32),
            media_cache: None,
        }
    }

    pub fn to_yaml(self) -> String {
        let mut yaml = Yaml(format!(
            "about: A drive of {:.1} GB, fitted to fio's reports.\n\n",
            self.capacity.0 as f64 / 1e9
        ));
        match self.media_cache {
            Some(_) => yaml.figure("kind", fitted("drive-managed")),
            None => {
                yaml.figure("kind", Figure { value: "conventional", basis: self.write_cache.basis })
            }
        }
        yaml.line("capacity", self.capacity, "given");
        yaml.figure("sector_size", self.sector_size);
        yaml.figure("write_cache", self.write_cache);
        yaml.figure("scheduler", self.scheduler);
        if let Some(cache) = self.media_cache {
            yaml.figure("media_cache_size", cache.size);
            yaml.figure("map_entries", cache.map_entries);
            yaml.figure("entry_time", cache.entry_time);
            yaml.figure("batch_size", cache.batch_size);
            yaml.figure("batch_time", cache.batch_time);
            yaml.figure("band_size", cache.band_size);
            yaml.figure("track_size", assumed(self.track_size(cache.band_size.value)));
            yaml.figure("cleaning_entries", cache.cleaning_entries);
            yaml.figure("idle_after", assumed("500ms"));
        }
        self.write_mechanics(&mut yaml);
        yaml.0
    }

    fn track_size(&self, band_size: Bytes) -> Bytes {
        (Bytes::kib(4) * (self.outer_blocks.value / 8).max(1)).min(band_size)
    }

    fn write_mechanics(&self, yaml: &mut Yaml) {
        let mean_cylinder = 512 * HEADS * (self.outer_blocks.value + self.inner_blocks.value) / 2;
        let cylinders = self.capacity.0.div_ceil(mean_cylinder).max(3);
        let (average, shortest) = (self.average_seek.value, self.shortest_seek);
        let shortest = Figure { value: shortest.value.min(average), ..shortest };
        yaml.0 += "\nmechanics:\n";
        yaml.figure("  rpm", self.rpm);
        yaml.figure("  heads", assumed(HEADS));
        yaml.0 += "  recording:\n    taper:\n";
        yaml.figure("      zones", assumed(cylinders.min(30)));
        yaml.line("      cylinders", cylinders, "follows from the capacity");
        yaml.figure("      outer_blocks_per_track", self.outer_blocks);
        yaml.figure("      inner_blocks_per_track", self.inner_blocks);
        yaml.0 += "  seek:\n";
        yaml.figure("    one_track", shortest);
        yaml.figure("    average", self.average_seek);
        yaml.line("    full", average * 2 - shortest.value, "assumed: as far above the average");
        yaml.figure("  head_switch", assumed("500us"));
        yaml.figure("  write_settle", self.write_settle);
        yaml.figure("  bus", assumed("{per_second: 550MB}"));
        let overheads =
            "{read_hit: 15us, read_miss: 100us, write_cached: 15us, write_through: 100us}";
        yaml.figure("  overheads", assumed(overheads));
        yaml.0 += "  cache:\n";
        yaml.figure("    segments", assumed(32));
        yaml.figure("    segment_size", assumed("2MiB"));
        yaml.figure("    read_ahead", assumed("2MiB"));
        yaml.figure("    write_segments", self.write_segments);
        yaml.0 += "  queue:\n";
        yaml.figure("    depth", self.queue_depth);
        yaml.figure("    lag", self.queue_lag);
    }
}

struct Yaml(String);

impl Yaml {
    fn line(&mut self, key: &str, value: impl Display, comment: &str) {
        // Writing to a string cannot fail.
        let _ = writeln!(self.0, "{:35} # {comment}", format!("{key}: {value}"));
    }

    fn figure(&mut self, key: &str, figure: Figure<impl Display>) {
        let comment = match figure.basis {
            Basis::Assumed => "assumed",
            Basis::Given => "given",
            Basis::Fitted => "fitted",
        };
        self.line(key, figure.value, comment);
    }
}
