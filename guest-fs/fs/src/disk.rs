//! Addresses the drive in the filesystem's blocks instead of its own sectors.

use std::sync::Arc;

use rangemap::RangeSet;
use smrlab_scsi::{Client, ErrorRates, Sense, ZoneAction, ZoneCondition, ZoneTarget, ZoneType};
use smrlab_units::{Extent, Lba, Sectors, Time};

use crate::block::{BLOCK, BLOCK_BYTES, Run};
use crate::error::{Error, Result, damaged};

/// The page of vital product data that lists the others, and the one that describes UNMAP.
const SUPPORTED_PAGES: u8 = 0x00;
const PROVISIONING_PAGE: u8 = 0xb2;
/// Every transport moves at most 256 KiB with one command. A dataless transfer could be longer,
/// but is split in the same way, so that the drive gets the same commands.
const BLOCKS_PER_COMMAND: u64 = 64;

#[derive(Debug, Clone, Copy)]
pub enum DriveGeometry {
    Conventional,
    Shingled { unshingled: u64, footer: u64, guarded_run: u64 },
    Zoned,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ZoneKind {
    Conventional,
    Sequential,
}

#[derive(Debug, Clone, Copy)]
pub struct Zone {
    pub run: Run,
    pub kind: ZoneKind,
    /// It is false once the zone is read-only or offline.
    pub is_writable: bool,
    /// The blocks before its write pointer, or all of them if it has no write pointer.
    pub written: u64,
}

pub struct Disk {
    client: Client,
    sectors_per_block: u64,
    geometry: DriveGeometry,
    /// Caches the last zone report, until a write or a reset makes it stale.
    zones: Option<Arc<[Zone]>>,
    zone_starts: Vec<u64>,
    can_trim: Option<bool>,
    can_skip_retries: bool,
    has_refused_write: bool,
}

impl Disk {
    pub fn new(mut client: Client) -> Result<Self> {
        let sectors_per_block = BLOCK_BYTES / client.sector_size().bytes().0;
        let geometry = if client.is_zoned() {
            DriveGeometry::Zoned
        } else {
            client.shingles()?.map_or(DriveGeometry::Conventional, |shingles| {
                DriveGeometry::Shingled {
                    unshingled: shingles.unshingled.0 / sectors_per_block,
                    footer: shingles.did.0.div_ceil(sectors_per_block),
                    // A write spares the DNOR sectors after its first, and never damages itself.
                    guarded_run: (shingles.dnor.0.saturating_add(1) / sectors_per_block).max(1),
                }
            })
        };
        let mut disk = Self {
            client,
            sectors_per_block,
            geometry,
            zones: None,
            zone_starts: Vec::new(),
            can_trim: None,
            can_skip_retries: true,
            has_refused_write: false,
        };
        if disk.client.is_zoned() {
            disk.zone_starts = disk.zones()?.iter().map(|zone| zone.run.start).collect();
        }
        Ok(disk)
    }

    pub fn geometry(&self) -> DriveGeometry {
        self.geometry
    }

    pub fn is_zoned(&self) -> bool {
        self.client.is_zoned()
    }

    pub fn blocks(&self) -> u64 {
        self.client.capacity().0 / self.sectors_per_block
    }

    pub fn sectors_per_block(&self) -> u64 {
        self.sectors_per_block
    }

    pub fn error_rates(&mut self) -> Result<ErrorRates> {
        Ok(self.client.error_rates()?)
    }

    pub fn sectors_of(&self, run: Run) -> Extent {
        Extent::new(self.lba(run.start), Sectors(run.blocks) * self.sectors_per_block)
    }

    fn lba(&self, block: u64) -> Lba {
        Lba(block.saturating_mul(self.sectors_per_block))
    }

    /// Whether one command may cover both `run` and the block `next`.
    pub fn continues(&self, run: Run, next: u64) -> bool {
        run.end() == next && self.zone_starts.binary_search(&next).is_err()
    }

    fn check_within(&self, run: Run) -> Result<()> {
        if run.end() > self.blocks() {
            return Err(damaged(format!("{run} are beyond the end of the drive")));
        }
        Ok(())
    }

    pub fn read(&mut self, start: u64, buffer: &mut [u8]) -> Result<()> {
        self.check_within(Run::new(start, (buffer.len() / BLOCK) as u64))?;
        Ok(self.client.read(self.lba(start), buffer)?)
    }

    /// Reads with retries. Returns the blocks that the drive could not read even so.
    pub fn read_with_retries(&mut self, start: u64, buffer: &mut [u8]) -> Result<Vec<u64>> {
        match self.read(start, buffer) {
            Ok(()) => Ok(Vec::new()),
            Err(error) if !error.is_local() => Err(error),
            Err(_) if buffer.len() == BLOCK => Ok(vec![start]),
            Err(_) => {
                let half = buffer.len() / BLOCK / 2;
                let (first, second) = buffer.split_at_mut(half * BLOCK);
                Ok([
                    self.read_with_retries(start, first)?,
                    self.read_with_retries(start + half as u64, second)?,
                ]
                .concat())
            }
        }
    }

    /// Reads without retries, if the drive can. Returns the blocks that failed.
    pub fn read_once(&mut self, start: u64, buffer: &mut [u8]) -> Result<Vec<u64>> {
        if self.can_skip_retries {
            match self.client.read_no_retry(self.lba(start), buffer) {
                Ok(failed) => {
                    return Ok(failed
                        .iter()
                        .map(|sector| sector.0 / self.sectors_per_block)
                        .collect());
                }
                Err(smrlab_scsi::Error::Refused(sense)) => {
                    self.can_skip_retries = sense != Sense::INVALID_OPCODE;
                }
                Err(error) => return Err(error.into()),
            }
        }
        self.read_with_retries(start, buffer)
    }

    pub fn write(&mut self, start: u64, data: &[u8]) -> Result<()> {
        self.zones = None;
        let written = self.client.write(self.lba(start), data);
        self.has_refused_write |= written.is_err();
        Ok(written?)
    }

    /// Whether a write has failed since the last call, which may mean that a zone has.
    pub fn take_refusal(&mut self) -> bool {
        std::mem::take(&mut self.has_refused_write)
    }

    /// Takes the time of a read of `run`, and fails where that would.
    pub fn read_dataless(&mut self, run: Run) -> Result<()> {
        self.check_within(run)?;
        Ok(self.commands_for(run).try_for_each(|extent| self.client.read_dataless(extent))?)
    }

    /// Takes the time of a write of `run`, and damages what that would.
    pub fn write_dataless(&mut self, run: Run) -> Result<()> {
        self.zones = None;
        Ok(self.commands_for(run).try_for_each(|extent| self.client.write_dataless(extent))?)
    }

    fn commands_for(&self, run: Run) -> impl Iterator<Item = Extent> + use<> {
        self.sectors_of(run).chunks(Sectors(BLOCKS_PER_COMMAND * self.sectors_per_block))
    }

    /// Lets an emulated drive drop what `runs` hold. It takes no time, and is only a hint.
    pub fn forget(&mut self, runs: impl Iterator<Item = Run>) -> Result<()> {
        let extents: Vec<_> = runs.map(|run| self.sectors_of(run)).collect();
        match self.client.dataless(|client| client.unmap(&extents)) {
            Err(smrlab_scsi::Error::Refused(_)) => Ok(()),
            sent => Ok(sent?),
        }
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.client.flush()?)
    }

    fn supports_trim(&mut self) -> Result<bool> {
        let pages = self.client.inquiry(Some(SUPPORTED_PAGES))?;
        if !pages.iter().skip(4).any(|&page| page == PROVISIONING_PAGE) {
            return Ok(false);
        }
        // LBPU: SBC-4, 6.6.7.
        let page = self.client.inquiry(Some(PROVISIONING_PAGE))?;
        Ok(page.get(5).is_some_and(|flags| flags & 0x80 != 0))
    }

    /// Trimming is only advice, so a refusal is no error. A drive that refuses is not asked again.
    pub fn trim(&mut self, runs: impl Iterator<Item = Run>) -> Result<()> {
        let extents: Vec<_> = runs.map(|run| self.sectors_of(run)).collect();
        if extents.is_empty() || self.can_trim == Some(false) {
            return Ok(());
        }
        let supported = self.can_trim.map_or_else(|| self.supports_trim(), Ok);
        let done = supported.and_then(|supported| match supported {
            true => Ok(self.client.unmap(&extents).map(|()| true)?),
            false => Ok(false),
        });
        self.can_trim =
            Some(done.or_else(|error| if error.is_local() { Ok(false) } else { Err(error) })?);
        Ok(())
    }

    pub fn head(&mut self) -> Result<u64> {
        match self.client.head_position() {
            Ok(sector) => Ok(sector.0.div_ceil(self.sectors_per_block)),
            // An ordinary drive does not report its head position. Head fit is then first fit.
            Err(smrlab_scsi::Error::Refused(_)) => Ok(0),
            Err(error) => Err(error.into()),
        }
    }

    pub fn now(&mut self) -> Result<Time> {
        Ok(self.client.now()?)
    }

    pub fn damage_map(&mut self) -> Result<Vec<Extent>> {
        match self.geometry {
            DriveGeometry::Shingled { .. } => Ok(self.client.damage_map()?),
            _ => Ok(Vec::new()),
        }
    }

    pub fn zones(&mut self) -> Result<Arc<[Zone]>> {
        if let Some(zones) = &self.zones {
            return Ok(Arc::clone(zones));
        }
        let reported = if self.is_zoned() { self.client.zones()? } else { Vec::new() };
        let mut zones =
            reported.iter().map(|zone| self.zone_in_blocks(zone)).collect::<Result<Vec<_>>>()?;
        zones.retain(|zone| zone.run.blocks > 0);
        Ok(Arc::clone(self.zones.insert(zones.into())))
    }

    pub fn conventional_zones(&mut self) -> Result<Vec<Zone>> {
        let zones = self.zones()?;
        Ok(zones.iter().filter(|zone| zone.kind == ZoneKind::Conventional).copied().collect())
    }

    /// The blocks of the conventional zones that are read-only or offline.
    pub fn failed_conventional_zones(&mut self) -> Result<RangeSet<u64>> {
        let failed = self.conventional_zones()?.into_iter().filter(|zone| !zone.is_writable);
        Ok(failed.map(|zone| zone.run.range()).collect())
    }

    fn zone_in_blocks(&self, zone: &smrlab_scsi::Zone) -> Result<Zone> {
        let Extent { start, length } = zone.extent;
        if !start.0.is_multiple_of(self.sectors_per_block) {
            return Err(Error::UnsuitableDrive(format!(
                "its zones are not multiples of {BLOCK} bytes"
            )));
        }
        let run = Run::new(start.0 / self.sectors_per_block, length.0 / self.sectors_per_block);
        let kind = match zone.zone_type {
            ZoneType::Conventional => ZoneKind::Conventional,
            ZoneType::Sequential => ZoneKind::Sequential,
        };
        let is_writable =
            !matches!(zone.condition, ZoneCondition::ReadOnly | ZoneCondition::Offline);
        // A power cut may leave a write pointer in the middle of a block. Nothing can be appended
        // there, so the zone counts as full.
        let written = zone.write_pointer.map(|pointer| (pointer - start).0);
        let written = written.filter(|sectors| sectors.is_multiple_of(self.sectors_per_block));
        let written = written.map_or(run.blocks, |sectors| sectors / self.sectors_per_block);
        Ok(Zone { run, kind, is_writable, written: written.min(run.blocks) })
    }

    pub fn max_open_zones(&mut self) -> Result<usize> {
        Ok(self.client.max_open_zones()?.map_or(usize::MAX, |max| max as usize))
    }

    fn manage_zone(&mut self, action: ZoneAction, start: u64) -> Result<()> {
        self.zones = None;
        Ok(self.client.manage_zones(action, ZoneTarget::one(self.lba(start)))?)
    }

    pub fn reset_zone(&mut self, start: u64) -> Result<()> {
        self.manage_zone(ZoneAction::Reset, start)
    }

    pub fn finish_zone(&mut self, start: u64) -> Result<()> {
        self.manage_zone(ZoneAction::Finish, start)
    }
}
