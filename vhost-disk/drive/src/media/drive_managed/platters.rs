//! The medium as a translation layer sees it: every write takes its time, and destroys the tracks
//! that follow it.

use std::io;

use smrlab_mechanics::{Step, Work};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use super::geometry::{BandGeometry, Surface};
use crate::cache::Cache;
use crate::state::{Content, Edit, Placement};

/// Bounds the buffer through which data is moved.
const MAX_COPIED: Bytes = Bytes::mib(4);

/// Some of the host's sectors, and where their data comes from.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub sectors: Extent,
    pub source: PieceSource,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum PieceSource {
    /// The host has just sent it. Its placement is relative to the host's addresses.
    Host(Content),
    /// It lies on the medium, from this physical address on.
    Medium(Lba),
}

impl Piece {
    pub fn on_medium(sectors: Extent, place: Lba) -> Self {
        Self { sectors, source: PieceSource::Medium(place) }
    }

    /// Removes up to `limit` sectors from the front.
    pub fn take(&mut self, limit: Sectors) -> Self {
        let length = limit.min(self.sectors.length);
        let front = Self { sectors: Extent::new(self.sectors.start, length), ..*self };
        self.sectors = Extent::between(front.sectors.end(), self.sectors.end());
        if let PieceSource::Medium(place) = &mut self.source {
            *place += length;
        }
        front
    }

    pub fn place(&self) -> Option<Extent> {
        match self.source {
            PieceSource::Medium(place) => Some(Extent::new(place, self.sectors.length)),
            PieceSource::Host(_) => None,
        }
    }
}

/// What a layer has done that has not yet been submitted to the mechanism.
#[derive(Debug, Default)]
pub(super) struct PendingWork {
    pub steps: Vec<Step>,
    pub cleanings: u64,
    pub cleaned: Sectors,
    /// The host's write had to wait for cleaning.
    pub stalled: bool,
    /// The host's write has to be on the medium before its reply.
    pub is_durable: bool,
    /// How long the layer rests after this step of idle cleaning, counted from its start.
    pub idle_interval: Time,
}

/// Changes reach the image in the order in which they are made, and a power cut may fall between
/// any two of them that were not flushed.
pub(super) struct Platters<'a> {
    pub cache: &'a mut Cache,
    pub geometry: &'a BandGeometry,
    pub surface: Surface,
    pub pending: &'a mut PendingWork,
}

impl Platters<'_> {
    /// Reads the pieces that lie on the medium, and writes all in one pass from `start`.
    pub fn write(&mut self, start: Lba, pieces: &[Piece]) -> io::Result<()> {
        self.write_staged(start, pieces, None)
    }

    /// Like [`Platters::write`], but it first takes the time to write a safety copy at `staging`.
    pub fn write_staged(
        &mut self,
        start: Lba,
        pieces: &[Piece],
        staging: Option<Lba>,
    ) -> io::Result<()> {
        let written = Extent::new(start, pieces.iter().map(|piece| piece.sectors.length).sum());
        let (mut edits, mut changed, mut at) = (Vec::new(), Sectors(0), start);
        for piece in pieces {
            let target = Extent::new(at, piece.sectors.length);
            at = target.end();
            match piece.source {
                // Reading sectors and writing them back leaves them as they are.
                PieceSource::Medium(place) if place == target.start => continue,
                PieceSource::Medium(place) => self.copy(place, target, &mut edits)?,
                PieceSource::Host(content) => {
                    let content = readdressed(content, piece.sectors.start, target.start);
                    edits.push(Edit::Fill(target, content));
                }
            }
            changed += target.length;
        }
        edits.extend(self.damaged_by(written).map(|damage| Edit::Fill(damage, Content::Destroyed)));
        self.add_steps(written, pieces, staging);
        self.change(edits, changed)
    }

    /// Lets the image give up the data at `places`, which nothing refers to any more.
    pub fn discard(&mut self, places: &[Extent]) -> io::Result<()> {
        let held = places.iter().flat_map(|&place| self.cache.state().contents(place));
        let held = held.filter(|&(_, content)| content != Content::Blank);
        let edits = held.map(|(run, _)| Edit::Fill(run, Content::Blank)).collect();
        self.change(edits, Sectors(0))
    }

    /// Keeps the controller busy for `time`.
    pub fn think(&mut self, time: Time) {
        self.pending.steps.push(Step::Think(time));
    }

    pub fn change(&mut self, edits: Vec<Edit>, size: Sectors) -> io::Result<()> {
        if edits.is_empty() {
            return Ok(());
        }
        self.cache.write_back(edits, self.surface.whole(), self.geometry.sector_size.bytes_in(size))
    }

    /// The damage starts one track after the first sector written, and ends `overlap` tracks after
    /// the last.
    fn damaged_by(&self, written: Extent) -> Option<Extent> {
        let start = written.end().max(written.start + self.geometry.track);
        Extent::between(start, written.end() + self.geometry.gap)
            .intersection(Extent::new(Lba(0), self.surface.platters))
    }

    fn copy(&mut self, from: Lba, target: Extent, edits: &mut Vec<Edit>) -> io::Result<()> {
        let size = self.geometry.sector_size;
        let runs: Vec<_> = self.cache.state().contents(Extent::new(from, target.length)).collect();
        let moved = |run: Extent| Extent::new(target.start + (run.start - from), run.length);
        for (run, content) in runs {
            if !matches!(content, Content::Stored(_) | Content::Inherited(..)) {
                edits.push(Edit::Fill(moved(run), content));
                continue;
            }
            for part in run.chunks(size.sectors_within(MAX_COPIED)) {
                let mut data = vec![0; size.bytes_in(part.length).as_usize()];
                self.cache.read(part, &mut data)?;
                edits.push(Edit::Fill(moved(part), self.cache.stage(moved(part).start, &data)?));
            }
        }
        Ok(())
    }

    fn add_steps(&mut self, written: Extent, pieces: &[Piece], staging: Option<Lba>) {
        if !self.surface.is_on_platters(written.start) {
            return self.pending.steps.push(Step::Host(Work::Transfer { length: written.length }));
        }
        let held = pieces.iter().filter_map(Piece::place);
        let (in_place, elsewhere): (Vec<_>, Vec<_>) = held
            .filter(|place| self.surface.is_on_platters(place.start))
            .partition(|place| written.contains(place.start));
        if in_place.is_empty() && elsewhere.is_empty() {
            let work = Work::Write { extent: written, force_unit_access: false };
            return self.pending.steps.push(Step::Host(work));
        }
        // The heads read on across a hole of less than a track.
        let near =
            |a: &Extent, b: &Extent| (a.end()..a.end() + self.geometry.track).contains(&b.start);
        let passes = in_place.chunk_by(|_, _| true).chain(elsewhere.chunk_by(near));
        let span = |pass: &[Extent]| Some(Extent::between(pass.first()?.start, pass.last()?.end()));
        let steps = &mut self.pending.steps;
        steps.extend(passes.filter_map(span).map(Step::Read));
        steps.extend(staging.map(|place| Step::Write(Extent::new(place, written.length))));
        steps.push(Step::Write(written));
        self.pending.cleanings += 1;
        self.pending.cleaned += written.length;
    }
}

/// The content that puts the data of the run at `from` into the run at `to`.
fn readdressed(content: Content, from: Lba, to: Lba) -> Content {
    match content {
        Content::Stored(at) => Content::Stored(Placement::of(to, at.slot(from))),
        Content::Inherited(file, at) => Content::Inherited(file, Placement::of(to, at.slot(from))),
        other => other,
    }
}
