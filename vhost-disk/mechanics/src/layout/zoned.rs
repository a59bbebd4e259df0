//! Zoned bit recording: the cylinders are grouped into zones, and all tracks of a zone hold the
//! same number of blocks.

use std::cell::Cell;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use smrlab_units::{Lba, Sectors, Time};

use super::shifts::Shifts;
use super::{Location, MAX_BLOCKS_PER_TRACK, MAX_CYLINDERS, accumulated_skew};
use crate::model::{DELAYS, Model, ModelError, require_within};

/// Zones of equal width whose tracks shrink evenly from the outer edge to the inner.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Taper {
    /// The number of recording zones, from 1 to 1000.
    zones: u32,
    /// The number of cylinders in all zones together.
    cylinders: u32,
    /// The number of 512-byte blocks on a track of the outermost zone.
    outer_blocks_per_track: u32,
    /// The number of 512-byte blocks on a track of the innermost zone.
    inner_blocks_per_track: u32,
    /// The time between the end of a track and the start of the next one in the same cylinder. By
    /// default it is just long enough for a write to continue.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    track_skew: Option<Time>,
    /// The time between the end of a cylinder and the start of the next. By default it is just long
    /// enough for a write to continue.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    cylinder_skew: Option<Time>,
    /// The number of spare slots at the end of each sparing region.
    #[serde(default)]
    spares: u64,
}

impl Taper {
    pub(super) fn zones(&self) -> Result<Vec<RecordingZone>, ModelError> {
        let (outer, inner) = (self.outer_blocks_per_track, self.inner_blocks_per_track);
        let key = |name| format!("recording.taper.{name}");
        require_within(key("zones"), self.zones, 1..=1000)?;
        require_within(key("cylinders"), self.cylinders, self.zones..=MAX_CYLINDERS)?;
        require_within(key("outer_blocks_per_track"), outer, 1..=MAX_BLOCKS_PER_TRACK)?;
        require_within(key("inner_blocks_per_track"), inner, 1..=outer)?;
        let zone = |index| RecordingZone {
            cylinders: (self.cylinders + index) / self.zones,
            blocks_per_track: outer - (outer - inner) * index / (self.zones - 1).max(1),
            track_skew: self.track_skew,
            cylinder_skew: self.cylinder_skew,
            spares: self.spares,
            ..RecordingZone::default()
        };
        Ok((0..self.zones).map(zone).collect())
    }
}

/// A recording zone: cylinders whose tracks hold the same number of blocks. A slot is the space for
/// one block. Slots are numbered from the zone's start, in the order in which blocks fill them.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RecordingZone {
    /// The number of cylinders in the zone.
    pub cylinders: u32,
    /// The number of slots for 512-byte blocks on each track.
    pub blocks_per_track: u32,
    /// The number of unused cylinders before the zone.
    #[serde(default)]
    pub gap: u32,
    /// The time between the end of a track and the start of the next one in the same cylinder. By
    /// default it is just long enough for a write to continue.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub track_skew: Option<Time>,
    /// The time between the end of a cylinder and the start of the next. By default it is just long
    /// enough for a write to continue.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cylinder_skew: Option<Time>,
    /// When in a revolution the zone's first track starts. By default it starts one cylinder skew
    /// after the previous zone ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phase: Option<Time>,
    /// The number of blocks at the zone's start that the drive keeps for itself.
    #[serde(default)]
    pub reserved: u64,
    /// The number of spare slots at the end of each sparing region.
    #[serde(default)]
    pub spares: u64,
    /// Bad slots that the blocks skip, each run as `[first, count]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slipped: Vec<(u64, u64)>,
    /// Bad slots whose blocks are stored in spares, each run as `[first, first spare, count]`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub remapped: Vec<(u64, u64, u64)>,
}

/// How spare slots are grouped, and how bad slots use them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Sparing {
    /// The number of tracks in each region that has its own spares. By default the region is the
    /// whole zone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tracks: Option<u32>,
    /// Whether slipped slots shift all later blocks instead of using spares, so that the zone holds
    /// fewer blocks.
    pub slip_to_end: bool,
}

#[derive(Debug)]
pub(super) struct Zoned {
    zones: Vec<MappedZone>,
    heads: u64,
    alternate_heads: bool,
    revolution: Time,
    last_lookup: Cell<Option<(Lba, Location)>>,
}

/// A recording zone with the derived values that address translation needs.
#[derive(Debug)]
struct MappedZone {
    first_block: u64,
    blocks: u64,
    first_cylinder: u64,
    cylinders: u64,
    gap: u64,
    track_slots: u64,
    region_slots: u64,
    region_blocks: u64,
    reserved: u64,
    given_phase: Option<Time>,
    phase: Time,
    track_skew: Time,
    cylinder_skew: Time,
    shifts: Shifts,
}

impl Zoned {
    pub fn new(zones: &[RecordingZone], model: &Model) -> Result<Self, ModelError> {
        let cylinders = zones.iter().map(|zone| u64::from(zone.cylinders) + u64::from(zone.gap));
        if cylinders.sum::<u64>() > MAX_CYLINDERS.into() {
            let problem = format!("have more than {MAX_CYLINDERS} cylinders");
            return Err(ModelError::new("recording.zones", problem));
        }
        let mapped = |(index, spec)| match model.recording.taper {
            Some(_) => MappedZone::new("recording.taper", spec, model),
            None => MappedZone::new(&format!("recording.zones[{index}]"), spec, model),
        };
        let mut layout = Self {
            zones: zones.iter().enumerate().map(mapped).collect::<Result<_, _>>()?,
            heads: model.heads.into(),
            last_lookup: Cell::new(None),
            alternate_heads: model.recording.alternate_heads,
            revolution: model.revolution(),
        };
        layout.assign_offsets();
        Ok(layout)
    }

    /// Computes each zone's first block, first cylinder and phase from the zone before it.
    fn assign_offsets(&mut self) {
        self.last_lookup.set(None);
        let (mut block, mut cylinder, mut phase) = (0, 0, Time::ZERO);
        for mapped in &mut self.zones {
            (mapped.first_block, mapped.first_cylinder) = (block, cylinder + mapped.gap);
            mapped.phase = mapped.given_phase.unwrap_or(phase);
            (block, cylinder) = (block + mapped.blocks, mapped.first_cylinder + mapped.cylinders);
            phase =
                mapped.phase_of(mapped.cylinders * self.heads, mapped.cylinders, self.revolution);
        }
    }

    /// Widens every zone in proportion until the layout holds `capacity`. The new cylinders have no
    /// defects.
    pub fn stretch_to(&mut self, capacity: Sectors) {
        let natural = self.capacity();
        if capacity <= natural {
            return;
        }
        for mapped in &mut self.zones {
            let share =
                (u128::from(mapped.blocks) * u128::from(capacity.0)).div_ceil(natural.0.into());
            mapped.blocks = share as u64;
            let slots = mapped.defect_free_slot(mapped.reserved + mapped.blocks);
            let slots = mapped.shifts.apply(slots).position;
            mapped.cylinders =
                slots.div_ceil(mapped.track_slots * self.heads).max(mapped.cylinders);
        }
        self.assign_offsets();
    }

    pub fn capacity(&self) -> Sectors {
        Sectors(self.zones.last().map_or(0, |mapped| mapped.first_block + mapped.blocks))
    }

    pub fn cylinders(&self) -> u64 {
        self.zones.last().map_or(0, |mapped| mapped.first_cylinder + mapped.cylinders)
    }

    /// The last lookup is cached, because a lookup takes many divisions and the next block is often
    /// on the same track.
    pub fn locate(&self, block: Lba) -> Location {
        if let Some((known, location)) = self.last_lookup.get()
            && (known - location.behind..known + location.ahead).contains(&block)
        {
            let behind = block - (known - location.behind);
            let (slot, ahead) =
                (location.slot - location.behind.0 + behind.0, known + location.ahead - block);
            let location = Location { slot, behind, ahead, ..location };
            debug_assert_eq!(location, self.find(block));
            return location;
        }
        let location = self.find(block);
        self.last_lookup.set(Some((block, location)));
        location
    }

    #[inline(always)]
    fn find(&self, Lba(block): Lba) -> Location {
        let mapped =
            &self.zones[self.zones.partition_point(|mapped| mapped.first_block <= block) - 1];
        let in_zone = block - mapped.first_block;
        let (_, in_region) = divide(mapped.reserved + in_zone, mapped.region_blocks);
        let shifted = mapped.shifts.apply(mapped.defect_free_slot(mapped.reserved + in_zone));
        let (track, slot) =
            (shifted.position / mapped.track_slots, shifted.position % mapped.track_slots);
        let (cylinder, turn) = (track / self.heads, track % self.heads);
        let reversed = self.alternate_heads && cylinder % 2 == 1;
        let ahead = (mapped.track_slots - slot).min(mapped.region_blocks - in_region);
        Location {
            cylinder: mapped.first_cylinder + cylinder,
            head: if reversed { self.heads - 1 - turn } else { turn } as u32,
            phase: mapped.phase_of(track, cylinder, self.revolution),
            slots: mapped.track_slots,
            slot,
            behind: Sectors(slot.min(in_region).min(in_zone).min(shifted.behind)),
            ahead: Sectors(
                ahead.min(shifted.ahead).min(mapped.blocks.saturating_sub(in_zone)).max(1),
            ),
        }
    }
}

impl MappedZone {
    fn new(key: &str, zone: &RecordingZone, model: &Model) -> Result<Self, ModelError> {
        let key = |name| format!("{key}.{name}");
        require_within(key("cylinders"), zone.cylinders, 1..=MAX_CYLINDERS)?;
        require_within(key("blocks_per_track"), zone.blocks_per_track, 1..=MAX_BLOCKS_PER_TRACK)?;
        let head_switch = model.head_switch + model.write_settle;
        let seek = model
            .write_seek
            .iter()
            .fold(model.seek.shortest(), |read, write| read.max(write.shortest()));
        let track_skew = zone.track_skew.unwrap_or(head_switch);
        let cylinder_skew =
            zone.cylinder_skew.unwrap_or(head_switch.max(seek + model.write_settle));
        require_within(key("track_skew"), zone.track_skew.unwrap_or_default(), DELAYS)?;
        require_within(key("cylinder_skew"), zone.cylinder_skew.unwrap_or_default(), DELAYS)?;
        require_within(key("phase"), zone.phase.unwrap_or_default(), DELAYS)?;

        let sparing = model.recording.sparing;
        let track_slots = u64::from(zone.blocks_per_track);
        let slots = track_slots * u64::from(zone.cylinders) * u64::from(model.heads);
        require_within("recording.sparing.tracks", sparing.tracks.unwrap_or(1), 1..=u32::MAX)?;
        let region_slots =
            sparing.tracks.map_or(slots, |tracks| slots.min(track_slots * u64::from(tracks)));
        require_within(key("spares"), zone.spares, 0..=region_slots - 1)?;
        let region_blocks = region_slots - zone.spares;
        let mut mapped = Self {
            first_block: 0,
            blocks: slots / region_slots * region_blocks
                + (slots % region_slots).min(region_blocks),
            first_cylinder: 0,
            cylinders: zone.cylinders.into(),
            gap: zone.gap.into(),
            track_slots,
            region_slots,
            region_blocks,
            reserved: zone.reserved,
            given_phase: zone.phase,
            phase: Time::ZERO,
            track_skew,
            cylinder_skew,
            shifts: Shifts::default(),
        };
        let slipped = normalize_slips(&key("slipped"), &zone.slipped, slots)?;
        mapped.slip(&slipped, sparing.slip_to_end);
        require_within(key("reserved"), zone.reserved, 0..=mapped.blocks.saturating_sub(1))?;
        if mapped.blocks == 0 {
            return Err(ModelError::new(key("slipped"), "leaves the zone without a block"));
        }
        mapped.blocks -= zone.reserved;
        for &(bad, spare, length) in &zone.remapped {
            require_within(key("remapped"), length, 1..=slots)?;
            require_within(key("remapped"), bad.max(spare), 0..=slots - length)?;
            let from = if sparing.slip_to_end { 0 } else { bad - bad % region_slots };
            let before = slipped.iter().filter(|(first, _)| (from..bad).contains(first));
            let position = bad.saturating_sub(before.map(|(_, length)| length).sum());
            mapped.shifts.relocate(position, length, spare);
        }
        Ok(mapped)
    }

    fn slip(&mut self, slipped: &[(u64, u64)], to_end: bool) {
        let (mut shift, mut region_end) = (0, 0);
        for &(first, length) in slipped {
            if !to_end && first >= region_end {
                (shift, region_end) = (0, (first / self.region_slots + 1) * self.region_slots);
            }
            self.shifts.set_from(first - shift, (shift + length) as i64);
            shift += length;
            if !to_end {
                self.shifts.set_from(region_end, 0);
            }
        }
        if to_end {
            self.blocks = self.blocks.saturating_sub(shift);
        }
    }

    /// The slot of the zone's `index`th block, if there were no defects.
    fn defect_free_slot(&self, index: u64) -> u64 {
        let (region, within) = divide(index, self.region_blocks);
        region * self.region_slots + within
    }

    fn phase_of(&self, track: u64, cylinder: u64, revolution: Time) -> Time {
        let switches = accumulated_skew(self.track_skew, track - cylinder, revolution);
        let steps = accumulated_skew(self.cylinder_skew, cylinder, revolution);
        Time((self.phase.0 + switches + steps) % revolution.0)
    }
}

/// Returns the quotient and the remainder. Most zones are a single sparing region, and skip the
/// division.
fn divide(index: u64, size: u64) -> (u64, u64) {
    if index < size { (0, index) } else { (index / size, index % size) }
}

/// Sorts the slipped runs and trims their overlaps, so that each slot appears once.
fn normalize_slips(
    key: &str,
    slipped: &[(u64, u64)],
    slots: u64,
) -> Result<Vec<(u64, u64)>, ModelError> {
    let mut slipped = slipped.to_vec();
    slipped.sort_unstable();
    let mut covered = 0;
    for (first, length) in &mut slipped {
        let end = first.saturating_add(*length);
        if end > slots {
            let problem = format!("reaches slot {}, but the zone has {slots}", end - 1);
            return Err(ModelError::new(key, problem));
        }
        *first = covered.max(*first);
        *length = end.saturating_sub(*first);
        covered = covered.max(end);
    }
    slipped.retain(|&(_, length)| length > 0);
    Ok(slipped)
}
