//! Zoned recording: bands of cylinders whose tracks hold the same number of blocks.

use std::cell::Cell;

use serde::{Deserialize, Serialize};
use smrlab_units::{Lba, Sectors, Time};

use super::shifts::Shifts;
use super::{MOST_BLOCKS_PER_TRACK, MOST_CYLINDERS, Place, turned};
use crate::model::{DELAYS, Model, ModelError, require_within};

/// Zones of equal width whose tracks shrink evenly from the outer edge to the inner.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Taper {
    zones: u32,
    cylinders: u32,
    outer_blocks_per_track: u32,
    inner_blocks_per_track: u32,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    track_skew: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    cylinder_skew: Option<Time>,
    #[serde(default)]
    spares: u64,
}

impl Taper {
    pub(super) fn zones(&self) -> Result<Vec<Zone>, ModelError> {
        let (outer, inner) = (self.outer_blocks_per_track, self.inner_blocks_per_track);
        let key = |name| format!("recording.taper.{name}");
        require_within(key("zones"), self.zones, 1..=1000)?;
        require_within(key("cylinders"), self.cylinders, self.zones..=MOST_CYLINDERS)?;
        require_within(key("outer_blocks_per_track"), outer, 1..=MOST_BLOCKS_PER_TRACK)?;
        require_within(key("inner_blocks_per_track"), inner, 1..=outer)?;
        let zone = |index| Zone {
            cylinders: (self.cylinders + index) / self.zones,
            blocks_per_track: outer - (outer - inner) * index / (self.zones - 1).max(1),
            track_skew: self.track_skew,
            cylinder_skew: self.cylinder_skew,
            spares: self.spares,
            ..Zone::default()
        };
        Ok((0..self.zones).map(zone).collect())
    }
}

/// Slots are the places for blocks, counted from the zone's start in the order they are filled.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Zone {
    pub cylinders: u32,
    pub blocks_per_track: u32,
    /// Cylinders before the zone that hold no blocks.
    #[serde(default)]
    pub gap: u32,
    /// By default, a skew is just long enough for a write to go on at the next track.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub track_skew: Option<Time>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cylinder_skew: Option<Time>,
    /// The phase of the first track. By default, a cylinder skew after the zone before.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub phase: Option<Time>,
    /// Blocks at the start that the drive keeps for itself.
    #[serde(default)]
    pub reserved: u64,
    /// Slots at the end of each sparing region.
    #[serde(default)]
    pub spares: u64,
    /// Bad slots that the blocks step over, each as its first slot and its length.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slipped: Vec<(u64, u64)>,
    /// Bad slots whose blocks lie elsewhere: the first bad one, the first spare, and the length.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub remapped: Vec<(u64, u64, u64)>,
}

/// The region that has spare slots of its own: a number of tracks, or else the whole zone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub(crate) struct Sparing {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tracks: Option<u32>,
    /// Slipped slots take no spares: they push all later blocks on, and the zone holds fewer.
    pub slip_to_end: bool,
}

#[derive(Debug)]
pub(super) struct Zoned {
    bands: Vec<Band>,
    heads: u64,
    alternate_heads: bool,
    revolution: Time,
    latest: Cell<Option<(Lba, Place)>>,
}

/// A zone, ready for look-ups.
#[derive(Debug)]
struct Band {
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
    pub fn new(zones: &[Zone], model: &Model) -> Result<Self, ModelError> {
        let cylinders = zones.iter().map(|zone| u64::from(zone.cylinders) + u64::from(zone.gap));
        if cylinders.sum::<u64>() > MOST_CYLINDERS.into() {
            let problem = format!("have more than {MOST_CYLINDERS} cylinders");
            return Err(ModelError::new("recording.zones", problem));
        }
        let band = |(index, zone)| match model.recording.taper {
            Some(_) => Band::new("recording.taper", zone, model),
            None => Band::new(&format!("recording.zones[{index}]"), zone, model),
        };
        let mut layout = Self {
            bands: zones.iter().enumerate().map(band).collect::<Result<_, _>>()?,
            heads: model.heads.into(),
            latest: Cell::new(None),
            alternate_heads: model.recording.alternate_heads,
            revolution: model.revolution(),
        };
        layout.line_up();
        Ok(layout)
    }

    /// Puts each band after the one before it.
    fn line_up(&mut self) {
        self.latest.set(None);
        let (mut block, mut cylinder, mut phase) = (0, 0, Time::ZERO);
        for band in &mut self.bands {
            (band.first_block, band.first_cylinder) = (block, cylinder + band.gap);
            band.phase = band.given_phase.unwrap_or(phase);
            (block, cylinder) = (block + band.blocks, band.first_cylinder + band.cylinders);
            phase = band.phase_of(band.cylinders * self.heads, band.cylinders, self.revolution);
        }
    }

    /// Widens every zone alike. The new cylinders have no defects.
    pub fn stretch_to(&mut self, capacity: Sectors) {
        let natural = self.capacity();
        if capacity <= natural {
            return;
        }
        for band in &mut self.bands {
            let share =
                (u128::from(band.blocks) * u128::from(capacity.0)).div_ceil(natural.0.into());
            band.blocks = share as u64;
            let slots = band.flawless_slot(band.reserved + band.blocks);
            let slots = band.shifts.apply(slots).position;
            band.cylinders = slots.div_ceil(band.track_slots * self.heads).max(band.cylinders);
        }
        self.line_up();
    }

    pub fn capacity(&self) -> Sectors {
        Sectors(self.bands.last().map_or(0, |band| band.first_block + band.blocks))
    }

    pub fn cylinders(&self) -> u64 {
        self.bands.last().map_or(0, |band| band.first_cylinder + band.cylinders)
    }

    /// Finding a place takes many divisions, and the next one is often on the same track.
    pub fn locate(&self, block: Lba) -> Place {
        if let Some((known, place)) = self.latest.get()
            && (known - place.behind..known + place.ahead).contains(&block)
        {
            let behind = block - (known - place.behind);
            let (slot, ahead) =
                (place.slot - place.behind.0 + behind.0, known + place.ahead - block);
            let place = Place { slot, behind, ahead, ..place };
            debug_assert_eq!(place, self.find(block));
            return place;
        }
        let place = self.find(block);
        self.latest.set(Some((block, place)));
        place
    }

    #[inline(always)]
    fn find(&self, Lba(block): Lba) -> Place {
        let band = &self.bands[self.bands.partition_point(|band| band.first_block <= block) - 1];
        let in_band = block - band.first_block;
        let (_, in_region) = divide(band.reserved + in_band, band.region_blocks);
        let shifted = band.shifts.apply(band.flawless_slot(band.reserved + in_band));
        let (track, slot) =
            (shifted.position / band.track_slots, shifted.position % band.track_slots);
        let (cylinder, turn) = (track / self.heads, track % self.heads);
        let reversed = self.alternate_heads && cylinder % 2 == 1;
        let ahead = (band.track_slots - slot).min(band.region_blocks - in_region);
        Place {
            cylinder: band.first_cylinder + cylinder,
            head: if reversed { self.heads - 1 - turn } else { turn } as u32,
            phase: band.phase_of(track, cylinder, self.revolution),
            slots: band.track_slots,
            slot,
            behind: Sectors(slot.min(in_region).min(in_band).min(shifted.behind)),
            ahead: Sectors(
                ahead.min(shifted.ahead).min(band.blocks.saturating_sub(in_band)).max(1),
            ),
        }
    }
}

impl Band {
    fn new(key: &str, zone: &Zone, model: &Model) -> Result<Self, ModelError> {
        let key = |name| format!("{key}.{name}");
        require_within(key("cylinders"), zone.cylinders, 1..=MOST_CYLINDERS)?;
        require_within(key("blocks_per_track"), zone.blocks_per_track, 1..=MOST_BLOCKS_PER_TRACK)?;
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
        let mut band = Self {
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
        let slipped = tidy_slips(&key("slipped"), &zone.slipped, slots)?;
        band.slip(&slipped, sparing.slip_to_end);
        require_within(key("reserved"), zone.reserved, 0..=band.blocks.saturating_sub(1))?;
        if band.blocks == 0 {
            return Err(ModelError::new(key("slipped"), "leaves the zone without a block"));
        }
        band.blocks -= zone.reserved;
        for &(bad, spare, length) in &zone.remapped {
            require_within(key("remapped"), length, 1..=slots)?;
            require_within(key("remapped"), bad.max(spare), 0..=slots - length)?;
            let from = if sparing.slip_to_end { 0 } else { bad - bad % region_slots };
            let before = slipped.iter().filter(|(first, _)| (from..bad).contains(first));
            let position = bad.saturating_sub(before.map(|(_, length)| length).sum());
            band.shifts.relocate(position, length, spare);
        }
        Ok(band)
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
    fn flawless_slot(&self, index: u64) -> u64 {
        let (region, within) = divide(index, self.region_blocks);
        region * self.region_slots + within
    }

    fn phase_of(&self, track: u64, cylinder: u64, revolution: Time) -> Time {
        let switches = turned(self.track_skew, track - cylinder, revolution);
        let steps = turned(self.cylinder_skew, cylinder, revolution);
        Time((self.phase.0 + switches + steps) % revolution.0)
    }
}

/// The quotient and the remainder. Most zones are one sparing region, and need no division.
fn divide(index: u64, size: u64) -> (u64, u64) {
    if index < size { (0, index) } else { (index / size, index % size) }
}

/// In order, and with each slot named once.
fn tidy_slips(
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
