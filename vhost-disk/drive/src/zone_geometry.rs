//! Where the zones lie.

use smrlab_scsi::ZoneType;
use smrlab_units::{Extent, Lba, Sectors};

use crate::state::ZoneIndex;
use crate::{DriveConfig, Zoning};

/// Conventional zones come first. All zones have one size, but the last may be smaller.
#[derive(Debug, Clone, Copy)]
pub(crate) struct ZoneGeometry {
    pub zone_size: Sectors,
    pub count: u32,
    pub conventional: u32,
    pub end: Lba,
}

impl ZoneGeometry {
    /// `None` unless the drive is host-managed.
    pub fn of(config: &DriveConfig) -> Option<Self> {
        config.zoning().map(|zoning| Self::new(config, zoning))
    }

    pub fn new(config: &DriveConfig, zoning: &Zoning) -> Self {
        Self {
            zone_size: zoning.zone_size,
            count: config.zone_numbers().end,
            conventional: zoning.conventional_zones,
            end: config.whole().end(),
        }
    }

    /// `None` past the end of the drive.
    pub fn zone_holding(&self, sector: Lba) -> Option<ZoneIndex> {
        (sector < self.end).then(|| ZoneIndex((sector.0 / self.zone_size.0) as u32))
    }

    /// The first and the last zone of `extent`, or `None` if it is empty or leaves the drive.
    pub fn zones_of(&self, extent: Extent) -> Option<(ZoneIndex, ZoneIndex)> {
        let last = self.zone_holding(extent.end() - Sectors(1)).filter(|_| !extent.is_empty())?;
        Some((self.zone_holding(extent.start)?, last))
    }

    pub fn extent(&self, zone: ZoneIndex) -> Extent {
        let start = Lba(0) + self.zone_size * zone.0.into();
        Extent::between(start, self.end.min(start + self.zone_size))
    }

    pub fn is_sequential(&self, zone: ZoneIndex) -> bool {
        (self.conventional..self.count).contains(&zone.0)
    }

    pub fn zone_type(&self, zone: ZoneIndex) -> ZoneType {
        if self.is_sequential(zone) { ZoneType::Sequential } else { ZoneType::Conventional }
    }
}
