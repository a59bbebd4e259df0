//! The file behind a drive.
//!
//! The image is copy-on-write. Data goes to any free space in the file, and a log says which
//! sectors lie where, so the file grows with what was written and not with the capacity. Space is
//! reused only when no state that a crash could bring back refers to it, so a commit is atomic
//! however the process or the host dies.

mod data;
mod error;
mod format;
mod host;
mod log;
mod open;
mod read_source;
mod reclaim;
mod short_sectors;
#[cfg(test)]
mod simulated_host;
mod space;
#[cfg(test)]
mod tests;
mod writeback;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use smrlab_units::{Bytes, SectorSize, Sectors};

pub use error::{ImageError, ImageProblem};
pub(crate) use error::{blamed, with_path};
pub(crate) use format::{Identity, encode_edit, version_for};
pub(crate) use open::{Access, NewImage, Opened};
pub use read_source::ReadSource;

use crate::state::{Content, Edit, MediumState, Slot};
use data::{DataFile, LARGE_WRITE};
use format::{HEADER_BLOCK, Header};
use log::Log;
use reclaim::{Garbage, Reclaim};
use space::{Space, Span, joined};
use writeback::Writeback;

const MIN_LOG_CAPACITY: Bytes = Bytes::kib(256);
/// Punching a smaller hole costs the host more than it saves, since it is soon filled again.
const MIN_HOLE: Bytes = Bytes::kib(256);
/// No host filesystem frees less than this.
const HOST_BLOCK: Bytes = Bytes::kib(4);
/// How much larger than its data a file may grow, so that small writes find free space side by side.
const MAX_SLACK: Bytes = Bytes::gib(1);
/// How much old data is kept for a crash of the host, before a sync that nobody asked for frees it.
const MAX_PINNED: Bytes = Bytes::gib(1);

/// What a commit must survive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// The death of the process.
    Unsynced,
    /// A crash of the host too. This extends to all earlier commits.
    Synced,
}

pub(crate) struct Image {
    data: DataFile,
    sector_size: SectorSize,
    space: Space,
    /// `None` for a scratch file, which nobody opens again.
    log: Option<Log>,
    reclaim: Reclaim,
    max_pinned: Sectors,
    writeback: Writeback,
    /// While set, no space is reused, so that every [`Reader`] stays valid.
    keeps_old_data: bool,
    keeps_sectors_short: bool,
    /// The space that has lost its data since the file's size was last looked at.
    trimmed: Sectors,
    /// Why the image must no longer be read or written, if it must not.
    halted: Option<(ErrorKind, String)>,
}

/// Reads an image's data, and keeps the image locked.
pub(crate) type Reader = Arc<DataFile>;

impl Header {
    fn log_span(&self, sector_size: SectorSize) -> Span {
        let start = Slot(sector_size.sectors_within(self.log_offset).0);
        Span { start, length: sector_size.sectors_holding(self.log_capacity) }
    }
}

impl Image {
    fn new(file: File, sector_size: SectorSize, log: Option<Log>) -> Self {
        let space = Space::starting_at(Slot(sector_size.sectors_holding(HEADER_BLOCK).0));
        Self {
            data: DataFile::new(file, sector_size),
            sector_size,
            space,
            log,
            reclaim: Reclaim::default(),
            max_pinned: sector_size.sectors_within(MAX_PINNED),
            writeback: Writeback::default(),
            keeps_old_data: false,
            keeps_sectors_short: false,
            // An earlier process may have left free space behind, so the first commit looks.
            trimmed: Sectors(u64::MAX),
            halted: None,
        }
    }

    /// A file with no name, so that nothing is left of it however the process ends.
    pub fn scratch(sector_size: SectorSize) -> io::Result<Self> {
        Ok(Self::new(tempfile::tempfile()?, sector_size, None))
    }

    pub fn data(&self) -> &DataFile {
        &self.data
    }

    /// Leaves the file at its last commit, and fails everything from now on.
    pub fn halt(&mut self, kind: ErrorKind, why: &str) {
        self.halted.get_or_insert_with(|| (kind, why.to_owned()));
    }

    pub fn check_running(&self) -> io::Result<()> {
        self.halted.as_ref().map_or(Ok(()), |(kind, why)| {
            Err(io::Error::new(*kind, format!("{why}, so the image stays at its last commit")))
        })
    }

    /// How much free space the file may hold beside its data.
    fn slack(&self) -> Sectors {
        Sectors(self.in_use().0 / 4 * 3).min(self.sector_size.sectors_within(MAX_SLACK))
    }

    fn in_use(&self) -> Sectors {
        self.space.used() - self.reclaim.pinned_length()
    }

    pub fn keep_old_data(&mut self, keep: bool) {
        self.keeps_old_data = keep;
    }

    pub fn keep_sectors_short(&mut self) {
        self.keeps_sectors_short = true;
    }

    pub fn reader(&self) -> Reader {
        Arc::new(self.data.clone())
    }

    pub fn store(&mut self, data: &[u8]) -> io::Result<Slot> {
        if self.keeps_sectors_short
            && let Some(slot) = self.data.short.store(data, self.sector_size)
        {
            return Ok(slot);
        }
        let length = self.sector_size.sectors_holding(Bytes::of(data));
        // Only a file that is synced pays for scattered writes.
        let keeps_together = self.log.is_some() && Bytes::of(data) < LARGE_WRITE;
        let fills_gaps = self.writeback.expects_sync();
        // Pinned space becomes free at the next sync, so it counts as slack already.
        let slack = Sectors(self.slack().0.saturating_sub(self.reclaim.pinned_length().0));
        self.retry_if_full(|Self { space, data: file, .. }| {
            let span = match keeps_together {
                true => space.take_next(length, slack),
                false => space.take(length),
            };
            file.write(span.start, data, fills_gaps)
                .inspect_err(|_| space.free(span))
                .map(|()| span)
        })
        .map(|span| self.note_stored(span))
    }

    /// Allocates `length`, and has `write` put the data at that offset of the file. If the host's
    /// disk is full, `write` may be called a second time.
    pub fn store_with(
        &mut self,
        length: Sectors,
        write: &mut dyn FnMut(&File, Bytes) -> io::Result<()>,
    ) -> io::Result<Slot> {
        self.retry_if_full(|Self { space, data, .. }| {
            // The buffer may hold the old bytes of free space, which must not land on the new data.
            data.write_buffered()?;
            let span = space.take(length);
            write(&data.file, data.offset(span.start)).inspect_err(|_| space.free(span))?;
            Ok(span)
        })
        .map(|span| self.note_stored(span))
    }

    fn note_stored(&mut self, span: Span) -> Slot {
        if self.log.is_some() {
            self.reclaim.note_allocated(span);
            self.writeback.note_stored(&self.data.file, self.sector_size.bytes_in(span.length));
        }
        span.start
    }

    /// Frees the data that `edits` refer to. With `shrink`, the host gets the space back.
    pub fn release(&mut self, edits: &[Edit], shrink: bool) {
        for edit in edits {
            if let Edit::Fill(run, Content::Stored(at)) = edit {
                let span = Span { start: at.slot(run.start), length: run.length };
                match span.start.is_short() {
                    true => self.data.short.remove(span.start, span.length),
                    false => self.reclaim.release(span, shrink),
                }
            }
        }
    }

    pub fn log(&mut self, edits: &[Edit]) {
        if let Some(log) = &mut self.log {
            log.push(edits, &self.data.short);
        }
    }

    /// Whether only [`Image::rewrite_log`] can commit what was logged.
    pub fn log_is_full(&self) -> bool {
        self.log.as_ref().is_some_and(Log::is_full)
    }

    /// After a failed write nothing is lost: the next commit tries again. A failed sync halts the
    /// image.
    pub fn commit(&mut self, durability: Durability) -> io::Result<()> {
        self.retry_if_full(|Self { data, log, .. }| {
            data.write_buffered()?;
            log.as_mut().map_or(Ok(()), |log| log.append(&data.file))
        })?;
        self.write_header(durability)
    }

    /// Commits `state` in a new log, which has space to double in size.
    pub fn rewrite_log(&mut self, state: &MediumState, durability: Durability) -> io::Result<()> {
        self.check_running()?;
        let Some(log) = &self.log else { return Ok(()) };
        let (bytes, version) = (log.encode(state, &self.data.short), version_for(state.to_edits()));
        let size = self.sector_size;
        let length = size.sectors_holding((Bytes::of(&bytes) * 2).max(MIN_LOG_CAPACITY));
        self.retry_if_full(|Self { space, data, log, reclaim, .. }| {
            let Some(log) = log else { return Ok(()) };
            data.write_buffered()?;
            let span = space.take(length);
            let old = log
                .replace(
                    &data.file,
                    (&bytes, version),
                    data.offset(span.start),
                    size.bytes_in(length),
                )
                .inspect_err(|_| space.free(span))?;
            reclaim.note_allocated(span);
            if old.log_capacity > Bytes(0) {
                reclaim.release(old.log_span(size), true);
            }
            Ok(())
        })?;
        self.write_header(durability)
    }

    /// Completes a commit whose data and records are in the file.
    fn write_header(&mut self, durability: Durability) -> io::Result<()> {
        let is_unsynced = durability == Durability::Unsynced
            && self.log.as_ref().is_some_and(|log| log.commit_unsynced(&self.data.file));
        if is_unsynced {
            self.writeback.note_cache_full();
            if !self.keeps_old_data {
                let unpinned = self.reclaim.pin_synced();
                self.free(unpinned, MIN_HOLE);
            }
            if self.reclaim.pinned_length() <= self.max_pinned {
                return Ok(());
            }
        } else if !self.keeps_old_data {
            self.reclaim.pin_all();
        }
        self.sync().map(|unpinned| self.free(unpinned, MIN_HOLE))
    }

    /// Makes the records that are in the file durable. Returns the space that this unpins.
    fn sync(&mut self) -> io::Result<Garbage> {
        if let Some(Err(error)) = self.log.as_mut().map(|log| log.commit_synced(&self.data.file)) {
            // The host may drop what it failed to write, and report success at the next sync.
            self.halt(error.kind(), &format!("the host could not sync the file ({error})"));
            self.check_running()?;
        }
        self.writeback.note_synced();
        Ok(self.reclaim.unpin())
    }

    /// Pinned space must not be the reason that a write fails. So if the host's disk is full, this
    /// syncs, gives all such space back to the host and tries `write` again.
    fn retry_if_full<T>(
        &mut self,
        mut write: impl FnMut(&mut Self) -> io::Result<T>,
    ) -> io::Result<T> {
        self.check_running()?;
        write(self).or_else(|error| {
            let is_full = matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
            if !is_full || self.reclaim.pinned_length() == Sectors(0) {
                return Err(error);
            }
            let Garbage { spans, .. } = self.sync()?;
            self.free(Garbage { to_punch: spans.clone(), spans }, Bytes(0));
            write(self)
        })
    }

    fn free(&mut self, mut garbage: Garbage, min_hole: Bytes) {
        for run in joined(&mut garbage.to_punch) {
            self.trimmed = Sectors(self.trimmed.0.saturating_add(run.length.0));
            let length = self.sector_size.bytes_in(run.length);
            if length >= min_hole {
                // On a host filesystem without holes the space is merely kept for later writes.
                let _ = host::punch_hole(&self.data.file, self.data.offset(run.start), length);
            }
        }
        joined(&mut garbage.spans).for_each(|run| self.space.free(run));
        if self.trimmed
            > Sectors(self.in_use().0 / 16).max(self.sector_size.sectors_within(MIN_HOLE))
        {
            self.trimmed = Sectors(0);
            // As above, a host that cannot make holes keeps the space for later writes.
            let _ = self.punch_free_space();
        }
    }

    /// Gives all free space back to the host, however scattered, if there is more than the slack.
    fn punch_free_space(&mut self) -> io::Result<()> {
        let (file, size) = (self.data.file.metadata()?, self.sector_size);
        if Bytes(file.blocks() * 512) <= size.bytes_in(self.space.used() + self.slack()) + MIN_HOLE
        {
            return Ok(());
        }
        let file_end = Slot(size.sectors_holding(Bytes(file.len())).0);
        let mut holes =
            self.space.free_below(file_end).filter(|it| size.bytes_in(it.length) >= HOST_BLOCK);
        holes.try_for_each(|hole| {
            host::punch_hole(
                &self.data.file,
                self.data.offset(hole.start),
                size.bytes_in(hole.length),
            )
        })
    }
}
