//! The medium as a translation layer sees it: every write takes its time, and destroys the tracks
//! that follow it.

use std::io;

use smrlab_mechanics::{Step, Work};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use super::shape::{Shape, Surface};
use crate::medium::Medium;
use crate::medium::state::{Content, Edit, Placement};

/// Bounds the buffer through which data is moved.
const MAX_COPIED: Bytes = Bytes::mib(4);

/// Some of the host's sectors, and where their data comes from.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub sectors: Extent,
    pub source: Source,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Source {
    /// In the controller. A placement is that of the host's addresses.
    Sent(Content),
    /// On the medium, from this place on.
    Held(Lba),
}

impl Piece {
    pub fn held(sectors: Extent, place: Lba) -> Self {
        Self { sectors, source: Source::Held(place) }
    }

    /// Removes up to `most` sectors from the front.
    pub fn take(&mut self, most: Sectors) -> Self {
        let length = most.min(self.sectors.length);
        let front = Self { sectors: Extent::new(self.sectors.start, length), ..*self };
        self.sectors = Extent::between(front.sectors.end(), self.sectors.end());
        if let Source::Held(place) = &mut self.source {
            *place += length;
        }
        front
    }

    pub fn place(&self) -> Option<Extent> {
        match self.source {
            Source::Held(place) => Some(Extent::new(place, self.sectors.length)),
            Source::Sent(_) => None,
        }
    }
}

/// What a layer has done since the mechanism was last told.
#[derive(Debug, Default)]
pub(super) struct Effort {
    pub steps: Vec<Step>,
    pub cleanings: u64,
    pub cleaned: Sectors,
    /// The host's write had to wait until room was made for it.
    pub stalled: bool,
}

/// Changes reach the image in the order in which they are made, and a power cut may fall between
/// any two of them that were not flushed.
pub(super) struct Platters<'a> {
    pub medium: &'a mut Medium,
    pub shape: &'a Shape,
    pub surface: Surface,
    pub effort: &'a mut Effort,
}

impl Platters<'_> {
    /// Reads the pieces that are held, and writes all in one pass from `start`.
    pub fn write(&mut self, start: Lba, pieces: &[Piece]) -> io::Result<()> {
        self.write_staged(start, pieces, None)
    }

    /// [`Platters::write`], which takes the time to write a safety copy at `staging` first.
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
                Source::Held(place) if place == target.start => continue,
                Source::Held(place) => self.copy(place, target, &mut edits)?,
                Source::Sent(content) => {
                    let content = readdressed(content, piece.sectors.start, target.start);
                    edits.push(Edit::Fill(target, content));
                }
            }
            changed += target.length;
        }
        edits.extend(self.damaged_by(written).map(|damage| Edit::Fill(damage, Content::Corrupt)));
        self.take_time(written, pieces, staging);
        self.change(edits, changed)
    }

    /// Lets the image give up the data at `places`, which nothing refers to any more.
    pub fn discard(&mut self, places: &[Extent]) -> io::Result<()> {
        let held = places.iter().flat_map(|&place| self.medium.state().contents(place));
        let held = held.filter(|&(_, content)| content != Content::Blank);
        let edits = held.map(|(run, _)| Edit::Fill(run, Content::Blank)).collect();
        self.change(edits, Sectors(0))
    }

    pub fn think(&mut self, time: Time) {
        self.effort.steps.push(Step::Think(time));
    }

    pub fn change(&mut self, edits: Vec<Edit>, weight: Sectors) -> io::Result<()> {
        if edits.is_empty() {
            return Ok(());
        }
        self.medium.change(edits, self.surface.whole(), self.shape.sector_size.bytes_in(weight))
    }

    /// From below the first sector written to `overlap` tracks below the last.
    fn damaged_by(&self, written: Extent) -> Option<Extent> {
        let start = written.end().max(written.start + self.shape.track);
        Extent::between(start, written.end() + self.shape.gap)
            .intersection(Extent::new(Lba(0), self.surface.platters))
    }

    fn copy(&mut self, from: Lba, target: Extent, edits: &mut Vec<Edit>) -> io::Result<()> {
        let size = self.shape.sector_size;
        let runs: Vec<_> = self.medium.state().contents(Extent::new(from, target.length)).collect();
        let moved = |run: Extent| Extent::new(target.start + (run.start - from), run.length);
        for (run, content) in runs {
            if !matches!(content, Content::Stored(_) | Content::Inherited(..)) {
                edits.push(Edit::Fill(moved(run), content));
                continue;
            }
            for part in run.chunks(size.sectors_within(MAX_COPIED)) {
                let mut data = vec![0; size.bytes_in(part.length).as_usize()];
                self.medium.read(part, &mut data)?;
                edits.push(Edit::Fill(moved(part), self.medium.store(moved(part).start, &data)?));
            }
        }
        Ok(())
    }

    fn take_time(&mut self, written: Extent, pieces: &[Piece], staging: Option<Lba>) {
        if !self.surface.is_on_platters(written.start) {
            return self.effort.steps.push(Step::Host(Work::Transfer { length: written.length }));
        }
        let held = pieces.iter().filter_map(Piece::place);
        let (in_place, elsewhere): (Vec<_>, Vec<_>) = held
            .filter(|place| self.surface.is_on_platters(place.start))
            .partition(|place| written.contains(place.start));
        if in_place.is_empty() && elsewhere.is_empty() {
            let work = Work::Write { extent: written, force_unit_access: false };
            return self.effort.steps.push(Step::Host(work));
        }
        // The heads read on across a hole of less than a track.
        let near =
            |a: &Extent, b: &Extent| (a.end()..a.end() + self.shape.track).contains(&b.start);
        let passes = in_place.chunk_by(|_, _| true).chain(elsewhere.chunk_by(near));
        let span = |pass: &[Extent]| Some(Extent::between(pass.first()?.start, pass.last()?.end()));
        let steps = &mut self.effort.steps;
        steps.extend(passes.filter_map(span).map(Step::Read));
        steps.extend(staging.map(|place| Step::Write(Extent::new(place, written.length))));
        steps.push(Step::Write(written));
        self.effort.cleanings += 1;
        self.effort.cleaned += written.length;
    }
}

/// The same data, as the content of `to` instead of `from`.
fn readdressed(content: Content, from: Lba, to: Lba) -> Content {
    match content {
        Content::Stored(at) => Content::Stored(Placement::of(to, at.slot(from))),
        Content::Inherited(file, at) => Content::Inherited(file, Placement::of(to, at.slot(from))),
        other => other,
    }
}
