//! DiskSim's layouts: `g1` (zones) and `g4` (nested patterns).

use smrlab_units::Time;

use super::ImportError;
use super::parameters::{Block, Parameter, Usage, Value};
use crate::layout::{Patterns, RecordingSpec, RecordingZone, Repeat, Sparing};
use crate::model::Model;

pub(super) fn import(disk: &Block, model: &Model) -> Result<RecordingSpec, ImportError> {
    let layout = disk.block("Layout Model")?;
    match layout.kind.as_str() {
        "dm_layout_g1" => zoned(layout, model),
        "dm_layout_g4" => {
            let patterns = Some(patterns(disk, layout, model.revolution())?);
            Ok(RecordingSpec { patterns, ..RecordingSpec::default() })
        }
        _ => Err(layout.error("is not a layout that can be imported: use dm_layout_g1 or _g4")),
    }
}

/// The fractional part of `turns` revolutions, as a time.
fn angle(turns: f64, revolution: Time) -> Time {
    Time(((turns - turns.floor()) * revolution.0 as f64).round() as u64)
}

fn zoned(layout: &Block, model: &Model) -> Result<RecordingSpec, ImportError> {
    let scheme = layout.get("Sparing scheme used")?;
    let code: u32 = scheme.integer()?;
    let tracks = match code {
        0 | 1 | 7 | 9 | 10 => None,
        3 => Some(1),
        2 | 4 | 5 | 6 => Some(model.heads),
        8 => Some(model.heads.saturating_mul(layout.get("Rangesize for sparing")?.integer()?)),
        _ => return Err(scheme.error("must be from 0 to 10")),
    };
    if code != 8 {
        layout.accept("Rangesize for sparing", "1");
    }
    if matches!(code, 5 | 6) {
        // These schemes put a cylinder's spares at its start, and the model puts them at its end.
        scheme.usage.set(Usage::Unsupported);
    }
    let mapping = layout.get("LBN-to-PBN mapping scheme")?;
    let alternate_heads = match mapping.integer::<u32>()? {
        0 => false,
        1 | 2 => true,
        _ => return Err(mapping.error("must be 0, 1 or 2")),
    };
    let in_revolutions = |block: &Block| match block.find("Skew units") {
        Some(units) => units.word().map(|units| Some(units == "revolutions")),
        None => Ok(None),
    };

    let list = layout.get("Zones")?;
    let (mut zones, mut next_cylinder) = (Vec::new(), 0);
    for item in list.list()? {
        let Value::Block(block) = item else { return Err(list.error("must hold only zones")) };
        let revolutions = in_revolutions(block)?.or(in_revolutions(layout)?).unwrap_or(false);
        let mut zone = tracks_of(block, next_cylinder, revolutions, model.revolution())?;
        next_cylinder += u64::from(zone.gap) + u64::from(zone.cylinders);
        add_spares_and_defects(&mut zone, block, code)?;
        zones.push(zone);
    }
    if zones.is_empty() {
        return Err(list.error("is empty"));
    }
    let sparing = Sparing { tracks, slip_to_end: matches!(code, 4 | 6 | 7 | 10) };
    Ok(RecordingSpec { zones, alternate_heads, sparing, ..RecordingSpec::default() })
}

fn tracks_of(
    zone: &Block,
    next_cylinder: u64,
    in_revolutions: bool,
    revolution: Time,
) -> Result<RecordingZone, ImportError> {
    let (first, last) = (zone.get("First cylinder number")?, zone.get("Last cylinder number")?);
    let (first_cylinder, last_cylinder): (u32, u32) = (first.integer()?, last.integer()?);
    let gap = u64::from(first_cylinder).checked_sub(next_cylinder);
    let span = last_cylinder.checked_sub(first_cylinder);
    let blocks = zone.get("Blocks per track")?;
    let blocks_per_track = blocks.integer()?;
    if blocks_per_track == 0 {
        return Err(blocks.error("must be at least 1"));
    }
    let per_turn = if in_revolutions { 1.0 } else { f64::from(blocks_per_track) };
    // A negative skew tells DiskSim to derive it from the switch time, which is our default.
    let time = |name| -> Result<Option<Time>, ImportError> {
        let value = zone.find(name).map(Parameter::number).transpose()?;
        Ok(value.filter(|&value| value >= 0.0).map(|value| angle(value / per_turn, revolution)))
    };
    Ok(RecordingZone {
        gap: gap.ok_or_else(|| first.error("lies within the zone before"))? as u32,
        cylinders: span.ok_or_else(|| last.error("is below the first"))?.saturating_add(1),
        blocks_per_track,
        track_skew: time("Skew for track switch")?,
        cylinder_skew: time("Skew for cylinder switch")?,
        phase: time("Offset of first block")?,
        reserved: zone.integer("Empty space at zone front")?,
        ..RecordingZone::default()
    })
}

fn add_spares_and_defects(
    zone: &mut RecordingZone,
    block: &Block,
    scheme: u32,
) -> Result<(), ImportError> {
    // Scheme 1 counts whole tracks. Schemes 0 and 7 have no spares within a zone.
    let unit = if scheme == 1 { u64::from(zone.blocks_per_track) } else { 1 };
    let slot = |list: &Parameter, number| Ok(u64::from(list.as_integer::<u32>(number)?) * unit);
    if !matches!(scheme, 0 | 7) {
        zone.spares = u64::from(block.integer::<u32>("Number of spares")?) * unit;
    }
    if scheme == 0 {
        return Ok(());
    }
    if let Some(list) = block.find("slips") {
        for [number] in list.rows()? {
            zone.slipped.push((slot(list, number)?, unit));
        }
    }
    if let Some(list) = block.find("defects") {
        for [bad, spare] in list.rows()? {
            zone.remapped.push((slot(list, bad)?, slot(list, spare)?, unit));
        }
    }
    Ok(())
}

fn patterns(disk: &Block, layout: &Block, revolution: Time) -> Result<Patterns, ImportError> {
    let tracks = layout.get("TP")?.rows()?;
    let index = layout.get("IDX")?;
    let mut list = Vec::new();
    for pattern in index.list()? {
        let Value::List(fields) = pattern else { return Err(index.error("must hold only lists")) };
        let (mut fields, mut repeats) = (&fields[..], Vec::new());
        while !fields.is_empty() {
            let repeat = take_repeat(&mut fields, &tracks, revolution).ok_or_else(|| {
                index.error(format!(
                    "is malformed in entry {} of list {}",
                    repeats.len(),
                    list.len()
                ))
            })?;
            repeats.push(repeat);
        }
        list.push(repeats);
    }
    let mut slipped = Vec::new();
    if let Some(slips) = layout.find("Slips") {
        for [slot, count] in slips.rows()? {
            slipped.push((slips.as_integer(slot)?, count as i32));
        }
    }
    let cylinders = disk.get("Number of cylinders")?.integer()?;
    Ok(Patterns { cylinders, blocks: disk.get("Block count")?.integer()?, list, slipped })
}

/// Parses one repeat: eight numbers, followed either by `IDX` and a pattern, or by `TRACK`, a kind
/// of track and a head.
fn take_repeat(fields: &mut &[Value], tracks: &[[f64; 3]], revolution: Time) -> Option<Repeat> {
    let [numbers @ .., Value::Word(kind), child] = fields.split_off(..10)? else { return None };
    let numbers: Vec<_> = numbers.iter().map(Value::number).collect::<Option<_>>()?;
    let [slot, cylinder, phase, slots, cylinders, skew, _, span] = numbers[..] else { return None };
    let child = child.number()? as usize;
    let (pattern, track) = match kind.as_str() {
        "IDX" => (Some(child), None),
        "TRACK" => {
            let &[first, _, slots] = tracks.get(child)?;
            (None, Some((fields.split_off_first()?.number()? as u32, first as u32, slots as u32)))
        }
        _ => return None,
    };
    Some(Repeat {
        at: (slot as u64, cylinder as i32, angle(phase, revolution)),
        // A run that goes outwards has a negative span.
        step: (slots as u64, cylinders.copysign(span) as i32, angle(skew, revolution)),
        pattern,
        track,
    })
}
