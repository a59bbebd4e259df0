//! Gives waiting pages a place on the drive, and writes them there.

use std::ops::RangeInclusive;

use smrlab_codes::{Class, Code};

use super::Filesystem;
use super::classes::LARGEST_PROMPT_MOVE;
use super::parity::{Effort, groups_of};
use crate::block::{BLOCK, Run};
use crate::error::Result;
use crate::format::extent::{Data, Extent, LONGEST_EXTENT};
use crate::format::inode::Ino;
use crate::format::protection::class_at;
use crate::space::Want;

/// Bounds the copy that joins pages into one write: 1 MiB.
const LARGEST_WRITE: u64 = 256;
/// After this many refusals the fault is taken to be the drive's, and not one place's.
const MOST_REFUSALS: u32 = 8;

/// Consecutive pages of one file, bound for one log.
#[derive(Debug, Clone, Copy)]
struct Piece {
    ino: Ino,
    first: u64,
    blocks: u64,
    moved_from: Option<u8>,
    log: u8,
}

impl Piece {
    /// A short stripe or group leaves a gap in the row, which must not part it on the drive.
    fn belongs_with(&self, next: &Self) -> bool {
        (self.ino, self.moved_from) == (next.ino, next.moved_from)
            && class_at(self.first) != Class::None
            && next.first - self.first < self.blocks + Code::MAX_LENGTH
    }
}

/// A piece of at most one extent, and the block at which it goes.
type Placed = (Piece, u64);

impl Filesystem {
    /// Says that a writer has closed the file. The thesis's allocators place it at that moment.
    pub fn finish_writing(&mut self, ino: Ino) -> Result<()> {
        self.check_running()?;
        self.move_if_restless(ino, LARGEST_PROMPT_MOVE)?;
        self.encode(groups_of(ino), Effort::Memory)?;
        if self.space.gathers() { Ok(()) } else { self.write_back(ino..=ino) }
    }

    pub(super) fn write_back_all(&mut self) -> Result<()> {
        self.write_back(Ino(0)..=Ino(u64::MAX))
    }

    pub(super) fn write_back(&mut self, files: RangeInclusive<Ino>) -> Result<()> {
        self.or_stop(|this| {
            let mut refusals = 0;
            loop {
                let pieces = this.pieces(&files)?;
                if pieces.is_empty() {
                    return Ok(());
                }
                let placed = this.place(&pieces)?;
                this.write_placed(&placed, &mut refusals)?;
                this.space.save(&mut this.store)?;
            }
        })
    }

    /// Log by log, and within each by file, so that what was made together lies together.
    fn pieces(&mut self, files: &RangeInclusive<Ino>) -> Result<Vec<Piece>> {
        let mut pieces: Vec<Piece> = Vec::new();
        for (&(ino, index), page) in
            self.pages.range((*files.start(), 0)..=(*files.end(), u64::MAX))
        {
            match pieces.last_mut() {
                Some(last)
                    if (last.ino, last.first + last.blocks, last.moved_from)
                        == (ino, index, page.moved_from) =>
                {
                    last.blocks += 1;
                }
                _ => pieces.push(Piece {
                    ino,
                    first: index,
                    blocks: 1,
                    moved_from: page.moved_from,
                    log: 0,
                }),
            }
        }
        for piece in &mut pieces {
            piece.log = match piece.moved_from {
                Some(log) => self.logs.for_moved(log),
                None => {
                    let file = self.inode(piece.ino)?;
                    self.logs.for_new(&file)
                }
            };
        }
        pieces.sort_by_key(|piece| piece.log);
        Ok(pieces)
    }

    fn place(&mut self, pieces: &[Piece]) -> Result<Vec<Placed>> {
        let mut placed = Vec::new();
        let mut promised = self.promised();
        for of_one_log in pieces.chunk_by(|one, next| one.log == next.log) {
            let mut batch = of_one_log.iter().map(|piece| piece.blocks).sum();
            for together in of_one_log.chunk_by(Piece::belongs_with) {
                let mut blocks = together.iter().map(|piece| piece.blocks).sum();
                let mut run = Run::new(0, 0);
                for mut rest in together.iter().copied() {
                    while rest.blocks > 0 {
                        if run.blocks == 0 {
                            // What the cleaner counts on gaining, its own writes must not waste.
                            let kept = if rest.moved_from.is_some() {
                                self.space.usable()
                            } else {
                                promised
                            };
                            let want = Want { blocks, batch, log: rest.log, promised: kept };
                            run = self.space.place(self.store.disk(), want)?;
                            (blocks, batch) = (blocks - run.blocks, batch - run.blocks);
                            promised -= run.blocks;
                        }
                        let count = LONGEST_EXTENT.min(run.blocks).min(rest.blocks);
                        placed.push((Piece { blocks: count, ..rest }, run.start));
                        (rest.first, rest.blocks) = (rest.first + count, rest.blocks - count);
                        run = Run::between(run.start + count, run.end());
                    }
                }
            }
        }
        Ok(placed)
    }

    /// If the drive refuses a place, the pages from there on are left waiting for another.
    fn write_placed(&mut self, mut placed: &[Placed], refusals: &mut u32) -> Result<()> {
        let mut bytes = Vec::new();
        while let Some(&(_, start)) = placed.first() {
            let (mut run, mut count) = (Run::new(start, 0), 0);
            bytes.clear();
            while let Some(&(piece, start)) = placed.get(count) {
                let fits = run.blocks + piece.blocks <= LARGEST_WRITE;
                if count > 0 && !(fits && self.store.disk().continues(run, start)) {
                    break;
                }
                let pages =
                    self.pages.range((piece.ino, piece.first)..).take(piece.blocks as usize);
                pages.for_each(|(_, page)| bytes.extend_from_slice(&page.data[..]));
                (run.blocks, count) = (run.blocks + piece.blocks, count + 1);
            }
            if let Err(error) = self.store.disk().write(run.start, &bytes) {
                *refusals += 1;
                if !error.is_local() || *refusals == MOST_REFUSALS {
                    return Err(error);
                }
                for &(piece, start) in placed {
                    self.space.free(Run::new(start, piece.blocks))?;
                }
                return self.space.write_failed(self.store.disk(), run);
            }
            debug_assert_eq!(bytes.len(), run.blocks as usize * BLOCK);
            for &(piece, start) in &placed[..count] {
                self.record(piece, start)?;
            }
            placed = &placed[count..];
        }
        Ok(())
    }

    /// Replaces pages that have been written by their extent.
    fn record(&mut self, piece: Piece, start: u64) -> Result<()> {
        let span = piece.first..piece.first + piece.blocks;
        let mut checksums = Vec::new();
        for (index, block) in span.clone().zip(start..) {
            let page = self.pages.remove(&(piece.ino, index)).expect("a piece is made of pages");
            checksums.push(crc32c::crc32c(&page.data[..]));
            match piece.moved_from {
                None => self.cache.put(block, page.data),
                Some(_) => self.cache.pop(&block),
            };
        }
        self.uncommitted_blocks += piece.blocks;
        self.statistics.data_blocks += Run::from(self.codes().blocks_in(&span)).blocks;
        if piece.moved_from.is_some() {
            self.statistics.cleaned_blocks += piece.blocks;
        }
        self.attach(
            piece.ino,
            &Extent { span, data: Some(Data { start, log: piece.log, checksums }) },
        )
    }
}
