//! Where each block lies on the platters.

mod patterned;
mod shifts;
mod zoned;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Lba, Sectors, Time};

use self::patterned::Patterned;
pub(crate) use self::patterned::{Patterns, Repeat};
use self::zoned::Zoned;
pub(crate) use self::zoned::{RecordingZone, Sparing, Taper};
use crate::model::{Model, ModelError};

/// These bounds keep every product of cylinders, heads, blocks and nanoseconds within 64 bits.
const MAX_CYLINDERS: u32 = 100_000_000;
const MAX_BLOCKS_PER_TRACK: u32 = 1_000_000;
const MAX_BLOCKS: u64 = 1 << 52;

/// Where the blocks lie on the platters. Give exactly one of `taper`, `zones` and `patterns`. A
/// block has 512 bytes, whatever the drive's sector size.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct RecordingSpec {
    /// Recording zones of equal width, whose tracks shrink evenly from the outer edge to the inner.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub taper: Option<Taper>,
    /// The recording zones, from the outer edge inwards. They are unrelated to a host-managed
    /// drive's zones.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub zones: Vec<RecordingZone>,
    /// Any order of tracks, as nested repeats. Importing a DiskSim `g4` layout produces this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patterns: Option<Patterns>,
    /// Whether every other cylinder uses the heads in reverse order, so that no head switch is
    /// needed between cylinders.
    pub alternate_heads: bool,
    /// How spare slots are grouped, and how bad slots use them.
    pub sparing: Sparing,
}

/// A block's physical location, and the extent of the contiguous run of blocks around it on its
/// track.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Location {
    pub cylinder: u64,
    pub head: u32,
    /// How long after the start of a revolution the track's first slot reaches the head.
    pub phase: Time,
    /// The number of slots on the track, including spares and defects. A slot is the space for one
    /// block.
    pub slots: u64,
    pub slot: u64,
    /// The number of blocks in the run before this one.
    pub behind: Sectors,
    /// The number of blocks in the run from this one on, which is at least 1.
    pub ahead: Sectors,
}

#[derive(Debug)]
pub(crate) struct PlatterLayout {
    mapping: Mapping,
    /// The number of cylinders that the model specifies.
    pub model_cylinders: u64,
    /// The number of cylinders after the layout has been stretched to the drive's capacity.
    pub cylinders: u64,
}

#[derive(Debug)]
enum Mapping {
    Zoned(Zoned),
    Patterned(Patterned),
}

impl PlatterLayout {
    /// Adds cylinders if the model holds less than `capacity`.
    pub fn new(model: &Model, capacity: Sectors) -> Result<Self, ModelError> {
        let recording = &model.recording;
        let zones = match (&recording.taper, &recording.zones[..], &recording.patterns) {
            (Some(taper), [], None) => &taper.zones()?[..],
            (None, zones @ [_, ..], None) => zones,
            (None, [], Some(patterns)) => {
                let layout = Patterned::new(patterns, model)?;
                let model_cylinders = layout.cylinders();
                let copies = stretch(layout.capacity(), model_cylinders, capacity)?;
                let cylinders = model_cylinders * copies;
                return Ok(Self {
                    mapping: Mapping::Patterned(layout),
                    model_cylinders,
                    cylinders,
                });
            }
            _ => {
                let problem = "needs exactly one of `taper`, `zones` and `patterns`";
                return Err(ModelError::new("recording", problem));
            }
        };
        let mut layout = Zoned::new(zones, model)?;
        let model_cylinders = layout.cylinders();
        stretch(layout.capacity(), model_cylinders, capacity)?;
        layout.stretch_to(capacity);
        Ok(Self { cylinders: layout.cylinders(), mapping: Mapping::Zoned(layout), model_cylinders })
    }

    pub fn capacity(&self) -> Sectors {
        match &self.mapping {
            Mapping::Zoned(layout) => layout.capacity(),
            Mapping::Patterned(layout) => layout.capacity(),
        }
    }

    pub fn locate(&self, block: Lba) -> Location {
        match &self.mapping {
            Mapping::Zoned(layout) => layout.locate(block),
            Mapping::Patterned(layout) => layout.locate(block),
        }
    }
}

/// How many times, rounded up, a layout must grow to hold `wanted`.
fn stretch(held: Sectors, cylinders: u64, wanted: Sectors) -> Result<u64, ModelError> {
    let factor = wanted.0.div_ceil(held.0).max(1);
    if wanted.0 > MAX_BLOCKS || cylinders.saturating_mul(factor) > u32::MAX.into() {
        return Err(ModelError::new("capacity", "is more than this model can be stretched to"));
    }
    Ok(factor)
}

/// Returns `count` times `step` in nanoseconds. A product so large that a sum of a few could
/// overflow is reduced modulo a revolution.
fn accumulated_skew(step: Time, count: u64, revolution: Time) -> u64 {
    let product = step.0.checked_mul(count).filter(|&product| product < u64::MAX / 4);
    product.unwrap_or_else(|| (step.0 % revolution.0) * (count % revolution.0) % revolution.0)
}
