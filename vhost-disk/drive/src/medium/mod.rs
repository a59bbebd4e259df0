//! What the sectors hold: the state, the write cache in front of it and the image behind it.

mod cache;
pub(crate) mod state;

use std::io;

use smrlab_units::{Bytes, Extent, Lba, SectorSize};

use crate::image::Image;
use cache::{Cache, Change};
use state::{Content, Edit, Placement, State};

pub(crate) struct Medium {
    /// As a read sees it, with the cache's changes made.
    state: State,
    cache: Cache,
    cache_size: Bytes,
    sector_size: SectorSize,
    image: Image,
    inherited: Option<Image>,
}

impl Medium {
    pub fn new(image: Image, state: State, sector_size: SectorSize, cache_size: Bytes) -> Self {
        Self { state, cache: Cache::default(), cache_size, sector_size, image, inherited: None }
    }

    /// Makes a new medium look like `base`, which is only ever read.
    pub fn inherit(&mut self, base: Image, state: &State) {
        for edit in state.snapshot() {
            self.state.apply(match edit {
                Edit::Fill(run, Content::Stored(at)) => Edit::Fill(run, Content::Inherited(at)),
                other => other,
            });
        }
        self.inherited = Some(base);
    }

    /// Copies in the inherited data, so that the image stands by itself.
    pub fn become_independent(&mut self) -> io::Result<()> {
        let inherited = self.state.snapshot().filter_map(|edit| match edit {
            Edit::Fill(run, Content::Inherited(_)) => Some(run),
            _ => None,
        });
        let most = self.sector_size.sectors_within(Bytes::mib(4));
        let mut buffer = Vec::new();
        for piece in inherited.flat_map(|run| run.chunks(most)).collect::<Vec<_>>() {
            buffer.resize(self.sector_size.bytes_in(piece.length).as_usize(), 0);
            self.read(piece, &mut buffer)?;
            let content = self.store(piece.start, &buffer)?;
            self.state.apply(Edit::Fill(piece, content));
        }
        self.inherited = None;
        Ok(())
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Sectors that hold no data read as zeroes here; whether that is an error is the drive's rule.
    pub fn read(&self, extent: Extent, mut buffer: &mut [u8]) -> io::Result<()> {
        for (run, content) in self.state.contents(extent) {
            let length = self.sector_size.bytes_in(run.length).as_usize();
            let piece = buffer.split_off_mut(..length).ok_or(io::ErrorKind::InvalidInput)?;
            match (content, &self.inherited) {
                (Content::Stored(at), _) => self.image.read(at.slot(run.start), piece)?,
                (Content::Inherited(at), Some(base)) => base.read(at.slot(run.start), piece)?,
                _ => piece.fill(0),
            }
        }
        Ok(())
    }

    /// Puts `data` into the image. It belongs to the drive once an edit fills sectors with it.
    pub fn store(&mut self, start: Lba, data: &[u8]) -> io::Result<Content> {
        if data.chunks(64).all(|chunk| chunk.iter().fold(0, |bits, byte| bits | byte) == 0) {
            return Ok(Content::Zeroes);
        }
        Ok(Content::Stored(Placement::of(start, self.image.store(data)?)))
    }

    /// Makes `edits` in the cache. A full cache writes out its older half.
    pub fn change(&mut self, edits: Vec<Edit>, footprint: Extent, weight: Bytes) -> io::Result<()> {
        self.cache.push(Change::apply(&mut self.state, edits, footprint, weight));
        if self.cache.weight() <= self.cache_size {
            return Ok(());
        }
        let oldest = self.cache.shrink_to(Bytes(self.cache_size.0 / 2));
        self.destage(oldest)
    }

    /// Makes `edits` on the medium, after the cached changes to their `footprint`.
    pub fn change_durably(&mut self, edits: Vec<Edit>, footprint: &[Extent]) -> io::Result<()> {
        let mut changes = self.cache.take_affecting(footprint);
        changes.push(Change::apply(&mut self.state, edits, Extent::default(), Bytes(0)));
        self.destage(changes)
    }

    /// Wear is saved only now and then: losing it merely repeats some draws.
    pub fn wear_down(&mut self, extent: Extent, next: impl Fn(state::Wear) -> state::Wear) {
        let runs: Vec<_> = self.state.wear(extent).collect();
        for (run, wear) in runs {
            self.state.apply(Edit::Wear(run, next(wear)));
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        let all = self.cache.shrink_to(Bytes(0));
        self.destage(all)
    }

    pub fn flush_extent(&mut self, extent: Extent) -> io::Result<()> {
        let changes = self.cache.take_affecting(&[extent]);
        self.destage(changes)
    }

    pub fn lose_cache(&mut self) {
        for change in self.cache.shrink_to(Bytes(0)).iter().rev() {
            change.take_back(&mut self.state);
            self.image.release(&change.edits, false);
        }
    }

    /// Saves the whole state afresh, less what is still in the cache.
    pub fn checkpoint(&mut self) -> io::Result<()> {
        self.cache.changes().rev().for_each(|change| change.take_back(&mut self.state));
        let saved = self.image.rewrite_log(&self.state);
        self.cache.changes().for_each(|change| change.repeat(&mut self.state));
        saved
    }

    fn destage(&mut self, changes: Vec<Change>) -> io::Result<()> {
        for change in changes {
            self.image.log(&change.edits);
            let overwrites =
                change.edits.iter().any(|edit| matches!(edit, Edit::Fill(_, Content::Stored(_))));
            self.image.release(&change.undo, !overwrites);
        }
        if self.image.log_is_full() { self.checkpoint() } else { self.image.commit() }
    }
}
