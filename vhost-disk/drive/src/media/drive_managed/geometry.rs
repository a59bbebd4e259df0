//! The sizes that all translation layers work with, and the parts of the medium.

use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors};

use super::Banding;
use super::keys::PAGE;
use crate::DriveConfig;
use crate::timing_model::TimingModel;

/// Only what is written takes space, so this can be more than any table needs.
const JOURNAL_CAPACITY: Sectors = Sectors(1 << 44);

#[derive(Debug, Clone, Copy)]
pub(crate) struct BandGeometry {
    pub keys: Banding,
    pub sector_size: SectorSize,
    /// What the host sees.
    pub capacity: Sectors,
    pub track: Sectors,
    pub band: Sectors,
    /// The tracks that a write destroys, and so the gap after each band.
    pub gap: Sectors,
    pub physical_sector: Sectors,
    pub timing_model: TimingModel,
}

impl BandGeometry {
    pub fn new(keys: Banding, config: &DriveConfig) -> Self {
        let DriveConfig { sector_size, capacity, timing_model, .. } = *config;
        let track = in_pages(sector_size, keys.track_size);
        let band = in_pages(sector_size, keys.band_size);
        let (gap, physical_sector) = (track * u64::from(keys.overlap), config.physical_sector());
        Self { keys, sector_size, capacity, track, band, gap, physical_sector, timing_model }
    }

    /// Rounded up to whole pages.
    pub fn sectors(&self, size: Bytes) -> Sectors {
        in_pages(self.sector_size, size)
    }

    /// From the start of one band to the start of the next.
    pub fn stride(&self) -> Sectors {
        self.band + self.gap
    }

    pub fn surface(&self) -> Surface {
        (self.keys.translation.layer().surface)(self)
    }
}

fn in_pages(sector_size: SectorSize, size: Bytes) -> Sectors {
    sector_size.sectors_within(PAGE * size.0.div_ceil(PAGE.0))
}

/// What a layer needs. The medium's addresses run over the platters, the NVRAM and the journal.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Surface {
    pub platters: Sectors,
    pub nvram: Sectors,
}

impl Surface {
    pub fn is_on_platters(&self, place: Lba) -> bool {
        place.0 < self.platters.0
    }

    pub fn journal(&self) -> Extent {
        Extent::new(Lba(0) + self.platters + self.nvram, JOURNAL_CAPACITY)
    }

    pub fn whole(&self) -> Extent {
        Extent::between(Lba(0), self.journal().end())
    }
}
