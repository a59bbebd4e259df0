//! The baseline: a write reads the rest of its band, and writes that back behind the new data.

use std::io;

use smrlab_units::{Extent, Lba, Sectors};

use super::{HostWrite, Layer, Translation};
use crate::media::drive_managed::Cleaning;
use crate::media::drive_managed::band_map::BandMap;
use crate::media::drive_managed::geometry::Surface;
use crate::media::drive_managed::platters::{Piece, Platters};
use crate::media::drive_managed::table::Table;

pub(super) const LAYER: Layer = Layer {
    name: "band-rewrite",
    about: "Reads, changes and rewrites the band for each write",
    cleaning: Cleaning::Oldest,
    surface: |geometry| Surface { platters: BandMap::size(geometry), nvram: Sectors(0) },
    power_on: |platters| Ok(Box::new(BandRewrite(BandMap::recover(platters, Lba(0), None)?))),
};

struct BandRewrite(BandMap);

impl Translation for BandRewrite {
    fn locate(&self, sectors: Extent) -> Vec<Piece> {
        self.0.locate(sectors)
    }

    fn write(&mut self, platters: &mut Platters<'_>, mut write: HostWrite) -> io::Result<()> {
        while let Some(data) = self.0.take_first_band(&mut write) {
            if !self.0.stream(platters, data, write.run)? {
                let cleanings = platters.pending.cleanings;
                self.0.rewrite(platters, data.sectors.start, Some(data))?;
                platters.pending.stalled |= platters.pending.cleanings > cleanings;
            }
        }
        Ok(())
    }

    fn trim(&mut self, platters: &mut Platters<'_>, sectors: Extent) -> io::Result<()> {
        self.0.trim(platters, sectors)
    }

    fn clean_when_idle(&mut self, _: &mut Platters<'_>) -> io::Result<bool> {
        Ok(false)
    }

    fn table(&self) -> &Table {
        &self.0.table
    }
}
