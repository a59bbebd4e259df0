//! A drive-managed disk: a translation layer between the host's sectors and shingled platters.
//!
//! The medium of such a drive holds the platters, the NVRAM and the layer's journal, by their own
//! addresses. Everything here is rebuilt from it at power-on.

mod floor_plan;
mod homes;
mod hooks;
mod journal;
mod keys;
mod layers;
mod platters;
mod shape;
mod streams;
mod table;
#[cfg(test)]
mod tests;

use std::io;

use smrlab_mechanics::{Mechanism, Step, Work};
use smrlab_units::{Bytes, Extent, Lba, Time};

pub use keys::{Banding, Cleaning};
pub use layers::TranslationName;
pub(crate) use shape::Shape;

use crate::Counters;
use crate::medium::Medium;
use crate::medium::state::Content;
use layers::{Translation, Write};
use platters::{Effort, Piece, Platters, Source};
use shape::Surface;
use streams::Streams;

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

pub(crate) struct Managed {
    shape: Shape,
    surface: Surface,
    layer: Box<dyn Translation>,
    streams: Streams,
    effort: Effort,
    /// Where the sectors lay that the command in hand has replaced.
    replaced: Vec<Piece>,
    /// The host's hint for the command in hand.
    pub metadata: bool,
    /// The sector after the last that a command named.
    pub head: Lba,
    pub cliff: Option<Cliff>,
}

impl Managed {
    pub fn power_on(shape: Shape, medium: &mut Medium) -> io::Result<Self> {
        let (surface, mut effort) = (shape.surface(), Effort::default());
        let platters = Platters { medium, shape: &shape, surface, effort: &mut effort };
        Ok(Self {
            layer: (shape.keys.translation.layer().power_on)(&platters)?,
            shape,
            surface,
            streams: Streams::default(),
            effort,
            replaced: Vec::new(),
            metadata: false,
            head: Lba(0),
            cliff: None,
        })
    }

    /// Forgets all that is not on the medium.
    pub fn recover(&mut self, medium: &mut Medium) -> io::Result<()> {
        *self = Self { cliff: self.cliff, ..Self::power_on(self.shape, medium)? };
        Ok(())
    }

    /// The runs of `sectors` that hold data, each with its place on the medium.
    pub fn locate(&self, sectors: Extent) -> impl Iterator<Item = (Extent, Extent)> + use<> {
        self.layer.locate(sectors).into_iter().filter_map(|it| Some((it.sectors, it.place()?)))
    }

    pub fn read(&self, medium: &Medium, sectors: Extent, buffer: &mut [u8]) -> io::Result<()> {
        let bytes_to = |at: Lba| self.shape.sector_size.bytes_in(at - sectors.start).as_usize();
        let buffer =
            buffer.get_mut(..bytes_to(sectors.end())).ok_or(io::ErrorKind::InvalidInput)?;
        buffer.fill(0);
        self.locate(sectors).try_for_each(|(run, place)| {
            medium.read(place, &mut buffer[bytes_to(run.start)..bytes_to(run.end())])
        })
    }

    /// The runs of `sectors` whose places are corrupt.
    pub fn unreadable(&self, medium: &Medium, sectors: Extent) -> Vec<Extent> {
        let lost = self.locate(sectors).flat_map(|(run, place)| {
            let lost = medium.state().unreadable(place, Extent::default());
            lost.map(move |(it, _)| Extent::new(run.start + (it.start - place.start), it.length))
        });
        lost.collect()
    }

    pub fn write(&mut self, medium: &mut Medium, sectors: Extent, data: Content) -> io::Result<()> {
        self.replaced = self.layer.locate(sectors);
        let data = Piece { sectors, source: Source::Sent(data) };
        let write = Write { data, run: self.streams.follow(sectors), metadata: self.metadata };
        self.work(medium, |layer, platters| layer.write(platters, write))
    }

    /// Writes that a power cut stands for, and that take no time.
    pub fn restore(&mut self, medium: &mut Medium, fills: &[(Extent, Content)]) -> io::Result<()> {
        let done = fills.iter().try_for_each(|&(sectors, data)| self.write(medium, sectors, data));
        self.effort = Effort::default();
        done
    }

    pub fn trim(&mut self, medium: &mut Medium, sectors: Extent) -> io::Result<()> {
        self.work(medium, |layer, platters| layer.trim(platters, sectors))
    }

    /// Cleans in the pause that ends at `now`, if there was one.
    pub fn use_pause(
        &mut self,
        medium: &mut Medium,
        mechanism: &mut Mechanism,
        counters: &mut Counters,
        now: Time,
    ) -> io::Result<()> {
        let mut cleaned = false;
        while mechanism.use_idle_time(self.shape.keys.idle_after, now)
            && self.work(medium, |layer, platters| layer.tidy(platters))?
        {
            mechanism.defer(&self.settle(counters).steps);
            cleaned = true;
        }
        // A power cut cannot take back a pause's cleaning, nor the writes that it built on.
        if cleaned { medium.flush() } else { Ok(()) }
    }

    /// What the heads do for the command in hand, which asks for `work` on the host's sectors.
    pub fn steps_for(&mut self, work: Work, counters: &mut Counters, now: Time) -> Vec<Step> {
        let Effort { mut steps, stalled, .. } = self.settle(counters);
        let replaced = std::mem::take(&mut self.replaced);
        if stalled {
            counters.stalled_writes += 1;
            let (writes, bytes_written) = (counters.writes, counters.bytes_written);
            self.cliff.get_or_insert(Cliff { at: now, writes, bytes_written });
        }
        let (sectors, forced) = match work {
            Work::Read { extent, retries, from_medium } => {
                steps.extend(self.reading(extent, &self.layer.locate(extent), from_medium));
                steps.extend((retries > Time::ZERO).then_some(Step::Think(retries)));
                (extent, false)
            }
            Work::Write { extent, force_unit_access } => (extent, force_unit_access),
            // The new data goes elsewhere, so no single pass can read and write.
            Work::Composite { extent, retries } | Work::ReadThenWrite { extent, retries } => {
                let reading = self.reading(extent, &replaced, true);
                steps.splice(..0, reading.into_iter().chain([Step::Think(retries)]));
                (extent, true)
            }
            _ => return [vec![Step::Host(work)], steps].concat(),
        };
        self.head = sectors.end().min(Lba(self.shape.capacity.0 - 1));
        for step in &mut steps {
            if let Step::Host(Work::Write { force_unit_access, .. }) = step {
                *force_unit_access = forced;
            }
        }
        steps
    }

    pub fn table_size(&self) -> Bytes {
        self.layer.table().size()
    }

    /// Zeroes and data in NVRAM only cross the bus.
    fn reading(&self, sectors: Extent, pieces: &[Piece], from_medium: bool) -> Vec<Step> {
        let places = pieces.iter().filter_map(Piece::place);
        let places = places.filter(|place| self.surface.is_on_platters(place.start));
        let length = sectors.length - places.clone().map(|place| place.length).sum();
        let reads = places.map(|extent| Work::Read { extent, retries: Time::ZERO, from_medium });
        reads.chain((length.0 > 0).then_some(Work::Transfer { length })).map(Step::Host).collect()
    }

    fn settle(&mut self, counters: &mut Counters) -> Effort {
        counters.cleanings += self.effort.cleanings;
        counters.cleaned_bytes += self.shape.sector_size.bytes_in(self.effort.cleaned);
        std::mem::take(&mut self.effort)
    }

    fn work<T>(
        &mut self,
        medium: &mut Medium,
        job: impl FnOnce(&mut dyn Translation, &mut Platters<'_>) -> io::Result<T>,
    ) -> io::Result<T> {
        let (shape, surface, effort) = (&self.shape, self.surface, &mut self.effort);
        let done = job(&mut *self.layer, &mut Platters { medium, shape, surface, effort });
        // After a failure of the host's disk, the layer's memory may be ahead of its journal.
        done.or_else(|error| self.recover(medium).and(Err(error)))
    }
}
