//! REPORT ZONES.

use smrlab_scsi::ZoneCondition::{Full, NoPointer, Offline, ReadOnly};
use smrlab_scsi::{Sense, Zone, ZoneFilter, ZoneReport};
use smrlab_units::{Lba, Sectors};

use super::Zones;
use crate::state::{MediumState, ZoneIndex};

/// The values of the SAME field.
mod same {
    pub const NOTHING: u8 = 0;
    pub const TYPES_AND_LENGTHS: u8 = 1;
    pub const ALL_BUT_THE_LAST_LENGTH: u8 = 2;
    pub const LENGTHS: u8 = 3;
}

impl Zones {
    /// With `partial`, the header counts only the zones that fit into `limit` bytes.
    pub fn report(
        &self,
        state: &MediumState,
        start: Lba,
        filter: ZoneFilter,
        partial: bool,
        limit: usize,
    ) -> Result<ZoneReport, Sense> {
        let first = self.geometry.zone_holding(start).ok_or(Sense::OUT_OF_RANGE)?;
        let mut matching = (first.0..self.geometry.count)
            .map(ZoneIndex)
            .filter(|&zone| filter.matches(self.condition(state, zone)));
        let limit = limit.saturating_sub(ZoneReport::ENTRY_BYTES);
        let whole = limit / ZoneReport::ENTRY_BYTES;
        let listed: Vec<_> =
            matching.by_ref().take(limit.div_ceil(ZoneReport::ENTRY_BYTES)).collect();
        let (mut announced, mut ends) = (0, None);
        let counted = if partial { whole } else { usize::MAX };
        for zone in listed.iter().copied().chain(matching).take(counted) {
            announced += 1;
            ends = Some((ends.map_or(zone, |(first, _)| first), zone));
        }
        Ok(ZoneReport {
            announced,
            same: ends.map_or(same::NOTHING, |(first, last)| self.sameness(first, last)),
            last_sector: self.geometry.end - Sectors(1),
            zones: listed.into_iter().map(|zone| self.describe(state, zone)).collect(),
        })
    }

    fn describe(&self, state: &MediumState, zone: ZoneIndex) -> Zone {
        let condition = self.condition(state, zone);
        let has_pointer = !matches!(condition, NoPointer | Full | ReadOnly | Offline);
        Zone {
            extent: self.geometry.extent(zone),
            zone_type: self.geometry.zone_type(zone),
            condition,
            write_pointer: has_pointer.then(|| self.pointer(state, zone)),
        }
    }

    /// The type changes once and only the last zone is shorter, so comparing the ends is enough.
    fn sameness(&self, first: ZoneIndex, last: ZoneIndex) -> u8 {
        let types = self.geometry.zone_type(first) == self.geometry.zone_type(last);
        let lengths = self.geometry.extent(first).length == self.geometry.extent(last).length;
        match (types, lengths) {
            (true, true) => same::TYPES_AND_LENGTHS,
            (true, false) => same::ALL_BUT_THE_LAST_LENGTH,
            (false, true) => same::LENGTHS,
            (false, false) => same::NOTHING,
        }
    }
}
