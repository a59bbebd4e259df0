//! The description of a drive's mechanics: the `mechanics` part of a profile.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Lba, Sectors, Time};

use crate::BLOCK;
use crate::actuator::Actuator;
use crate::layout::{Layout, Recording};
use crate::seek::Seek;

/// A drive's platters, arm, cache and controller. Images store it, so keys may only be added.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Model {
    pub(crate) rpm: u32,
    pub(crate) heads: u32,
    pub(crate) recording: Recording,
    pub(crate) seek: Seek,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) write_seek: Option<Seek>,
    #[serde(default)]
    pub(crate) head_switch: Time,
    /// Added to every seek and head switch before a write.
    #[serde(default)]
    pub(crate) write_settle: Time,
    /// Start at whichever wanted block of a track comes first.
    #[serde(default)]
    pub(crate) read_on_arrival: bool,
    #[serde(default)]
    pub(crate) write_on_arrival: bool,
    #[serde(default)]
    pub(crate) bus: Bus,
    #[serde(default)]
    pub(crate) overheads: Overheads,
    /// Replaces `overheads` for a command that follows a write.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) overheads_after_write: Option<Overheads>,
    #[serde(default)]
    pub(crate) cache: Cache,
    #[serde(default)]
    pub(crate) queue: Queueing,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Bus {
    /// Without it, transfers take no time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_second: Option<Bytes>,
    /// The share of a read that must be in the buffer before any of it is sent.
    pub read_watermark: f64,
}

/// The controller's time before it acts on a command, and after.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Overheads {
    pub read_hit: Time,
    pub read_miss: Time,
    pub write_cached: Time,
    pub write_through: Time,
    pub read_completion: Time,
    pub write_completion: Time,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Cache {
    /// How many runs of blocks are kept for reading.
    pub segments: u32,
    pub segment_size: Bytes,
    pub read_ahead: Bytes,
    pub read_ahead_within: ReadAheadBound,
    /// Whether a read that the cache answers whole starts the read-ahead again.
    pub read_ahead_on_hit: bool,
    /// Whether read-ahead stops rather than push the latest request out of its segment.
    pub keep_request: bool,
    /// Whether blocks that pass while the heads wait for the first wanted one are kept.
    pub read_behind: bool,
    /// Whether reads can hit data that the host wrote.
    pub keep_written: bool,
    /// How many runs of blocks can wait to be written.
    pub write_segments: u32,
    /// Whether a read goes ahead of cached writes.
    pub reads_first: bool,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            segments: 0,
            segment_size: Bytes::mib(1),
            read_ahead: Bytes(0),
            read_ahead_within: ReadAheadBound::Drive,
            read_ahead_on_hit: true,
            keep_request: false,
            read_behind: false,
            keep_written: true,
            write_segments: 1,
            reads_first: true,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ReadAheadBound {
    Track,
    /// The track, and the next one too once a stream has crossed into it.
    Stream,
    Cylinder,
    Drive,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Queueing {
    /// How many of the oldest commands the scheduler chooses among.
    pub depth: u32,
    /// Whether a waiting command is decoded, and its data fetched, while another has the heads.
    pub overlap: bool,
}

impl Default for Queueing {
    fn default() -> Self {
        Self { depth: 32, overlap: true }
    }
}

/// A model that describes no possible drive.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{key}` {problem}")]
pub struct ModelError {
    key: String,
    problem: String,
}

impl ModelError {
    pub(crate) fn new(key: impl Display, problem: impl Display) -> Self {
        Self { key: key.to_string(), problem: problem.to_string() }
    }

    /// The path to the value at fault, such as `recording.zones[2].cylinders`.
    pub fn key(&self) -> &str {
        &self.key
    }
}

pub(crate) fn require_within<T: PartialOrd + Display>(
    key: impl Display,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), ModelError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    Err(ModelError::new(key, format_args!("is {value}, but must be from {least} to {most}")))
}

/// No step of a drive takes longer. The bound catches a slip of the unit, such as `8s` for `8ms`.
pub(crate) const DELAYS: RangeInclusive<Time> = Time::ZERO..=Time::seconds(1);

/// The upper bound is the most that SCSI can report.
pub(crate) const RPM: RangeInclusive<u32> = 100..=65_534;

impl Model {
    /// Without a recording or a seek curve yet, and with every other key at its default.
    pub(crate) fn bare(rpm: u32, heads: u32) -> Self {
        Self {
            rpm,
            heads,
            recording: Recording::default(),
            seek: Seek::default(),
            write_seek: None,
            head_switch: Time::ZERO,
            write_settle: Time::ZERO,
            read_on_arrival: false,
            write_on_arrival: false,
            bus: Bus::default(),
            overheads: Overheads::default(),
            overheads_after_write: None,
            cache: Cache::default(),
            queue: Queueing::default(),
        }
    }

    /// Revolutions per minute.
    pub fn rpm(&self) -> u32 {
        self.rpm
    }

    /// What the platters hold. Zero for a model that fails [`Self::check`].
    pub fn capacity(&self) -> Bytes {
        let layout = self.check_figures().and_then(|()| Layout::new(self, Sectors(0)));
        layout.map_or(Bytes(0), |layout| BLOCK.bytes_in(layout.capacity()))
    }

    /// What the outermost track holds. Zero for a model that fails [`Self::check`].
    pub fn outer_track(&self) -> Bytes {
        let layout = self.check_figures().and_then(|()| Layout::new(self, Sectors(0)));
        layout.map_or(Bytes(0), |layout| BLOCK.bytes() * layout.locate(Lba(0)).slots)
    }

    pub fn check(&self) -> Result<(), ModelError> {
        Actuator::new(self, Sectors(0)).map(drop)
    }

    /// Checks all but the recording and the seek curves, which are checked as they are built.
    pub(crate) fn check_figures(&self) -> Result<(), ModelError> {
        require_within("rpm", self.rpm, RPM)?;
        require_within("heads", self.heads, 1..=255)?;
        require_within("head_switch", self.head_switch, DELAYS)?;
        require_within("write_settle", self.write_settle, DELAYS)?;
        if let Some(rate) = self.bus.per_second {
            require_within("bus.per_second", rate, Bytes::kib(1)..=Bytes::gib(1024))?;
        }
        require_within("bus.read_watermark", self.bus.read_watermark, 0.0..=1.0)?;
        self.overheads.check("overheads")?;
        self.overheads_after_write.unwrap_or_default().check("overheads_after_write")?;
        let cache = &self.cache;
        require_within("cache.segments", cache.segments, 0..=65_536)?;
        require_within("cache.segment_size", cache.segment_size, BLOCK.bytes()..=Bytes::gib(1))?;
        require_within("cache.read_ahead", cache.read_ahead, Bytes(0)..=Bytes::gib(1))?;
        require_within("cache.write_segments", cache.write_segments, 1..=65_536)?;
        require_within("queue.depth", self.queue.depth, 1..=65_536)
    }

    pub(crate) fn revolution(&self) -> Time {
        let rpm = u64::from(self.rpm.max(1));
        Time((Time::seconds(60).0 + rpm / 2) / rpm)
    }
}

impl Overheads {
    fn check(&self, key: &str) -> Result<(), ModelError> {
        [
            ("read_hit", self.read_hit),
            ("read_miss", self.read_miss),
            ("write_cached", self.write_cached),
            ("write_through", self.write_through),
            ("read_completion", self.read_completion),
            ("write_completion", self.write_completion),
        ]
        .into_iter()
        .try_for_each(|(name, time)| require_within(format_args!("{key}.{name}"), time, DELAYS))
    }
}
