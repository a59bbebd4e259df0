//! What the sectors hold: the state, the write cache in front of it and the image behind it.

mod cache;
mod origin;
pub(crate) mod state;

use std::io;

use smrlab_units::{Bytes, Extent, Lba, SectorSize, Seed};

pub(crate) use cache::MIN_CACHED;
pub(crate) use origin::Origin;

use crate::image::{DataFile, Image, Reader};
use cache::{Cache, Change};
use state::{Content, Edit, Placement, State};

pub(crate) struct Medium {
    /// As a read sees it, with the cache's changes made.
    state: State,
    cache: Cache,
    cache_size: Bytes,
    sector_size: SectorSize,
    image: Image,
    ancestors: Vec<Reader>,
}

impl Medium {
    pub fn new(image: Image, state: State, sector_size: SectorSize, cache_size: Bytes) -> Self {
        Self {
            state,
            cache: Cache::default(),
            cache_size,
            sector_size,
            image,
            ancestors: Vec::new(),
        }
    }

    /// Makes a new medium look like `origin`, whose files are only ever read.
    pub fn inherit(&mut self, origin: &Origin) {
        let own = std::mem::replace(&mut self.state, origin.state.clone());
        own.snapshot().for_each(|edit| self.state.apply(edit));
        self.ancestors.clone_from(&origin.files);
    }

    /// The medium as a read sees it. It stays valid while [`Medium::keep_old_data`] is on.
    pub fn origin(&self) -> Origin {
        Origin::new(&self.state, &self.image, self.ancestors.clone())
    }

    pub fn keep_old_data(&mut self, keep: bool) {
        self.image.keeps_old_data = keep;
    }

    /// Copies in the inherited data, so that the image stands by itself.
    pub fn become_independent(&mut self) -> io::Result<()> {
        let inherited = self.state.snapshot().filter_map(|edit| match edit {
            Edit::Fill(run, Content::Inherited(..)) => Some(run),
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
        self.ancestors.clear();
        Ok(())
    }

    pub fn is_independent(&self) -> bool {
        self.ancestors.is_empty()
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// Sectors that hold no data read as zeroes here; whether that is an error is the drive's rule.
    pub fn read(&self, extent: Extent, mut buffer: &mut [u8]) -> io::Result<()> {
        for (run, content) in self.state.contents(extent) {
            let length = self.sector_size.bytes_in(run.length).as_usize();
            let piece = buffer.split_off_mut(..length).ok_or(io::ErrorKind::InvalidInput)?;
            match content {
                Content::Stored(at) => self.image.data.read(at.slot(run.start), piece)?,
                Content::Inherited(ancestor, at) => {
                    self.ancestors[usize::from(ancestor.0)].read(at.slot(run.start), piece)?;
                }
                _ => piece.fill(0),
            }
        }
        Ok(())
    }

    pub fn data(&self) -> &DataFile {
        &self.image.data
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

    /// Loses all of the cache, or with a seed only a part of it.
    pub fn lose_cache(&mut self, seed: Option<Seed>) -> io::Result<()> {
        let kept = seed.map(|seed| self.cache.take_survivors(seed)).unwrap_or_default();
        for change in self.cache.shrink_to(Bytes(0)).iter().rev() {
            change.take_back(&mut self.state);
            self.image.release(&change.edits, false);
        }
        self.destage(kept)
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
