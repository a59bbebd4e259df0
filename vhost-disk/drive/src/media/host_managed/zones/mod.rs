//! The zone state machine of a host-managed drive (ZBC-2, 4.5).
//!
//! Write pointers and failures belong to the medium. Only which zones are open is kept here, and
//! that is lost with the power.

mod manage;
mod report;

use std::collections::BTreeSet;

use smrlab_scsi::{Sense, ZoneCondition};
use smrlab_units::{Extent, Lba, Sectors};

pub(crate) use manage::PointerMoves;

use crate::state::{MediumState, ZoneFailure, ZoneIndex};
use crate::zone_geometry::ZoneGeometry;
use crate::{DriveConfig, Zoning};

#[derive(Debug)]
pub(crate) struct Zones {
    geometry: ZoneGeometry,
    physical_sector: Sectors,
    max_open: usize,
    unrestricted_reads: bool,
    implicitly_open: BTreeSet<ZoneIndex>,
    explicitly_open: BTreeSet<ZoneIndex>,
}

impl Zones {
    /// No zone is open after power-on.
    pub fn new(config: &DriveConfig, zoning: &Zoning) -> Self {
        Self {
            geometry: ZoneGeometry::new(config, zoning),
            physical_sector: config.physical_sector(),
            max_open: zoning.max_open_zones.map_or(usize::MAX, |max| max as usize),
            unrestricted_reads: zoning.unrestricted_reads,
            implicitly_open: BTreeSet::new(),
            explicitly_open: BTreeSet::new(),
        }
    }

    pub fn geometry(&self) -> ZoneGeometry {
        self.geometry
    }

    pub fn close_all(&mut self) {
        self.implicitly_open.clear();
        self.explicitly_open.clear();
    }

    pub fn condition(&self, state: &MediumState, zone: ZoneIndex) -> ZoneCondition {
        let written = state.written_in(zone);
        match state.failed_zones.get(&zone) {
            Some(ZoneFailure::Offline) => ZoneCondition::Offline,
            Some(ZoneFailure::ReadOnly) => ZoneCondition::ReadOnly,
            None if !self.geometry.is_sequential(zone) => ZoneCondition::NoPointer,
            None if written == self.geometry.extent(zone).length => ZoneCondition::Full,
            None if self.explicitly_open.contains(&zone) => ZoneCondition::ExplicitlyOpen,
            None if self.implicitly_open.contains(&zone) => ZoneCondition::ImplicitlyOpen,
            None if written == Sectors(0) => ZoneCondition::Empty,
            None => ZoneCondition::Closed,
        }
    }

    fn pointer(&self, state: &MediumState, zone: ZoneIndex) -> Lba {
        self.geometry.extent(zone).start + state.written_in(zone)
    }

    /// Whether `extent` ends in a conventional zone, or at or below its zone's write pointer.
    pub fn is_written(&self, state: &MediumState, extent: Extent) -> bool {
        self.geometry.zones_of(extent).is_some_and(|(_, last)| {
            !self.geometry.is_sequential(last) || extent.end() <= self.pointer(state, last)
        })
    }

    pub fn check_read(&self, state: &MediumState, extent: Extent) -> Result<(), Sense> {
        let Some((first, last)) = self.geometry.zones_of(extent) else { return Ok(()) };
        if worst_failure(state, first, last) == Some(ZoneFailure::Offline) {
            return Err(Sense::ZONE_OFFLINE);
        }
        if self.geometry.zone_type(first) != self.geometry.zone_type(last) {
            return Err(Sense::READ_INVALID_DATA);
        }
        if self.unrestricted_reads || !self.geometry.is_sequential(first) {
            return Ok(());
        }
        let pointer = self.pointer(state, first);
        if first != last {
            Err(Sense::READ_BOUNDARY.at(pointer))
        } else if extent.end() > pointer {
            Err(Sense::READ_INVALID_DATA.at(pointer))
        } else {
            Ok(())
        }
    }

    /// Returns the sequential zone that a write of `extent` appends to, if any.
    pub fn check_write(
        &self,
        state: &MediumState,
        extent: Extent,
    ) -> Result<Option<ZoneIndex>, Sense> {
        let Some((first, last)) = self.geometry.zones_of(extent) else { return Ok(None) };
        if !self.geometry.is_sequential(first) {
            // A write into a sequential zone is a boundary violation, even if that zone has failed.
            let last_conventional = last.min(ZoneIndex(self.geometry.conventional - 1));
            check_not_failed(state, first, last_conventional)?;
            return if last == last_conventional { Ok(None) } else { Err(Sense::WRITE_BOUNDARY) };
        }
        check_not_failed(state, first, first)?;
        let pointer = self.pointer(state, first);
        match self.condition(state, first) {
            ZoneCondition::Full if first != last => Err(Sense::WRITE_BOUNDARY),
            _ if first != last => Err(Sense::WRITE_BOUNDARY.at(pointer)),
            ZoneCondition::Full => Err(Sense::INVALID_FIELD),
            _ if extent.start != pointer || !self.is_aligned(extent.end()) => {
                Err(Sense::UNALIGNED_WRITE.at(pointer))
            }
            _ if self.is_open(first) => Ok(Some(first)),
            _ => self.check_open_limit(1).map(|()| Some(first)),
        }
    }

    /// Opens `zone` implicitly for a write that ends at `pointer`, and closes it if it is now full.
    pub fn note_append(&mut self, zone: ZoneIndex, pointer: Lba) {
        if !self.is_open(zone) {
            self.close_implicit_zones_for(1);
            self.implicitly_open.insert(zone);
        }
        if pointer == self.geometry.extent(zone).end() {
            self.close(zone);
        }
    }

    /// Frees the zone's open-zone resource, if it holds one.
    pub fn close(&mut self, zone: ZoneIndex) {
        self.implicitly_open.remove(&zone);
        self.explicitly_open.remove(&zone);
    }

    /// A write pointer can only stand at the start of a physical sector.
    fn is_aligned(&self, pointer: Lba) -> bool {
        pointer.0.is_multiple_of(self.physical_sector.0)
    }

    fn is_open(&self, zone: ZoneIndex) -> bool {
        self.implicitly_open.contains(&zone) || self.explicitly_open.contains(&zone)
    }

    /// Only explicitly open zones count against the limit, since the drive may close the others.
    fn check_open_limit(&self, zones: usize) -> Result<(), Sense> {
        let fits = self.explicitly_open.len() + zones <= self.max_open;
        if fits { Ok(()) } else { Err(Sense::ZONE_RESOURCES) }
    }

    /// The standard leaves open which implicitly open zone is closed. We take the lowest.
    fn close_implicit_zones_for(&mut self, zones: usize) {
        let limit = self.max_open.saturating_sub(self.explicitly_open.len() + zones);
        while self.implicitly_open.len() > limit {
            self.implicitly_open.pop_first();
        }
    }
}

fn worst_failure(state: &MediumState, first: ZoneIndex, last: ZoneIndex) -> Option<ZoneFailure> {
    state.failed_zones.range(first..=last).map(|(_, &failure)| failure).max()
}

fn check_not_failed(state: &MediumState, first: ZoneIndex, last: ZoneIndex) -> Result<(), Sense> {
    match worst_failure(state, first, last) {
        Some(ZoneFailure::Offline) => Err(Sense::ZONE_OFFLINE),
        Some(ZoneFailure::ReadOnly) => Err(Sense::ZONE_READ_ONLY),
        None => Ok(()),
    }
}
