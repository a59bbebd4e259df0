//! Writing sectors, and what follows from it: damage to neighbours, and write pointers.

use smrlab_mechanics::Work;
use smrlab_scsi::Sense;
use smrlab_scsi::parameters::unmap_list;
use smrlab_units::{Bytes, Extent, SectorSize, Sectors};

use super::Job;
use crate::Drive;
use crate::crashes::Effect;
use crate::medium::state::{Content, Edit, ZoneIndex};

/// Proof that a write breaks no rule.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Permit {
    pub extent: Extent,
    pub size: Bytes,
    /// The sequential zone that it appends to.
    zone: Option<ZoneIndex>,
}

impl Permit {
    pub fn is_sequential(self) -> bool {
        self.zone.is_some()
    }

    /// For a fault, which heeds no zone's rules.
    pub fn moved_to(self, extent: Extent) -> Self {
        Self { extent, zone: None, ..self }
    }

    pub fn cut_to(self, length: Sectors, sector_size: SectorSize) -> Self {
        let extent = Extent::new(self.extent.start, length.min(self.extent.length));
        Self { extent, size: sector_size.bytes_in(extent.length), ..self }
    }
}

impl Drive {
    pub(crate) fn write(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        force_unit_access: bool,
    ) -> Result<(), Sense> {
        let permit = self.check_write(extent)?;
        if extent.is_empty() {
            return Ok(());
        }
        let data = if job.dataless { None } else { Some(job.sent(permit.size)?) };
        job.work = Work::Write { extent, force_unit_access };
        self.put(permit, data.as_deref(), force_unit_access)
    }

    /// The UNMAP bit only allows the drive to unmap. Ours writes, since a read must then succeed.
    pub(super) fn write_same(
        &mut self,
        job: &mut Job<'_>,
        extent: Extent,
        zeroes: bool,
    ) -> Result<(), Sense> {
        let permit = self.check_write(extent)?;
        if extent.is_empty() {
            return Err(Sense::INVALID_FIELD);
        }
        let sector = job.sent(if zeroes { Bytes(0) } else { self.config.sector_size.bytes() })?;
        let blank = sector.iter().all(|&byte| byte == 0);
        let data = (!blank).then(|| sector.repeat(extent.length.0 as usize));
        job.work = Work::Write { extent, force_unit_access: false };
        self.put(permit, data.as_deref(), false)
    }

    pub(super) fn flush(&mut self, job: &mut Job<'_>, extent: Extent) -> Result<(), Sense> {
        self.check_range(extent)?;
        self.counters.flushes += 1;
        job.work = Work::Flush;
        self.flush_cache().map_err(|error| self.blame_host(error))
    }

    pub(super) fn unmap(&mut self, job: &mut Job<'_>, length: u32) -> Result<(), Sense> {
        if !self.config.can_unmap() {
            return Err(Sense::INVALID_OPCODE);
        }
        self.check_writable()?;
        if length == 0 {
            return Ok(());
        }
        let mut extents = unmap_list::decode(&job.sent(Bytes(length.into()))?)
            .ok_or(Sense::PARAMETER_LIST_LENGTH)?;
        if extents.len() > unmap_list::MAX_EXTENTS {
            return Err(Sense::INVALID_PARAMETER);
        }
        if extents.iter().any(|extent| extent.end() > self.config.whole().end()) {
            return Err(Sense::OUT_OF_RANGE);
        }
        extents.retain(|extent| !extent.is_empty());
        extents.into_iter().try_for_each(|extent| self.discard(extent))
    }

    pub(crate) fn discard(&mut self, extent: Extent) -> Result<(), Sense> {
        self.composites.supersede(extent);
        self.heal(extent).map_err(|error| self.blame_host(error))?;
        let forced = !self.write_cache;
        self.note(|| Effect::Discard { extent, forced });
        if let Some(done) = self.translate(false, |layer, medium| layer.trim(medium, extent)) {
            return done.map_err(|error| self.blame_host(error));
        }
        self.change(vec![Edit::Fill(extent, Content::Blank)], extent, Bytes(0), false)
    }

    pub(crate) fn is_read_only(&self) -> bool {
        self.config.read_only || self.medium.state().protected
    }

    pub(super) fn check_writable(&self) -> Result<(), Sense> {
        if self.is_read_only() { Err(Sense::WRITE_PROTECTED) } else { Ok(()) }
    }

    pub(crate) fn check_write(&self, extent: Extent) -> Result<Permit, Sense> {
        self.check_writable()?;
        let size = self.check_transfer(extent)?;
        let zone = match &self.zones {
            Some(zones) => zones.check_write(self.medium.state(), extent)?,
            None => None,
        };
        Ok(Permit { extent, size, zone })
    }

    /// Writes `data`, or zeroes. With `forced` it goes past the cache.
    pub(crate) fn put(
        &mut self,
        permit: Permit,
        data: Option<&[u8]>,
        forced: bool,
    ) -> Result<(), Sense> {
        self.composites.supersede(permit.extent);
        self.lay_down(permit, data, forced)
    }

    /// [`Drive::put`], but unfinished composite operations on these sectors can still be undone.
    pub(super) fn lay_down(
        &mut self,
        permit: Permit,
        data: Option<&[u8]>,
        forced: bool,
    ) -> Result<(), Sense> {
        let Permit { extent, size, zone } = permit;
        let stored = data.map_or(Ok(Content::Zeroes), |data| self.medium.store(extent.start, data));
        let content = match stored.map_err(|error| self.blame_host(error))? {
            // Both read the same here, and a blank sector takes no memory.
            Content::Zeroes if self.config.overlapping_part().intersection(extent).is_none() => {
                Content::Blank
            }
            content => content,
        };
        let mut edits = vec![Edit::Fill(extent, content)];
        let mut footprint = extent;
        let damage = self.config.shingles().and_then(|shingles| shingles.damaged_by(extent));
        if let Some(damage) = damage.and_then(|damage| damage.intersection(self.config.whole())) {
            edits.push(Edit::Fill(damage, Content::Blank));
            footprint = Extent::between(extent.start, damage.end());
            self.composites.supersede(damage);
        }
        if let (Some(zone), Some(zones)) = (zone, &mut self.zones) {
            footprint = zones.geometry.extent(zone);
            edits.push(Edit::Pointer(zone, extent.end() - footprint.start));
            zones.note_append(zone, extent.end());
        }
        self.write_pass(extent);
        self.heal(extent).map_err(|error| self.blame_host(error))?;
        let forced = forced || !self.write_cache;
        self.note(|| Effect::Write { permit, footprint, data: data.map(<[u8]>::to_vec), forced });
        self.counters.writes += 1;
        self.counters.bytes_written += size;
        match self.translate(forced, |layer, medium| layer.write(medium, extent, content)) {
            Some(done) => done.map_err(|error| self.blame_host(error)),
            None => self.change(edits, footprint, size, forced),
        }
    }

    fn change(
        &mut self,
        edits: Vec<Edit>,
        footprint: Extent,
        size: Bytes,
        forced: bool,
    ) -> Result<(), Sense> {
        let changed = if forced || !self.write_cache {
            self.medium.change_durably(edits, &[footprint])
        } else {
            self.medium.change(edits, footprint, size)
        };
        changed.map_err(|error| self.blame_host(error))
    }
}
