//! Any order of tracks, as patterns that repeat other patterns. Newer drives need this: they
//! fill many tracks of one surface before the next, and each surface has its own density.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Lba, Sectors, Time};

use super::shifts::Shifts;
use super::{Location, MAX_BLOCKS, MAX_BLOCKS_PER_TRACK, MAX_CYLINDERS, accumulated_skew};
use crate::model::{DELAYS, Model, ModelError, require_within};

/// Any order of tracks, as patterns that repeat tracks or other patterns.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Patterns {
    /// The number of cylinders.
    pub cylinders: u32,
    /// The number of 512-byte blocks that the layout holds.
    pub blocks: u64,
    /// The patterns. Each is a list of repeats and may refer to earlier patterns. The last one
    /// describes the whole drive.
    pub list: Vec<Vec<Repeat>>,
    /// Pairs of a slot and a count: from that slot on, blocks lie that many slots further. Spares
    /// make the count negative.
    #[serde(default)]
    pub slipped: Vec<(u64, i32)>,
}

/// Repeated copies of one track or one pattern. Give either `track` or `pattern`.
// The fields are tuples because a real drive needs many thousands of repeats.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Repeat {
    /// The first copy's slot, cylinder and phase within the enclosing pattern.
    pub at: (u64, i32, Time),
    /// How much the slot, the cylinder and the phase advance from one copy to the next.
    pub step: (u64, i32, Time),
    /// The index in `list` of the earlier pattern to repeat.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pattern: Option<usize>,
    /// The track to repeat: its head, the first slot used, and its total number of slots.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub track: Option<(u32, u32, u32)>,
}

#[derive(Debug)]
pub(super) struct Patterned {
    list: Vec<Vec<Repeat>>,
    shifts: Shifts,
    cylinders: u64,
    blocks: u64,
    revolution: Time,
}

impl Patterned {
    pub fn new(patterns: &Patterns, model: &Model) -> Result<Self, ModelError> {
        let key = |name| format!("recording.patterns.{name}");
        require_within(key("cylinders"), patterns.cylinders, 1..=MAX_CYLINDERS)?;
        require_within(key("blocks"), patterns.blocks, patterns.cylinders.into()..=MAX_BLOCKS)?;
        if patterns.list.is_empty() {
            return Err(ModelError::new(key("list"), "is empty"));
        }
        let mut list = patterns.list.clone();
        for (index, repeats) in list.iter_mut().enumerate() {
            let key = format!("recording.patterns.list[{index}]");
            if repeats.is_empty() {
                return Err(ModelError::new(key, "is empty"));
            }
            for (position, repeat) in repeats.iter().enumerate() {
                repeat.check(format_args!("{key}[{position}]"), index, model.heads)?;
            }
            repeats.sort_by_key(|repeat| repeat.at.0);
        }
        let (mut shifts, mut shift) = (Shifts::default(), 0);
        for &(slot, count) in &patterns.slipped {
            require_within(key("slipped"), slot, 0..=MAX_BLOCKS)?;
            shifts.set_from(slot.saturating_add_signed(-shift), shift + i64::from(count));
            shift += i64::from(count);
        }
        let (cylinders, blocks) = (patterns.cylinders.into(), patterns.blocks);
        Ok(Self { list, shifts, cylinders, blocks, revolution: model.revolution() })
    }

    pub fn capacity(&self) -> Sectors {
        Sectors(self.blocks)
    }

    pub fn cylinders(&self) -> u64 {
        self.cylinders
    }

    /// Blocks past the layout's capacity map to further copies of it, on further cylinders.
    pub fn locate(&self, Lba(block): Lba) -> Location {
        let (copy, block) = (block / self.blocks, block % self.blocks);
        let shifted = self.shifts.apply(block);
        let mut ahead = shifted.ahead.min(self.blocks - block);
        let (mut position, mut cylinder, mut phase) = (shifted.position, 0_i64, 0);
        let mut repeats = &self.list[self.list.len() - 1];
        loop {
            let next = repeats.partition_point(|repeat| repeat.at.0 <= position);
            let Repeat { at, step, pattern, track } = repeats[next.saturating_sub(1)];
            ahead = repeats.get(next).map_or(ahead, |next| ahead.min(next.at.0 - position));
            let within = position.saturating_sub(at.0);
            let copies = within / step.0;
            position = within % step.0;
            ahead = ahead.min(step.0 - position);
            let moved = (copies as i64).saturating_mul(step.1.into()).saturating_add(at.1.into());
            cylinder = cylinder.saturating_add(moved);
            phase = (phase + at.2.0 + accumulated_skew(step.2, copies, self.revolution))
                % self.revolution.0;
            if let Some(pattern) = pattern {
                repeats = &self.list[pattern];
                continue;
            }
            let (head, first, slots) = track.unwrap_or((0, 0, 1));
            let (slots, slot) =
                (u64::from(slots), (u64::from(first) + position) % u64::from(slots));
            return Location {
                cylinder: copy * self.cylinders + cylinder.clamp(0, self.cylinders as i64) as u64,
                head,
                phase: Time(phase),
                slots,
                slot,
                behind: Sectors(slot.min(position).min(shifted.behind)),
                ahead: Sectors(ahead.min(slots - slot)),
            };
        }
    }
}

impl Repeat {
    fn check(&self, key: std::fmt::Arguments, index: usize, heads: u32) -> Result<(), ModelError> {
        require_within(format_args!("{key}.at[2]"), self.at.2, DELAYS)?;
        require_within(format_args!("{key}.step[0]"), self.step.0, 1..=MAX_BLOCKS)?;
        match (self.pattern, self.track) {
            (Some(pattern), None) if pattern < index => Ok(()),
            (None, Some((head, _, slots))) => {
                require_within(format_args!("{key}.track[0]"), head, 0..=heads - 1)?;
                require_within(format_args!("{key}.track[2]"), slots, 1..=MAX_BLOCKS_PER_TRACK)
            }
            _ => Err(ModelError::new(key, "needs either a `track` or an earlier `pattern`")),
        }
    }
}
