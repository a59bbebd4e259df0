//! Choosing a file's class, and moving it to another.
//!
//! The file is copied into the other class's region of its row, and one change to the inode then
//! makes that the file. It is an orphan meanwhile, so after a power cut the spare copy is freed.

use smrlab_codes::{Class, SectorLayout};

use super::Filesystem;
use super::blocks::Writer;
use super::contents::blocks_holding;
use super::room::Effect;
use super::stripes::end_of_step;
use crate::block::{BLOCK, BLOCK_BYTES};
use crate::error::{Error, Result};
use crate::format::inode::{Attributes, Ino, Kind};
use crate::format::key::Table;
use crate::format::protection::region;

/// The extended attribute that gives and sets a class.
pub const CLASS_XATTR: &str = "user.smrlab.protect";

/// An immutable file becomes mutable after this many updates.
const MOST_UPDATES: u8 = 16;
/// A larger file (64 MiB) is moved only while nothing else happens.
pub(super) const LARGEST_PROMPT_MOVE: u64 = 16_384;

impl Filesystem {
    /// Rewrites a file in `class`. For a directory, sets the class of what is made in it from now.
    pub fn set_class(&mut self, ino: Ino, class: Class) -> Result<()> {
        let file = self.attributes(ino)?;
        self.check_writable()?;
        if class.is_immutable() && self.codes().of(class).is_none() {
            return Err(Error::Invalid("the drive is too weak for that class's codeword"));
        }
        self.restless.remove(&ino);
        let adopt = |file: &mut Attributes| (file.class, file.updates) = (class, 0);
        if file.kind != Kind::File || file.class == class || file.blocks == 0 {
            return self.update(ino, adopt).map(drop);
        }
        let layout = self.codes().layout(class);
        self.check_growth(layout.sectors_for(file.blocks.min(file.size.div_ceil(BLOCK_BYTES))))?;
        self.free_other_classes(&file)?;
        self.prepare(Effect::Grows)?;
        self.change(|this| this.store.put(Table::Orphan.key(ino.0), &[]))?;
        let moved = self.copy_into(&file, layout).and_then(|()| self.update(ino, adopt));
        self.free_other_classes(moved.as_ref().unwrap_or(&file))?;
        if file.links > 0 {
            self.prepare(Effect::Shrinks)?;
            self.change(|this| this.store.remove(Table::Orphan.key(ino.0)))?;
        }
        moved.map(drop)
    }

    fn copy_into(&mut self, file: &Attributes, new: SectorLayout) -> Result<()> {
        let (ino, old) = (file.ino, self.codes().layout(file.class));
        let mut offset = 0;
        while let Some(bytes) = self.next_data(ino, offset)? {
            let mut rest = blocks_holding(&bytes);
            while !rest.is_empty() {
                // Long reads, so that the head does not seek between the two copies at each step.
                let span = rest.start..rest.end.min(new.stripe(rest.start + 1024).start);
                let read = self.read_blocks(ino, old, span.clone())?;
                let mut blocks = read.as_chunks::<BLOCK>().0.iter().copied().map(Box::new);
                while rest.start < span.end {
                    let count = span.end.min(end_of_step(new, rest.start)) - rest.start;
                    let step = blocks.by_ref().take(count as usize).collect();
                    self.put_blocks(ino, new, rest.start, step, Writer::Filesystem, |_| {})?;
                    rest.start += count;
                }
            }
            offset = bytes.end.next_multiple_of(BLOCK_BYTES);
        }
        for extent in self.extents(ino, region(file.class), usize::MAX)? {
            let blocks = old.blocks_in(&extent.span);
            if extent.data.is_none() && !blocks.is_empty() {
                self.reserve(ino, new, blocks)?;
            }
        }
        Ok(())
    }

    /// Whether a write at `offset` updates an immutable file: it replaces data that is on the
    /// drive, and does not just continue the write before.
    pub(super) fn is_update(&mut self, file: &Attributes, offset: u64) -> Result<bool> {
        if !file.class.is_immutable()
            || offset >= file.size
            || self.written_to == (file.ino, offset)
        {
            return Ok(false);
        }
        let sector = self.codes().layout(file.class).primary(offset / BLOCK_BYTES);
        Ok(self.parts(file.ino, sector..sector + 1)?.iter().any(|part| part.data.is_some()))
    }

    pub(super) fn note_update(&mut self, file: &Attributes) {
        if file.updates.saturating_add(1) >= MOST_UPDATES {
            self.restless.insert(file.ino);
        }
    }

    /// Makes a file mutable if it keeps changing, and has at most `most` blocks.
    pub(super) fn move_if_restless(&mut self, ino: Ino, most: u64) -> Result<()> {
        if !self.restless.contains(&ino) {
            return Ok(());
        }
        let moved = match self.attributes(ino) {
            Ok(file) if file.blocks > most => return Ok(()),
            Ok(file) if file.updates >= MOST_UPDATES => self.set_class(ino, Class::Mutable),
            found => found.map(drop),
        };
        self.restless.remove(&ino);
        match moved {
            Err(Error::NotFound) => Ok(()),
            // It is as safe where it is. Counting afresh keeps the next attempt some way off.
            Err(error)
                if self.stopped.is_none()
                    && (error.is_local() || matches!(error, Error::NoSpace)) =>
            {
                self.update(ino, |file| file.updates = 0).map(drop)
            }
            moved => moved,
        }
    }
}
