//! The description of a drive's mechanics: the `mechanics` part of a profile.

use std::fmt::Display;
use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Bytes, Lba, Sectors, Time};

use crate::BLOCK;
use crate::actuator::Actuator;
use crate::layout::{PlatterLayout, RecordingSpec};
use crate::seek::SeekSpec;

/// A drive's platters, arm, cache and controller, which determine how long each command takes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Mechanics")]
// Images store this type, so keys may be added but never renamed or removed.
pub struct Model {
    /// The rotation speed in revolutions per minute.
    pub(crate) rpm: u32,
    /// The number of heads, which is the number of recording surfaces.
    pub(crate) heads: u32,
    /// Where the blocks lie on the platters.
    pub(crate) recording: RecordingSpec,
    /// The seek curve.
    pub(crate) seek: SeekSpec,
    /// The seek curve for writes, if it differs from `seek`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) write_seek: Option<SeekSpec>,
    /// The time to switch to another head. It overlaps a seek.
    #[serde(default)]
    pub(crate) head_switch: Time,
    /// The settling time that is added to every seek and head switch before a write.
    #[serde(default)]
    pub(crate) write_settle: Time,
    /// Whether a read starts at whichever requested block of a track arrives first (zero-latency
    /// access).
    #[serde(default)]
    pub(crate) read_on_arrival: bool,
    /// Whether a write starts at whichever requested block of a track arrives first.
    #[serde(default)]
    pub(crate) write_on_arrival: bool,
    /// The link between the drive's buffer and the host.
    #[serde(default)]
    pub(crate) bus: BusSpec,
    /// The controller's time before and after each command.
    #[serde(default)]
    pub(crate) overheads: Overheads,
    /// Replaces `overheads` for a command that follows a write.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) overheads_after_write: Option<Overheads>,
    /// The drive's buffer, for read-ahead and write-back.
    #[serde(default)]
    pub(crate) cache: CacheSpec,
    /// The drive's command queue.
    #[serde(default)]
    pub(crate) queue: QueueSpec,
}

/// The link between the drive's buffer and the host.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct BusSpec {
    /// The bytes transferred per second, such as `600MB`. Without it, transfers take no time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_second: Option<Bytes>,
    /// The fraction of a read, from 0 to 1, that must be in the buffer before any of it is sent.
    pub read_watermark: f64,
}

/// The controller's time before it acts on a command, and after.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Overheads {
    /// The time before a read that the cache can answer, and before any command that does not use
    /// the medium.
    pub read_hit: Time,
    /// The time before a read that needs the medium.
    pub read_miss: Time,
    /// The time before a write that goes into the write cache.
    pub write_cached: Time,
    /// The time before a write that goes straight to the medium.
    pub write_through: Time,
    /// The time between the end of a command that does not write and its reply.
    pub read_completion: Time,
    /// The time between the end of a write and its reply.
    pub write_completion: Time,
}

/// The drive's buffer, for read-ahead and write-back. It affects only timing.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct CacheSpec {
    /// The number of segments for reads. Each holds one run of consecutive blocks.
    pub segments: u32,
    /// The size of each segment.
    pub segment_size: Bytes,
    /// How far the heads keep reading past the end of a read.
    pub read_ahead: Bytes,
    /// The boundary at which read-ahead stops.
    pub read_ahead_within: ReadAheadBound,
    /// Whether a read that the cache answers in full restarts the read-ahead.
    pub read_ahead_on_hit: bool,
    /// Whether read-ahead stops before it evicts the latest request from its segment.
    pub keep_request: bool,
    /// Whether the cache keeps the blocks that pass under the head before the first requested one.
    pub read_behind: bool,
    /// Whether reads can hit data that the host wrote.
    pub keep_written: bool,
    /// How many runs of blocks can wait to be written.
    pub write_segments: u32,
    /// Whether a read goes ahead of cached writes.
    pub reads_first: bool,
}

impl Default for CacheSpec {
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

/// The boundary at which read-ahead stops.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ReadAheadBound {
    /// The end of the track.
    Track,
    /// The end of the track, or of the next track once a sequential stream has crossed a track
    /// boundary.
    Stream,
    /// The end of the cylinder.
    Cylinder,
    /// The end of the drive, so that only the `read_ahead` size limits it.
    Drive,
}

/// The drive's command queue.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct QueueSpec {
    /// How many of the oldest commands the scheduler chooses among.
    pub depth: u32,
    /// Whether a waiting command is decoded, and its data fetched, while another command uses the
    /// heads.
    pub overlap: bool,
    /// How many of the newest waiting commands the scheduler cannot choose, because the order of
    /// that many was settled before they came.
    #[serde(skip_serializing_if = "is_zero")]
    pub lag: u32,
}

fn is_zero(count: &u32) -> bool {
    *count == 0
}

impl Default for QueueSpec {
    fn default() -> Self {
        Self { depth: 32, overlap: true, lag: 0 }
    }
}

/// Why a model is invalid, with the key at fault.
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
    let (min, max) = range.into_inner();
    Err(ModelError::new(key, format_args!("is {value}, but must be from {min} to {max}")))
}

/// The valid range of any mechanical delay. The upper bound catches a wrong unit, such as `8s` for
/// `8ms`.
pub(crate) const DELAYS: RangeInclusive<Time> = Time::ZERO..=Time::seconds(1);

/// The valid rotation speeds. The upper bound is the highest that SCSI can report.
pub(crate) const RPM: RangeInclusive<u32> = 100..=65_534;

impl Model {
    /// A model with an empty recording and seek curve, and every other key at its default.
    pub(crate) fn bare(rpm: u32, heads: u32) -> Self {
        Self {
            rpm,
            heads,
            recording: RecordingSpec::default(),
            seek: SeekSpec::default(),
            write_seek: None,
            head_switch: Time::ZERO,
            write_settle: Time::ZERO,
            read_on_arrival: false,
            write_on_arrival: false,
            bus: BusSpec::default(),
            overheads: Overheads::default(),
            overheads_after_write: None,
            cache: CacheSpec::default(),
            queue: QueueSpec::default(),
        }
    }

    /// Revolutions per minute.
    pub fn rpm(&self) -> u32 {
        self.rpm
    }

    /// The capacity of the platters, or zero for a model that fails [`Self::check`].
    pub fn capacity(&self) -> Bytes {
        let layout = self.check_ranges().and_then(|()| PlatterLayout::new(self, Sectors(0)));
        layout.map_or(Bytes(0), |layout| BLOCK.bytes_in(layout.capacity()))
    }

    /// The capacity of the outermost track, or zero for a model that fails [`Self::check`].
    pub fn outer_track(&self) -> Bytes {
        let layout = self.check_ranges().and_then(|()| PlatterLayout::new(self, Sectors(0)));
        layout.map_or(Bytes(0), |layout| BLOCK.bytes() * layout.locate(Lba(0)).slots)
    }

    pub fn check(&self) -> Result<(), ModelError> {
        Actuator::new(self, Sectors(0)).map(drop)
    }

    /// Checks all but the recording and the seek curves, which are checked as they are built.
    pub(crate) fn check_ranges(&self) -> Result<(), ModelError> {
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
        require_within("queue.lag", self.queue.lag, 0..=65_536)?;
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
