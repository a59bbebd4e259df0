//! Replays the zone commands and appends of a trace.

use foldhash::{HashMap, HashSet};
use smrlab_scsi::{Zone, ZoneAction, ZoneTarget, ZoneType};
use smrlab_traces::ZoneOperation;
use smrlab_units::{Bytes, Extent, Lba};

use crate::StepError;
use crate::blocks::Blocks;

pub(super) struct Zones {
    /// The target's zones that have a write pointer, in order.
    sequential: Vec<Extent>,
    /// Where the next append goes, by the start of its zone.
    pointers: HashMap<Lba, Lba>,
    /// The starts of the zones that had a command which the trace does not name.
    maybe_reset: HashSet<Lba>,
    unnamed: u64,
    inferred_resets: u64,
    trims: u64,
    unsupported: u64,
}

impl Zones {
    pub fn new(mut zones: Vec<Zone>) -> Self {
        zones.retain(|zone| zone.zone_type != ZoneType::Conventional);
        let pointers = zones.iter().filter_map(|it| Some((it.extent.start, it.write_pointer?)));
        Self {
            pointers: pointers.filter(|(start, pointer)| start != pointer).collect(),
            sequential: zones.iter().map(|zone| zone.extent).collect(),
            maybe_reset: HashSet::default(),
            unnamed: 0,
            inferred_resets: 0,
            trims: 0,
            unsupported: 0,
        }
    }

    fn zone_at(&self, sector: Lba) -> Option<Extent> {
        let zone = self.sequential.get(self.sequential.partition_point(|it| it.end() <= sector));
        zone.copied().filter(|zone| zone.contains(sector))
    }

    fn reset(&mut self, blocks: &mut Blocks, zone: Extent) -> Result<(), StepError> {
        self.pointers.remove(&zone.start);
        self.maybe_reset.remove(&zone.start);
        blocks.queue_zone_command(ZoneAction::Reset, ZoneTarget::one(zone.start), zone)
    }

    pub fn command(
        &mut self,
        blocks: &mut Blocks,
        command: ZoneOperation,
        offset: Bytes,
    ) -> Result<(), StepError> {
        let start = Lba(blocks.sector_size().sectors_within(offset).0);
        let (Some(first), Some(last)) = (self.sequential.first(), self.sequential.last()) else {
            self.unsupported += 1;
            match command {
                ZoneOperation::Reset => drop(self.pointers.remove(&start)),
                ZoneOperation::ResetAll => self.pointers.clear(),
                _ => {}
            }
            return Ok(());
        };
        // The drive refuses a command for a place where none of its zones starts.
        let zone = self.zone_at(start).filter(|zone| zone.start == start);
        let zone = zone.unwrap_or(Extent::between(start, start));
        let action = match command {
            ZoneOperation::Reset => return self.reset(blocks, zone),
            ZoneOperation::ResetAll => {
                let all = Extent::between(first.start, last.end());
                self.pointers.clear();
                return blocks.queue_zone_command(ZoneAction::Reset, ZoneTarget::All, all);
            }
            ZoneOperation::Finish => ZoneAction::Finish,
            ZoneOperation::Open => ZoneAction::Open,
            ZoneOperation::Close => ZoneAction::Close,
            _ => {
                // A reset of all zones is logged at sector 0.
                self.maybe_reset.extend(self.pointers.keys().take_while(|_| start == Lba(0)));
                self.maybe_reset.insert(start);
                self.unnamed += 1;
                return Ok(());
            }
        };
        blocks.queue_zone_command(action, ZoneTarget::one(start), zone)
    }

    /// Returns where a write goes. A zone that is written from its start again must have been
    /// reset, so an unnamed command for it is sent now, as a reset.
    #[inline]
    pub fn prepare_write(
        &mut self,
        blocks: &mut Blocks,
        mut extent: Extent,
        is_append: bool,
    ) -> Result<Extent, StepError> {
        let start = match self.zone_at(extent.start) {
            Some(zone) if zone.start == extent.start && self.maybe_reset.contains(&zone.start) => {
                self.inferred_resets += 1;
                self.reset(blocks, zone)?;
                zone.start
            }
            Some(zone) => zone.start,
            // An append names the start of its zone, which is enough on a target without zones.
            None if is_append => extent.start,
            None => return Ok(extent),
        };
        if is_append {
            extent.start = self.pointers.get(&start).copied().unwrap_or(start);
        }
        self.pointers.insert(start, extent.end());
        Ok(extent)
    }

    /// fio logs the reset of a zone as a trim. Returns whether `trimmed` covers any whole zone.
    pub fn reset_within(
        &mut self,
        blocks: &mut Blocks,
        trimmed: Extent,
    ) -> Result<bool, StepError> {
        let first = self.sequential.partition_point(|zone| zone.start < trimmed.start);
        let end = self.sequential.partition_point(|zone| zone.end() <= trimmed.end());
        (first..end).try_for_each(|index| self.reset(blocks, self.sequential[index]))?;
        self.trims += u64::from(first < end);
        Ok(first < end)
    }

    /// What was not replayed as it stands.
    pub fn counts(&self) -> [(u64, &'static str); 4] {
        [
            (self.unsupported, "Zone commands, left out as the target has no zones"),
            (self.trims, "Discards of whole zones, sent as resets"),
            (
                self.inferred_resets,
                "Resets inferred from a zone command of no named kind and a write at the zone's start",
            ),
            (
                self.unnamed.saturating_sub(self.inferred_resets),
                "Other zone commands of no named kind, left out",
            ),
        ]
    }
}
