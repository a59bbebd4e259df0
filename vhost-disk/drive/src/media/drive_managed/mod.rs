//! A drive-managed disk: a translation layer between the host's sectors and shingled platters.
//!
//! The medium of such a drive holds the platters, the NVRAM and the layer's journal, by their
//! physical addresses. Everything here is rebuilt from it at power-on.

mod band_map;
mod fill;
mod geometry;
mod journal;
mod keys;
mod layers;
mod log_layout;
mod platters;
mod streams;
mod table;
#[cfg(test)]
mod tests;

use std::io;

use smrlab_mechanics::{Mechanism, Step, Work};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

pub use fill::CacheFill;
pub(crate) use geometry::BandGeometry;
pub use keys::{Banding, Cleaning};
pub use layers::TranslationName;

use super::{Damage, DamagedRuns, Media, MediaWrite, Submission, Written};
use crate::cache::Cache;
use crate::state::{Content, MediumState};
use crate::{Counters, DriveConfig};
use fill::Share;
use geometry::Surface;
use layers::{Durability, HostWrite, Translation};
use platters::{PendingWork, Piece, PieceSource, Platters};
use streams::Streams;

/// The pause in which a drive goes on with cleaning that it has begun, if `idle_after` is longer.
const RESUME_CLEANING_AFTER: Time = Time::millis(500);

/// The first write that had to wait for cleaning.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cliff {
    /// When it arrived.
    pub at: Time,
    /// What the host had written by then, this write included.
    pub writes: u64,
    pub bytes_written: Bytes,
}

pub(super) struct DriveManaged {
    geometry: BandGeometry,
    surface: Surface,
    layer: Box<dyn Translation>,
    streams: Streams,
    pending: PendingWork,
    /// The old physical places of the sectors that the current command has written.
    replaced: Vec<Piece>,
    /// The current command continues a run of writes.
    is_sequential: bool,
    /// How long after the last command the next step of idle cleaning may start.
    rest: Time,
    /// The sector after the last one that a command named.
    head: Lba,
    cliff: Option<Cliff>,
    /// The fullest that the layer's cache has been.
    peak: Share,
    /// Cleanings, cleaned bytes and stalled writes.
    counters: Counters,
}

impl DriveManaged {
    pub fn power_on(config: &DriveConfig, keys: Banding, cache: &mut Cache) -> io::Result<Self> {
        Self::recover(BandGeometry::new(keys, config), cache)
    }

    fn recover(geometry: BandGeometry, cache: &mut Cache) -> io::Result<Self> {
        let (surface, mut pending) = (geometry.surface(), PendingWork::default());
        let platters = Platters { cache, geometry: &geometry, surface, pending: &mut pending };
        Ok(Self {
            layer: (geometry.keys.translation.layer().power_on)(&platters)?,
            geometry,
            surface,
            streams: Streams::default(),
            pending,
            replaced: Vec::new(),
            is_sequential: false,
            rest: geometry.keys.idle_after,
            head: Lba(0),
            cliff: None,
            peak: Share::default(),
            counters: Counters::default(),
        })
    }

    /// The runs of `sectors` that hold data, each with its physical place.
    fn locate(&self, sectors: Extent) -> impl Iterator<Item = (Extent, Extent)> + use<> {
        self.layer.locate(sectors).into_iter().filter_map(|it| Some((it.sectors, it.place()?)))
    }

    fn write_content(
        &mut self,
        cache: &mut Cache,
        sectors: Extent,
        content: Content,
        is_metadata: bool,
    ) -> io::Result<()> {
        self.replaced = self.layer.locate(sectors);
        let data = Piece { sectors, source: PieceSource::Host(content) };
        let write = HostWrite { data, run: self.streams.follow(sectors), is_metadata };
        self.is_sequential = write.run > sectors.length;
        self.note_peak();
        self.with_layer(cache, |layer, platters| layer.write(platters, write))
    }

    /// Call this before anything that can make the cache emptier.
    fn note_peak(&mut self) {
        self.peak = self.cache_fill().unwrap_or_default().peak;
    }

    /// What the heads do for the current command.
    fn steps_for(&mut self, command: Submission, mechanism: &Mechanism) -> Vec<Step> {
        let PendingWork { mut steps, stalled, is_durable, .. } = self.take_pending();
        let replaced = std::mem::take(&mut self.replaced);
        if stalled {
            self.counters.stalled_writes += 1;
            self.peak = Share::ALL;
            let (writes, bytes_written) = (command.writes_so_far, command.bytes_written_so_far);
            self.cliff.get_or_insert(Cliff { at: command.arrival, writes, bytes_written });
        }
        let (sectors, durable) = match command.work {
            Work::Read { extent, retries, from_medium } => {
                steps.extend(self.read_steps(extent, &self.layer.locate(extent), from_medium));
                steps.extend((retries > Time::ZERO).then_some(Step::Think(retries)));
                (extent, false)
            }
            Work::Write { extent, force_unit_access } => {
                if is_durable || !self.is_sequential {
                    steps.splice(..0, self.read_partial_sectors(extent));
                }
                (extent, force_unit_access)
            }
            // The new data goes elsewhere, so no single pass can read and write.
            Work::Composite { extent, retries } | Work::ReadThenWrite { extent, retries } => {
                let reading = self.read_steps(extent, &replaced, true);
                steps.splice(..0, reading.into_iter().chain([Step::Think(retries)]));
                (extent, true)
            }
            Work::Flush => {
                let closing = self.layer.end_command(Durability::Synchronous { queued_writes: 0 });
                return [Step::Host(Work::Flush)].into_iter().chain(closing).collect();
            }
            work => return [vec![Step::Host(work)], steps].concat(),
        };
        if !matches!(command.work, Work::Read { .. }) {
            steps.extend(self.layer.end_command(match is_durable {
                true => Durability::Synchronous { queued_writes: mechanism.queued_writes() },
                false => Durability::Cached,
            }));
        }
        self.head = sectors.end().min(Lba(self.geometry.capacity.0 - 1));
        for step in &mut steps {
            if let Step::Host(Work::Write { force_unit_access, .. }) = step {
                *force_unit_access = durable;
            }
        }
        steps
    }

    /// Reads the rest of the physical sectors that a write of `sectors` covers only in part.
    fn read_partial_sectors(&self, sectors: Extent) -> Vec<Step> {
        let BandGeometry { physical_sector: Sectors(size), capacity, timing_model, .. } =
            self.geometry;
        let start = Lba(sectors.start.0 - sectors.start.0 % size);
        let end = Lba(sectors.end().0.next_multiple_of(size).min(capacity.0));
        let rests = [Extent::between(start, sectors.start), Extent::between(sectors.end(), end)];
        let rests = rests.into_iter().filter(|rest| !rest.is_empty() && !timing_model.is_first());
        rests.flat_map(|rest| self.read_steps(rest, &self.layer.locate(rest), false)).collect()
    }

    /// Goes on with cleaning that has begun, if the drive has been idle until `now`.
    fn resume_cleaning(&mut self, mechanism: &mut Mechanism, now: Time) {
        let rest = self.geometry.keys.idle_after.min(RESUME_CLEANING_AFTER);
        while mechanism.use_idle_time(rest, now)
            && let Some(steps) = self.layer.take_unfinished_cleaning()
        {
            mechanism.defer(&steps);
        }
    }

    /// Unmapped sectors and data in NVRAM need no heads, so they only cross the bus.
    fn read_steps(&self, sectors: Extent, pieces: &[Piece], from_medium: bool) -> Vec<Step> {
        let places = pieces.iter().filter_map(Piece::place);
        let places = places.filter(|place| self.surface.is_on_platters(place.start));
        let length = sectors.length - places.clone().map(|place| place.length).sum();
        let reads = places.map(|extent| Work::Read { extent, retries: Time::ZERO, from_medium });
        reads.chain((length.0 > 0).then_some(Work::Transfer { length })).map(Step::Host).collect()
    }

    fn take_pending(&mut self) -> PendingWork {
        self.counters.cleanings += self.pending.cleanings;
        self.counters.cleaned_bytes += self.geometry.sector_size.bytes_in(self.pending.cleaned);
        std::mem::take(&mut self.pending)
    }

    fn with_layer<T>(
        &mut self,
        cache: &mut Cache,
        call: impl FnOnce(&mut dyn Translation, &mut Platters<'_>) -> io::Result<T>,
    ) -> io::Result<T> {
        let (geometry, surface, pending) = (&self.geometry, self.surface, &mut self.pending);
        let result = call(&mut *self.layer, &mut Platters { cache, geometry, surface, pending });
        // After a failure of the host's disk, the layer's memory may be ahead of its journal.
        result.or_else(|error| self.power_cycle(cache).and(Err(error)))
    }
}

/// The layer's changes build on each other, so making one durable takes a flush of all.
fn flush_if(durable: bool, cache: &mut Cache) -> io::Result<()> {
    if durable { cache.flush() } else { Ok(()) }
}

impl Media for DriveManaged {
    fn write(&mut self, cache: &mut Cache, write: MediaWrite<'_>) -> io::Result<Written> {
        let content = write.stage(cache)?;
        self.pending.is_durable = write.durable;
        let written = self.write_content(cache, write.extent, content, write.is_metadata);
        written.and(flush_if(write.durable, cache))?;
        Ok(Written { footprint: write.extent, damaged: None })
    }

    fn discard(&mut self, cache: &mut Cache, extent: Extent, durable: bool) -> io::Result<()> {
        self.note_peak();
        let trimmed = self.with_layer(cache, |layer, platters| layer.trim(platters, extent));
        trimmed.and(flush_if(durable, cache))
    }

    fn roll_back(&mut self, cache: &mut Cache, fills: &[(Extent, Content)]) -> io::Result<()> {
        let write = |&(sectors, content)| self.write_content(cache, sectors, content, false);
        let written = fills.iter().try_for_each(write);
        self.pending = PendingWork::default();
        written.and(cache.flush())
    }

    fn read(&self, cache: &Cache, extent: Extent, buffer: &mut [u8]) -> io::Result<()> {
        let offset = |at: Lba| self.geometry.sector_size.bytes_in(at - extent.start).as_usize();
        let buffer = buffer.get_mut(..offset(extent.end())).ok_or(io::ErrorKind::InvalidInput)?;
        buffer.fill(0);
        self.locate(extent).try_for_each(|(run, place)| {
            cache.read(place, &mut buffer[offset(run.start)..offset(run.end())])
        })
    }

    fn zeroing(&self, extent: Extent) -> Vec<(Extent, Content)> {
        self.locate(extent).map(|(_, place)| (place, Content::Blank)).collect()
    }

    fn is_identity_mapped(&self) -> bool {
        false
    }

    fn damage<'a>(&'a self, state: &'a MediumState, extent: Extent) -> DamagedRuns<'a> {
        Box::new(self.locate(extent).flat_map(move |(run, place)| {
            state.destroyed(place).map(move |lost| {
                let start = run.start + (lost.start - place.start);
                (Extent::new(start, lost.length), Damage::Destroyed)
            })
        }))
    }

    /// A translation layer destroys only dead data.
    fn damage_on_map(&self, _run: Extent, _content: Content) -> Option<Extent> {
        None
    }

    fn power_cycle(&mut self, cache: &mut Cache) -> io::Result<()> {
        self.note_peak();
        let recovered = Self::recover(self.geometry, cache)?;
        *self = Self { cliff: self.cliff, peak: self.peak, counters: self.counters, ..recovered };
        Ok(())
    }

    fn submit(&mut self, mechanism: &mut Mechanism, command: Submission) {
        let steps = self.steps_for(command, mechanism);
        mechanism.submit_steps(command.id, command.arrival, &steps);
        self.rest = self.geometry.keys.idle_after;
    }

    fn use_idle_time(
        &mut self,
        cache: &mut Cache,
        mechanism: &mut Mechanism,
        now: Time,
    ) -> io::Result<()> {
        if !self.geometry.timing_model.is_first() {
            self.resume_cleaning(mechanism, now);
        }
        let mut has_cleaned = false;
        while mechanism.use_idle_time(self.rest, now) {
            self.note_peak();
            if !self.with_layer(cache, |layer, platters| layer.clean_when_idle(platters))? {
                break;
            }
            let PendingWork { steps, idle_interval, .. } = self.take_pending();
            mechanism.defer(&steps);
            // The heads start on these passes at once, and rest after them.
            if idle_interval > Time::ZERO {
                mechanism.use_idle_time(self.rest, now);
                self.rest += idle_interval;
            }
            has_cleaned = true;
        }
        // A power cut cannot undo idle cleaning, nor the writes whose data it moved.
        flush_if(has_cleaned, cache)
    }

    fn head_position(&self, _mechanism: &Mechanism) -> Lba {
        self.head
    }

    fn counters(&self) -> Counters {
        let cache_fill = self.cache_fill().unwrap_or_default();
        Counters { table_bytes: self.layer.table().size(), cache_fill, ..self.counters }
    }

    fn cache_fill(&self) -> Option<CacheFill> {
        let fill = self.layer.cache_fill()?;
        Some(CacheFill { peak: self.peak.max(fill.larger_share()), ..fill })
    }

    fn cliff(&self) -> Option<Cliff> {
        self.cliff
    }
}
