//! A host-managed drive: ZBC zones, which are written only at their write pointers.

mod zones;

use std::io;

use smrlab_scsi::Sense;
use smrlab_units::Extent;

pub(crate) use zones::{PointerMoves, Zones};

use super::{Media, MediaWrite, WriteMode, Written};
use crate::cache::Cache;
use crate::state::{Edit, MediumState};
use crate::{DriveConfig, Zoning};

pub(super) struct HostManaged {
    zones: Zones,
}

impl HostManaged {
    pub fn new(config: &DriveConfig, zoning: &Zoning) -> Self {
        Self { zones: Zones::new(config, zoning) }
    }
}

impl Media for HostManaged {
    fn check_read(&self, state: &MediumState, extent: Extent) -> Result<(), Sense> {
        self.zones.check_read(state, extent)
    }

    fn check_write(&self, state: &MediumState, extent: Extent) -> Result<WriteMode, Sense> {
        let zone = self.zones.check_write(state, extent)?;
        Ok(if zone.is_some() { WriteMode::Append } else { WriteMode::Random })
    }

    /// An append has its whole zone as its footprint, so a power cut leaves a prefix of the zone.
    fn write(&mut self, cache: &mut Cache, write: MediaWrite<'_>) -> io::Result<Written> {
        let MediaWrite { extent, mode, .. } = write;
        let (mut edits, mut footprint) = (Vec::with_capacity(2), extent);
        edits.push(Edit::Fill(extent, write.stage(cache)?));
        let geometry = self.zones.geometry();
        if let (WriteMode::Append, Some(zone)) = (mode, geometry.zone_holding(extent.start)) {
            footprint = geometry.extent(zone);
            edits.push(Edit::Pointer(zone, extent.end() - footprint.start));
            self.zones.note_append(zone, extent.end());
        }
        write.apply(cache, edits, footprint)?;
        Ok(Written { footprint, damaged: None })
    }

    fn power_cycle(&mut self, _cache: &mut Cache) -> io::Result<()> {
        self.zones.close_all();
        Ok(())
    }

    fn zones(&self) -> Option<&Zones> {
        Some(&self.zones)
    }

    fn zones_mut(&mut self) -> Option<&mut Zones> {
        Some(&mut self.zones)
    }
}
