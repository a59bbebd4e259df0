//! The drive's sectors as the commands see them: checked, counted, and subject to defects.
//!
//! What differs between kinds of drive is left to the [`Media`] below.

mod composite_log;
mod effect;
mod forget;
mod read_channel;
mod weak_sectors;
mod zero_forcing;

use std::fs::File;
use std::io;
use std::sync::Arc;

use smrlab_mechanics::{Mechanism, Work};
use smrlab_scsi::{ErrorRates, MAX_TRANSFER, Sense};
use smrlab_units::{Bytes, Extent, Lba, SectorSize, Sectors, Seed, Time};

pub(crate) use composite_log::Buffers;
pub(crate) use effect::Effect;
pub(crate) use read_channel::ReadOutcome;

use crate::cache::Cache;
use crate::image::ReadSource;
use crate::media::host_managed::{PointerMoves, Zones};
use crate::media::{self, Media, MediaWrite, Submission, WriteData, WriteMode};
use crate::state::{Content, Edit, MediumState, ZoneFailure, ZoneIndex};
use crate::{Counters, DriveConfig};
use composite_log::CompositeLog;
use effect::EffectLog;
use read_channel::ReadChannel;

/// Why a command failed.
#[derive(Debug)]
pub(crate) enum Failure {
    /// The drive's answer, as a real one would give it.
    Sense(Sense),
    /// The file behind the drive failed, as it does when the host's disk is full.
    Host(io::Error),
}

impl From<Sense> for Failure {
    fn from(sense: Sense) -> Self {
        Self::Sense(sense)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Host(error)
    }
}

/// Proof that a write breaks no rule of the drive.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CheckedWrite {
    pub extent: Extent,
    pub size: Bytes,
    mode: WriteMode,
    /// If the write is cut short, it keeps a multiple of this.
    granularity: Sectors,
}

impl CheckedWrite {
    pub fn is_append(self) -> bool {
        self.mode == WriteMode::Append
    }

    /// The same write at another address, where it obeys no zone's rules.
    pub fn misdirected_to(self, start: Lba) -> Self {
        Self { extent: Extent::new(start, self.extent.length), mode: WriteMode::Random, ..self }
    }

    pub fn truncated_to(self, length: Sectors, sector_size: SectorSize) -> Self {
        let length = Sectors(length.0 - length.0 % self.granularity.0);
        let extent = Extent::new(self.extent.start, length.min(self.extent.length));
        Self { extent, size: sector_size.bytes_in(extent.length), ..self }
    }
}

/// How a write is to be stored.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct WriteFlags {
    pub force_unit_access: bool,
    pub is_metadata: bool,
}

pub(crate) struct BlockStore {
    config: Arc<DriveConfig>,
    media: Box<dyn Media>,
    cache: Cache,
    /// MODE SELECT can change this until the next power cut.
    write_cache_enabled: bool,
    /// Releases up to 0.1.1 healed sectors past the cache, and their recordings depend on it.
    pub heals_past_cache: bool,
    channel: ReadChannel,
    composites: CompositeLog,
    effects: EffectLog,
    /// The host's reads, writes, flushes, zone resets and composite operations.
    counters: Counters,
}

/// Checking commands, and answering questions.
impl BlockStore {
    pub fn power_on(config: Arc<DriveConfig>, seed: Seed, mut cache: Cache) -> io::Result<Self> {
        Ok(Self {
            media: media::power_on(&config, &mut cache)?,
            cache,
            write_cache_enabled: config.write_cache,
            heals_past_cache: false,
            channel: ReadChannel::new(&config, seed),
            composites: CompositeLog::default(),
            effects: EffectLog::default(),
            counters: Counters::default(),
            config,
        })
    }

    pub fn config(&self) -> &Arc<DriveConfig> {
        &self.config
    }

    pub fn media(&self) -> &dyn Media {
        &*self.media
    }

    pub fn halt_after_panic(&mut self) {
        self.cache.halt_after_panic();
    }

    pub fn cache(&self) -> &Cache {
        &self.cache
    }

    pub fn state(&self) -> &MediumState {
        self.cache.state()
    }

    pub fn counters(&self) -> Counters {
        self.counters.summed_with(self.channel.counters()).summed_with(&self.media.counters())
    }

    pub fn error_rates(&self) -> &ErrorRates {
        self.channel.error_rates()
    }

    pub fn is_dead(&self) -> bool {
        self.state().dead
    }

    pub fn is_read_only(&self) -> bool {
        self.config.read_only || self.state().write_protected
    }

    pub fn is_write_cache_enabled(&self) -> bool {
        self.write_cache_enabled
    }

    pub fn check_range(&self, extent: Extent) -> Result<(), Sense> {
        let end = self.config.whole().end();
        if extent.start < end && extent.end() <= end { Ok(()) } else { Err(Sense::OUT_OF_RANGE) }
    }

    /// Returns the size of the transfer.
    pub fn check_transfer(&self, extent: Extent) -> Result<Bytes, Sense> {
        self.check_range(extent)?;
        let size = self.config.sector_size.bytes_in(extent.length);
        if size <= MAX_TRANSFER { Ok(size) } else { Err(Sense::INVALID_FIELD) }
    }

    /// Returns the size of the transfer.
    pub fn check_read(&self, extent: Extent) -> Result<Bytes, Sense> {
        let size = self.check_transfer(extent)?;
        self.media.check_read(self.state(), extent).map(|()| size)
    }

    pub fn check_writable(&self) -> Result<(), Sense> {
        if self.is_read_only() { Err(Sense::WRITE_PROTECTED) } else { Ok(()) }
    }

    pub fn check_write(&self, extent: Extent) -> Result<CheckedWrite, Sense> {
        self.check_writable()?;
        let size = self.check_transfer(extent)?;
        let mode = self.media.check_write(self.state(), extent)?;
        let is_append = mode == WriteMode::Append;
        let granularity = if is_append { self.config.physical_sector() } else { Sectors(1) };
        Ok(CheckedWrite { extent, size, mode, granularity })
    }

    /// Refuses a composite operation if the drive cannot keep its old data until it completes.
    pub fn check_composite(&self, write: CheckedWrite) -> Result<(), Sense> {
        self.composites.check_capacity(write.size)
    }
}

/// Reading.
impl BlockStore {
    /// Reads up to the first sector that `max_retries` retries in all cannot read.
    pub fn read(
        &mut self,
        extent: Extent,
        buffer: Option<&mut [u8]>,
        max_retries: usize,
    ) -> io::Result<ReadOutcome> {
        self.channel.read(&*self.media, &mut self.cache, extent, buffer, max_retries)
    }

    /// Reads in one pass, and returns the sectors that it missed. They are zeroed in `buffer`.
    pub fn read_once(&mut self, extent: Extent, buffer: Option<&mut [u8]>) -> io::Result<Vec<Lba>> {
        self.channel.read_once(&*self.media, &mut self.cache, extent, buffer)
    }

    /// The first sector of `extent` that a scan of the medium fails to read. It counts nothing.
    pub fn first_unreadable(&self, extent: Extent) -> Option<Lba> {
        self.channel.first_unreadable(&*self.media, self.state(), extent)
    }

    /// Whether `extent` has been written with `data`, and nothing has damaged it since.
    pub fn holds(&self, extent: Extent, data: &[u8]) -> bool {
        let (state, mut stored) = (self.state(), vec![0; data.len()]);
        self.check_transfer(extent) == Ok(Bytes::of(data))
            && self.media.zones().is_none_or(|zones| zones.is_written(state, extent))
            && self.media.damage(state, extent).next().is_none()
            && state.defects(extent).next().is_none()
            && self.media.read(&self.cache, extent, &mut stored).is_ok()
            && stored == data
    }

    /// Whether a read of `extent` is either refused whole, or returns just what the image holds.
    pub fn can_read_in_place(&self, extent: Extent) -> bool {
        self.media.is_identity_mapped()
            && self.channel.is_perfect()
            && self.state().defects(extent).next().is_none()
            && self.media.damage(self.state(), extent).next().is_none()
    }

    /// Tells `visit` where each part of `extent` lies. See [`BlockStore::can_read_in_place`].
    pub fn read_in_place(
        &self,
        extent: Extent,
        visit: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> io::Result<()> {
        self.cache.for_each_source(extent, visit)
    }
}

/// Counting the host's commands. A fault can make these differ from what is stored.
impl BlockStore {
    pub fn count_read(&mut self, size: Bytes) {
        self.counters.reads += 1;
        self.counters.bytes_read += size;
    }

    pub fn count_write(&mut self, size: Bytes) {
        self.counters.writes += 1;
        self.counters.bytes_written += size;
    }

    pub fn count_flush(&mut self) {
        self.counters.flushes += 1;
    }
}

/// Changing sectors.
impl BlockStore {
    /// Stores `data`, or zeroes.
    pub fn write(
        &mut self,
        write: CheckedWrite,
        data: Option<&[u8]>,
        flags: WriteFlags,
    ) -> io::Result<()> {
        self.composites.supersede(write.extent);
        self.write_media(write, data.map_or(WriteData::Zeroes, WriteData::Buffer), flags, false)
    }

    /// The crash search has to copy the data of each write.
    pub fn can_write_in_place(&self) -> bool {
        !self.effects.is_started()
    }

    /// Like [`BlockStore::write`], but `fill` puts the data at the given offset of the image's file.
    pub fn write_in_place(
        &mut self,
        write: CheckedWrite,
        fill: &mut dyn FnMut(&File, Bytes) -> io::Result<()>,
        flags: WriteFlags,
    ) -> io::Result<()> {
        self.composites.supersede(write.extent);
        let content = self.cache.stage_with(write.extent, fill)?;
        self.write_media(write, WriteData::Staged(content), flags, false)
    }

    /// Stores the result of composite operation `id`. Until [`BlockStore::complete`] is called for
    /// it, a power cut brings back the `old` data.
    pub fn write_composite(
        &mut self,
        id: u64,
        write: CheckedWrite,
        (old, new): (Vec<u8>, &[u8]),
        is_metadata: bool,
    ) -> io::Result<()> {
        let flags = WriteFlags { force_unit_access: true, is_metadata };
        self.write_media(write, WriteData::Buffer(new), flags, true)?;
        self.counters.composite_ops += 1;
        self.composites.begin(id, write.extent, old);
        Ok(())
    }

    /// The mechanism has completed command `id`.
    pub fn complete(&mut self, id: u64) {
        self.composites.complete(id);
    }

    pub fn discard(&mut self, extent: Extent) -> io::Result<()> {
        self.composites.supersede(extent);
        let cures = self.cures_for_the_cache(extent)?;
        let durable = !self.write_cache_enabled;
        self.effects.record(|| Effect::Discard { extent, durable });
        self.media.discard(&mut self.cache, extent, durable)?;
        // A translation layer makes no change for sectors that are unmapped already, so the cures
        // need one of their own.
        match durable {
            _ if cures.is_empty() => Ok(()),
            true => self.cache.write_through(cures, &[]),
            false => self.cache.write_back(cures, extent, Bytes(0)),
        }
    }

    /// Carries out a zone command. `decide` checks it, and says which write pointers move.
    ///
    /// Pointers move durably, past the write cache. So a host that resets a zone before flushing
    /// the commit that freed it loses that data in a power cut.
    pub fn move_pointers(
        &mut self,
        decide: impl FnOnce(&mut Zones, &MediumState) -> Result<PointerMoves, Sense>,
    ) -> Result<(), Failure> {
        let writable = self.check_writable();
        let zones = self.media.zones_mut().ok_or(Sense::INVALID_OPCODE)?;
        let moves = writable.and_then(|()| decide(zones, self.cache.state()))?;
        for edit in &moves.edits {
            match *edit {
                Edit::Fill(dropped, _) => self.composites.supersede(dropped),
                Edit::Pointer(_, Sectors(0)) => self.counters.zone_resets += 1,
                _ => {}
            }
        }
        Ok(self.persist(moves.edits, &moves.zones)?)
    }

    /// A failed zone gives up its open-zone resource.
    pub fn fail_zone(&mut self, zone: ZoneIndex, failure: ZoneFailure) -> io::Result<()> {
        if let Some(zones) = self.media.zones_mut() {
            zones.close(zone);
        }
        self.persist(vec![Edit::FailZone(zone, failure)], &[])
    }

    /// Applies `edits` durably, after the cached writes that overlap `footprints`.
    pub fn persist(&mut self, edits: Vec<Edit>, footprints: &[Extent]) -> io::Result<()> {
        if !edits.is_empty() {
            let effect = || Effect::Persist { edits: edits.clone(), footprints: footprints.into() };
            self.effects.record(effect);
        }
        self.cache.write_through(edits, footprints)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.effects.record(|| Effect::Flush);
        self.cache.flush()
    }

    pub fn flush_extent(&mut self, extent: Extent) -> io::Result<()> {
        self.effects.record(|| Effect::FlushExtent(extent));
        self.cache.flush_extent(extent)
    }

    pub fn enable_write_cache(&mut self, enabled: bool) {
        self.write_cache_enabled = enabled;
    }

    fn write_media(
        &mut self,
        write: CheckedWrite,
        data: WriteData<'_>,
        WriteFlags { force_unit_access, is_metadata }: WriteFlags,
        is_composite: bool,
    ) -> io::Result<()> {
        let CheckedWrite { extent, size, mode, .. } = write;
        let durable = force_unit_access || !self.write_cache_enabled;
        let media_write = MediaWrite { extent, size, mode, data, durable, is_metadata };
        let written = self.media.write(&mut self.cache, media_write)?;
        written.damaged.into_iter().for_each(|damaged| self.composites.supersede(damaged));
        self.heal_written(extent, durable)?;
        self.effects.record(|| Effect::Write {
            write,
            footprint: written.footprint,
            data: if let WriteData::Buffer(data) = data { Some(data.to_vec()) } else { None },
            durable,
            is_composite,
        });
        Ok(())
    }

    /// Heals the sectors of the write that was just made, as durably as that write is.
    fn heal_written(&mut self, extent: Extent, durable: bool) -> io::Result<()> {
        if !(durable || self.heals_past_cache || self.channel.is_perfect() || extent.is_empty()) {
            self.cache.keep_wear_with_last_write(extent);
        }
        self.channel.note_write(&mut self.cache, extent);
        match self.cures_for_the_cache(extent)? {
            cures if cures.is_empty() => Ok(()),
            cures if durable => self.cache.write_through(cures, &[]),
            cures => self.cache.heal_with_last_write(cures),
        }
    }

    /// The edits that heal `extent`. With `heals_past_cache` they are made here, and none is left.
    fn cures_for_the_cache(&mut self, extent: Extent) -> io::Result<Vec<Edit>> {
        let cures = self.cache.cures(extent);
        if self.heals_past_cache && !cures.is_empty() {
            return self.persist(cures, &[]).map(|()| Vec::new());
        }
        Ok(cures)
    }
}

/// Time and power.
impl BlockStore {
    /// Queues the mechanical work of the command that was just executed.
    pub fn submit(&mut self, mechanism: &mut Mechanism, id: u64, arrival: Time, work: Work) {
        let Counters { writes: writes_so_far, bytes_written: bytes_written_so_far, .. } =
            self.counters;
        let command = Submission { id, arrival, work, writes_so_far, bytes_written_so_far };
        self.media.submit(mechanism, command);
    }

    pub fn use_idle_time(&mut self, mechanism: &mut Mechanism, now: Time) -> io::Result<()> {
        if self.is_read_only() || self.is_dead() {
            return Ok(());
        }
        self.media.use_idle_time(&mut self.cache, mechanism, now)
    }

    /// `writing` is the command whose data was passing under the heads, if any. With a seed for
    /// `survivors`, a random part of the cache reaches the medium.
    pub fn power_cut(&mut self, writing: Option<u64>, survivors: Option<Seed>) -> io::Result<()> {
        // Every step runs even after a failure, so that no volatile state outlives the cut.
        let lost = self.cache.power_cut(survivors);
        let restarted = self.media.power_cycle(&mut self.cache);
        self.write_cache_enabled = self.config.write_cache;
        lost.and(restarted).and(self.roll_back_composites(writing))
    }

    /// The composite operation that was `writing` is completed by the battery or left destroyed.
    /// The others that had not completed leave their sectors as they were.
    fn roll_back_composites(&mut self, writing: Option<u64>) -> io::Result<()> {
        let interrupted = writing.and_then(|id| self.composites.complete(id));
        let mut fills = Vec::new();
        for (extent, old) in self.composites.take_newest_first() {
            fills.push((extent, self.cache.stage(extent.start, &old)?));
        }
        let destroyed = interrupted.filter(|_| !self.config.battery);
        fills.extend(destroyed.map(|extent| (extent, Content::Destroyed)));
        self.media.roll_back(&mut self.cache, &fills)
    }

    /// Saves everything, the write cache included.
    pub fn shut_down(&mut self) -> io::Result<()> {
        self.flush()?;
        self.cache.checkpoint()
    }
}

/// Watching for the crash search.
impl BlockStore {
    /// Flushes the cache, and from then on keeps old data and records each [`Effect`].
    pub fn start_watch(&mut self) -> io::Result<()> {
        self.flush()?;
        self.cache.keep_old_data(true);
        self.effects.start();
        Ok(())
    }

    pub fn take_effects(&mut self) -> Vec<Effect> {
        self.effects.take()
    }

    pub fn stop_watch(&mut self) {
        self.effects.stop();
    }

    /// No crash state needs the old data any more.
    pub fn release_old_data(&mut self) {
        self.cache.keep_old_data(false);
    }
}
