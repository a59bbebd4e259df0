//! Gives dirty pages a log and a place on the drive, and writes them there.

use std::ops::{Range, RangeInclusive};

use smrlab_codes::{Class, Code};

use super::log_chooser::{Choice, LogChooser};
use super::page_cache::PageCache;
use super::pages::{Pages, Part};
use super::{extents, whole_blocks};
use crate::block::{BLOCK, Run};
use crate::error::Result;
use crate::format::extent::{Data, Extent, MAX_EXTENT};
use crate::format::history::History;
use crate::format::inode::Ino;
use crate::format::lanes::{Lane, has_lanes, in_main_lane};
use crate::format::protection::{Codes, class_at};
use crate::space::{Pending, PlacementRequest, Space};
use crate::store::{Editor, Tree};

/// Bounds the buffer that joins pages into one write, to 1 MiB.
const MAX_WRITE: u64 = 256;
/// After this many refused writes, the fault is taken to be the whole drive's and not one place's.
const MAX_REFUSALS: u32 = 8;

/// Counts the blocks that writeback has sent to the drive.
#[derive(Debug, Clone, Copy, Default)]
pub struct Written {
    /// All of them, redundancy included.
    pub all_blocks: u64,
    /// Those that hold file data.
    pub data_blocks: u64,
    /// Those that the cleaner moved, redundancy included.
    pub cleaned_blocks: u64,
}

/// Consecutive dirty pages of one file that go to one log.
#[derive(Debug, Clone, Copy)]
struct Piece {
    ino: Ino,
    first: u64,
    blocks: u64,
    moved_from: Option<u8>,
    log: u8,
    history: Option<History>,
}

impl Piece {
    fn span(&self) -> Range<u64> {
        self.first..self.first + self.blocks
    }

    /// A short stripe or group leaves a gap in the sector numbers, but its pieces must still be
    /// adjacent on the drive.
    fn belongs_with(&self, next: &Self) -> bool {
        (self.ino, self.moved_from) == (next.ino, next.moved_from)
            && class_at(self.first) != Class::None
            && in_main_lane(&next.span()).start < in_main_lane(&self.span()).end + Code::MAX_LENGTH
    }

    /// Lanes go stripe by stripe. The main lane is last, because its piece may run on into the next.
    fn order(&self, codes: &Codes) -> (Ino, u64, bool) {
        if !has_lanes(codes.layout_at(self.first)) {
            return (self.ino, self.first, true);
        }
        let lane = Lane::of(self.first);
        (self.ino, lane.main().first(), lane.index == 0)
    }

    /// Whether `next` starts with the tail sector of the lane that this piece ends in.
    fn is_followed_by_tail(&self, next: &Self, codes: &Codes) -> bool {
        (self.ino, self.moved_from) == (next.ino, next.moved_from)
            && has_lanes(codes.layout_at(self.first))
            && Lane::of(self.span().end - 1).tail() == next.first
    }
}

/// A piece that fits one extent, and the block at which it goes.
type Placed = (Piece, u64);

#[derive(Default)]
pub struct Writeback {
    written: Written,
}

impl Writeback {
    pub fn written(&self) -> Written {
        self.written
    }

    /// Writes all the dirty pages of `files`. Where the drive refuses a write, it tries elsewhere.
    pub fn run(
        &mut self,
        cache: &mut PageCache,
        logs: &mut LogChooser,
        editor: &mut Editor,
        space: &mut Space,
        files: RangeInclusive<Ino>,
        parity_blocks: u64,
    ) -> Result<()> {
        let mut refusals = 0;
        loop {
            let pieces = Self::pieces(cache, logs, editor, &files)?;
            if pieces.is_empty() {
                return Ok(());
            }
            let pending = Pending { dirty_pages: cache.dirty_count(), parity_blocks };
            let placed = place(editor, space, &pieces, pending)?;
            self.write_placed(cache, editor, space, &placed, &mut refusals)?;
            space.save(editor)?;
        }
    }

    /// Returns the pieces in order of log and then of file, so that files that were created
    /// together are stored together.
    fn pieces(
        cache: &PageCache,
        logs: &mut LogChooser,
        editor: &mut Editor,
        files: &RangeInclusive<Ino>,
    ) -> Result<Vec<Piece>> {
        let mut pieces: Vec<Piece> = Vec::new();
        for (ino, Part { span, label: moved_from, .. }) in cache.dirty_of(files) {
            let (first, blocks) = (span.start, span.end - span.start);
            match pieces.last_mut() {
                Some(last)
                    if (last.ino, last.span().end, last.moved_from) == (ino, first, moved_from) =>
                {
                    last.blocks += blocks;
                }
                _ => pieces.push(Piece { ino, first, blocks, moved_from, log: 0, history: None }),
            }
        }
        let codes = editor.superblock().codes;
        pieces.sort_by_key(|piece| piece.order(&codes));
        for mut rest in std::mem::take(&mut pieces) {
            while rest.blocks > 0 {
                let Choice { blocks, log, history } = match pieces.last() {
                    // A new tail sector has no history, but must go to the log of its blocks.
                    Some(last) if last.is_followed_by_tail(&rest, &codes) => {
                        Choice { blocks: 1, log: last.log, history: last.history }
                    }
                    _ => logs.choose(editor, rest.ino, rest.span(), rest.moved_from)?,
                };
                pieces.push(Piece { blocks, log, history, ..rest });
                (rest.first, rest.blocks) = (rest.first + blocks, rest.blocks - blocks);
            }
        }
        pieces.sort_by_key(|piece| piece.log);
        Ok(pieces)
    }

    /// If the drive refuses a write, the pages from there on stay dirty and are placed again.
    fn write_placed(
        &mut self,
        cache: &mut PageCache,
        editor: &mut Editor,
        space: &mut Space,
        mut placed: &[Placed],
        refusals: &mut u32,
    ) -> Result<()> {
        let mut buffer = Vec::new();
        while let Some(&(_, start)) = placed.first() {
            let (mut run, mut count) = (Run::new(start, 0), 0);
            while let Some(&(piece, start)) = placed.get(count) {
                let fits = run.blocks + piece.blocks <= MAX_WRITE;
                if count > 0 && !(fits && editor.disk().continues(run, start)) {
                    break;
                }
                (run.blocks, count) = (run.blocks + piece.blocks, count + 1);
            }
            if let Err(error) = send(cache, editor, run, &placed[..count], &mut buffer) {
                *refusals += 1;
                if !error.is_local() || *refusals == MAX_REFUSALS {
                    return Err(error);
                }
                tracing::warn!(%run, %error, "a write of file data failed; trying another place");
                let unwritten = placed.iter().map(|&(piece, start)| Run::new(start, piece.blocks));
                return space.write_failed(editor.disk(), run, unwritten);
            }
            for &(piece, start) in &placed[..count] {
                self.record(cache, editor, piece, start)?;
            }
            placed = &placed[count..];
        }
        Ok(())
    }

    /// Replaces the dirty pages of a piece that has been written by an extent.
    fn record(
        &mut self,
        cache: &mut PageCache,
        editor: &mut Editor,
        piece: Piece,
        start: u64,
    ) -> Result<()> {
        let (span, mut checksums) = (piece.span(), Vec::new());
        let has_lanes = has_lanes(editor.superblock().codes.layout_at(piece.first));
        while let Some((first, pages, _)) = cache.take_dirty(piece.ino, piece.span()) {
            checksums.extend(pages.contents().iter().map(|page| crc32c::crc32c(&page[..])));
            let block = start + (first - piece.first);
            // What the cleaner moved is unlikely to be read soon, so it is not cached.
            match (piece.moved_from, pages) {
                (None, Pages::Data(sectors)) if has_lanes => {
                    whole_blocks::cache_written(cache, piece.ino, first, block, sectors);
                }
                (None, pages) => cache.clean.insert(block, pages),
                (Some(_), pages) => cache.clean.remove(block..block + pages.count()),
            }
        }
        self.written.all_blocks += piece.blocks;
        self.written.data_blocks += Run::from(editor.superblock().codes.blocks_in(&span)).blocks;
        if piece.moved_from.is_some() {
            self.written.cleaned_blocks += piece.blocks;
        }
        let data = Some(Data { start, log: piece.log, checksums, history: piece.history });
        extents::insert(editor, piece.ino, &Extent { span, data })
    }
}

/// Writes the dirty pages of `pieces` to `run`, with one command.
fn send(
    cache: &PageCache,
    tree: &mut Tree,
    run: Run,
    pieces: &[Placed],
    buffer: &mut Vec<u8>,
) -> Result<()> {
    if tree.superblock().is_dataless {
        return tree.disk().write_dataless(run);
    }
    buffer.clear();
    let parts = pieces.iter().flat_map(|(piece, _)| cache.dirty_in(piece.ino, piece.span()));
    parts.flat_map(|part| part.contents).for_each(|page| buffer.extend_from_slice(&page[..]));
    assert_eq!(buffer.len(), run.blocks as usize * BLOCK, "a piece is made of dirty pages");
    tree.disk().write(run.start, buffer)
}

/// Allocates places for `pieces`, and cuts them to fit those places and the size of an extent.
fn place(
    tree: &mut Tree,
    space: &mut Space,
    pieces: &[Piece],
    pending: Pending,
) -> Result<Vec<Placed>> {
    let mut placed = Vec::new();
    let now = tree.superblock().history_clock.now;
    let mut still_promised = space.budget(tree, pending).promised();
    for of_one_log in pieces.chunk_by(|one, next| one.log == next.log) {
        let mut batch = of_one_log.iter().map(|piece| piece.blocks).sum();
        for adjacent in of_one_log.chunk_by(Piece::belongs_with) {
            let mut blocks = adjacent.iter().map(|piece| piece.blocks).sum();
            let mut run = Run::new(0, 0);
            for mut rest in adjacent.iter().copied() {
                while rest.blocks > 0 {
                    if run.blocks == 0 {
                        // The cleaner's own writes must not waste the space that it means to gain,
                        // so for them all usable space counts as promised.
                        let promised = match rest.moved_from {
                            Some(_) => space.area().usable(),
                            None => still_promised,
                        };
                        let request =
                            PlacementRequest { blocks, batch, log: rest.log, promised, now };
                        run = space.place(tree.disk(), request)?;
                        (blocks, batch) = (blocks - run.blocks, batch - run.blocks);
                        still_promised -= run.blocks;
                    }
                    let count = MAX_EXTENT.min(run.blocks).min(rest.blocks);
                    placed.push((Piece { blocks: count, ..rest }, run.start));
                    (rest.first, rest.blocks) = (rest.first + count, rest.blocks - count);
                    run = Run::between(run.start + count, run.end());
                }
            }
        }
    }
    Ok(placed)
}
