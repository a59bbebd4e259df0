//! Where each block lies on the platters.

mod patterned;
mod shifts;
mod zoned;

use serde::{Deserialize, Serialize};
use smrlab_units::{Lba, Sectors, Time};

use self::patterned::Patterned;
pub(crate) use self::patterned::{Patterns, Repeat};
use self::zoned::Zoned;
pub(crate) use self::zoned::{Sparing, Taper, Zone};
use crate::model::{Model, ModelError};

/// These bounds keep every product of cylinders, heads, blocks and nanoseconds within 64 bits.
const MOST_CYLINDERS: u32 = 100_000_000;
const MOST_BLOCKS_PER_TRACK: u32 = 1_000_000;
const MOST_BLOCKS: u64 = 1 << 52;

/// How the blocks are recorded, as a profile gives it: by one of `taper`, `zones` and `patterns`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Recording {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub taper: Option<Taper>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub zones: Vec<Zone>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patterns: Option<Patterns>,
    /// Every other cylinder takes the heads in reverse, so that the next starts on the same one.
    pub alternate_heads: bool,
    pub sparing: Sparing,
}

/// A block's place, with the run of blocks that lie next to it on its track.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place {
    pub cylinder: u64,
    pub head: u32,
    /// How long after the start of a revolution the track's first slot reaches the head.
    pub phase: Time,
    /// The track's room for blocks, spares and defects included.
    pub slots: u64,
    pub slot: u64,
    /// The blocks of the run before this one.
    pub behind: Sectors,
    /// The blocks of the run from this one on: at least 1.
    pub ahead: Sectors,
}

#[derive(Debug)]
pub(crate) struct Layout {
    form: Form,
    /// As the model has them.
    pub model_cylinders: u64,
    /// After stretching.
    pub cylinders: u64,
}

#[derive(Debug)]
enum Form {
    Zoned(Zoned),
    Patterned(Patterned),
}

impl Layout {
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
                return Ok(Self { form: Form::Patterned(layout), model_cylinders, cylinders });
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
        Ok(Self { cylinders: layout.cylinders(), form: Form::Zoned(layout), model_cylinders })
    }

    pub fn capacity(&self) -> Sectors {
        match &self.form {
            Form::Zoned(layout) => layout.capacity(),
            Form::Patterned(layout) => layout.capacity(),
        }
    }

    pub fn locate(&self, block: Lba) -> Place {
        match &self.form {
            Form::Zoned(layout) => layout.locate(block),
            Form::Patterned(layout) => layout.locate(block),
        }
    }
}

/// How many times, rounded up, a layout must grow to hold `wanted`.
fn stretch(held: Sectors, cylinders: u64, wanted: Sectors) -> Result<u64, ModelError> {
    let factor = wanted.0.div_ceil(held.0).max(1);
    if wanted.0 > MOST_BLOCKS || cylinders.saturating_mul(factor) > u32::MAX.into() {
        return Err(ModelError::new("capacity", "is more than this model can be stretched to"));
    }
    Ok(factor)
}

/// `count` times `step`, less whole revolutions if it could otherwise overflow a short sum.
fn turned(step: Time, count: u64, revolution: Time) -> u64 {
    let product = step.0.checked_mul(count).filter(|&product| product < u64::MAX / 4);
    product.unwrap_or_else(|| (step.0 % revolution.0) * (count % revolution.0) % revolution.0)
}
