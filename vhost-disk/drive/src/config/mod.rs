//! A drive's configuration: the keys that users write, and the checked description that they resolve to.

mod check;
mod resolve;
mod spec;
mod tail_tables;
mod weakness;

use std::ops::Range;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use smrlab_mechanics::{Model, SchedulerName, Setup};
use smrlab_scsi::Shingles;
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors};

pub use spec::{Clock, DriveSpec, FaultSpec, Kind, OnDamage};
pub use weakness::{TailRates, WeakRegion, WeakSectors};

use crate::Fault;

use crate::media::drive_managed::{BandGeometry, Banding};
use crate::timing_model::TimingModel;

/// A key whose value cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ConfigError {
    key: &'static str,
    message: String,
}

impl ConfigError {
    pub(crate) fn new(key: &'static str, message: impl Into<String>) -> Self {
        Self { key, message: message.into() }
    }

    /// The key at fault.
    pub fn key(&self) -> &'static str {
        self.key
    }
}

/// A drive's complete configuration. Images store it, so a field that is added later needs a default.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DriveConfig {
    pub layout: MediaLayout,
    /// The profile's name. It is only displayed: the profile's values are in the other fields.
    pub profile: String,
    #[serde(skip)]
    pub image: Option<PathBuf>,
    pub capacity: Sectors,
    pub sector_size: SectorSize,
    /// `None` unless it is larger than `sector_size`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub physical_sector_size: Option<SectorSize>,
    pub write_cache: bool,
    pub cache_size: Bytes,
    pub read_only: bool,
    pub scheduler: SchedulerName,
    pub clock: Clock,
    pub battery: bool,
    pub vendor: String,
    pub product: String,
    pub weak_sectors: WeakSectors,
    /// The faults that are armed each time the drive is created or opened.
    pub inject: Vec<Fault>,
    pub mechanics: Model,
    /// What importing the profile ignored or changed, for the user to see.
    #[serde(skip)]
    pub notes: Vec<String>,
    #[serde(skip)]
    pub(crate) timing_model: TimingModel,
    /// Set to replay a recording from before that log page existed.
    #[serde(skip)]
    pub(crate) lacks_zoned_statistics: bool,
}

/// A drive's [`Kind`], with the parameters that only that kind has.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
pub enum MediaLayout {
    Conventional,
    CaveatScriptor { dnor: Sectors, did: Sectors, unshingled: Sectors, on_damage: OnDamage },
    HostManaged(Zoning),
    DriveManaged(Banding),
}

/// The zones of a host-managed drive.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Zoning {
    pub zone_size: Sectors,
    pub conventional_zones: u32,
    pub max_open_zones: Option<u32>,
    pub unrestricted_reads: bool,
    pub read_only_zones: Vec<u32>,
    pub offline_zones: Vec<u32>,
}

impl DriveConfig {
    pub fn kind(&self) -> Kind {
        match self.layout {
            MediaLayout::Conventional => Kind::Conventional,
            MediaLayout::CaveatScriptor { .. } => Kind::CaveatScriptor,
            MediaLayout::HostManaged(_) => Kind::HostManaged,
            MediaLayout::DriveManaged(_) => Kind::DriveManaged,
        }
    }

    pub fn capacity_bytes(&self) -> Bytes {
        self.sector_size.bytes_in(self.capacity)
    }

    /// The base-2 logarithm of the number of logical sectors in a physical one.
    pub fn physical_exponent(&self) -> u8 {
        let physical = self.physical_sector_size.unwrap_or(self.sector_size);
        self.sector_size.sectors_holding(physical.bytes()).0.ilog2() as u8
    }

    /// The number of logical sectors in a physical one.
    pub(crate) fn physical_sector(&self) -> Sectors {
        Sectors(1 << self.physical_exponent())
    }

    /// Whether the drive has UNMAP. A host-managed drive frees space by resetting zones instead.
    pub fn can_unmap(&self) -> bool {
        self.zoning().is_none()
    }

    pub fn shingles(&self) -> Option<Shingles> {
        match self.layout {
            MediaLayout::CaveatScriptor { dnor, did, unshingled, .. } => {
                Some(Shingles { dnor, did, unshingled })
            }
            _ => None,
        }
    }

    pub fn zoning(&self) -> Option<&Zoning> {
        match &self.layout {
            MediaLayout::HostManaged(zoning) => Some(zoning),
            _ => None,
        }
    }

    /// The zones' numbers, which are none unless the drive is host-managed. The last zone may be
    /// smaller than the others.
    pub fn zone_numbers(&self) -> Range<u32> {
        0..self.zoning().map_or(0, |zoning| zones_in(self.capacity, zoning.zone_size))
    }

    /// A conventional drive with the same mechanics and capacity, as a baseline for comparisons.
    #[must_use]
    pub fn as_conventional(&self) -> Self {
        Self { layout: MediaLayout::Conventional, image: None, ..self.clone() }
    }

    pub(crate) fn band_geometry(&self) -> Option<BandGeometry> {
        match self.layout {
            MediaLayout::DriveManaged(keys) => Some(BandGeometry::new(keys, self)),
            _ => None,
        }
    }

    /// The sectors that the platters must hold, with a translation layer's gaps and spare space.
    pub(crate) fn platters(&self) -> Sectors {
        self.band_geometry().map_or(self.capacity, |bands| bands.surface().platters)
    }

    /// The medium's addresses, which are the host's unless there is a translation layer.
    pub(crate) fn medium_extent(&self) -> Extent {
        self.band_geometry().map_or(self.whole(), |bands| bands.surface().whole())
    }

    pub(crate) fn whole(&self) -> Extent {
        Extent::new(Lba(0), self.capacity)
    }

    /// The shingled part of a Caveat Scriptor drive, where an unwritten sector fails to read.
    /// Everywhere else, such a sector reads as zeroes.
    pub(crate) fn shingled_extent(&self) -> Extent {
        let start = self.shingles().map_or(self.capacity, |shingles| shingles.unshingled);
        Extent::between(Lba(start.0), self.whole().end())
    }

    pub(crate) fn mechanical_setup(&self) -> Setup {
        Setup {
            sector_size: self.sector_size,
            capacity: self.platters(),
            write_cache: self.write_cache,
            scheduler: self.scheduler,
        }
    }
}

fn zones_in(capacity: Sectors, zone_size: Sectors) -> u32 {
    capacity.0.div_ceil(zone_size.0.max(1)).try_into().unwrap_or(u32::MAX)
}
