//! The file behind a drive.
//!
//! The image is copy-on-write. Data goes to any free space in the file, and a log says which
//! sectors lie where, so the file grows with what was written and not with the capacity. Space is
//! reused only after the commit that freed it, so a commit is atomic even if the host crashes.

mod data;
mod error;
mod format;
mod open;
mod read_source;
mod space;
mod writeback;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::fcntl::{FallocateFlags, fallocate};
use smrlab_units::{Bytes, SectorSize, Sectors};

pub(crate) use error::with_path;
pub use error::{ImageError, ImageProblem};
pub(crate) use format::{Identity, VERSION, encode_edit};
pub(crate) use open::{Access, NewImage, Opened};
pub use read_source::ReadSource;

use crate::state::{Content, Edit, MediumState, Slot};
use data::{DataFile, LARGE_WRITE};
use format::{HEADER_BLOCK, Header};
use space::{Space, Span, joined};
use writeback::Writeback;

const MIN_LOG_CAPACITY: Bytes = Bytes::kib(256);
/// Punching a smaller hole costs the host more than it saves, since it is soon filled again.
const MIN_HOLE: Bytes = Bytes::kib(256);
/// How much larger than its data a file may grow, so that small writes find free space side by side.
const MAX_SLACK: Bytes = Bytes::gib(1);

pub(crate) struct Image {
    data: DataFile,
    sector_size: SectorSize,
    space: Space,
    /// `None` for a scratch file, which nobody opens again.
    log: Option<Log>,
    /// These spans become free after the next commit.
    released: Vec<Span>,
    /// The released spans that are also to be punched out of the file.
    to_punch: Vec<Span>,
    writeback: Writeback,
    /// While set, no space is reused, so that every [`Reader`] stays valid.
    keeps_old_data: bool,
}

/// Reads an image's data, and keeps the image locked.
pub(crate) type Reader = Arc<DataFile>;

struct Log {
    header: Header,
    /// The encoded [`Identity`].
    preamble: Vec<u8>,
    unwritten: Vec<u8>,
}

impl Header {
    fn log_span(&self, sector_size: SectorSize) -> Span {
        let start = Slot(sector_size.sectors_within(self.log_offset).0);
        Span { start, length: sector_size.sectors_holding(self.log_capacity) }
    }

    /// Makes all that was written so far durable, and then this header.
    fn commit(&self, file: &File) -> io::Result<()> {
        file.sync_data()?;
        file.write_all_at(&self.encode(), 0)?;
        file.sync_data()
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
            released: Vec::new(),
            to_punch: Vec::new(),
            writeback: Writeback::default(),
            keeps_old_data: false,
        }
    }

    /// A file with no name, so that nothing is left of it however the process ends.
    pub fn scratch(sector_size: SectorSize) -> io::Result<Self> {
        Ok(Self::new(tempfile::tempfile()?, sector_size, None))
    }

    pub fn data(&self) -> &DataFile {
        &self.data
    }

    pub fn keep_old_data(&mut self, keep: bool) {
        self.keeps_old_data = keep;
    }

    pub fn reader(&self) -> Reader {
        Arc::new(self.data.clone())
    }

    pub fn store(&mut self, data: &[u8]) -> io::Result<Slot> {
        let length = self.sector_size.sectors_holding(Bytes::of(data));
        // Only a file that is synced pays for scattered writes.
        let is_synced = self.log.is_some();
        let span = if is_synced && Bytes::of(data) < LARGE_WRITE {
            self.space.take_next(length, self.sector_size.sectors_within(MAX_SLACK))
        } else {
            self.space.take(length)
        };
        self.data.write(span.start, data).inspect_err(|_| self.space.free(span))?;
        if is_synced {
            self.writeback.note(&self.data.file, Bytes::of(data));
        }
        Ok(span.start)
    }

    /// Allocates `length`, and has `write` put the data at that offset of the file.
    pub fn store_with(
        &mut self,
        length: Sectors,
        write: &mut dyn FnMut(&File, Bytes) -> io::Result<()>,
    ) -> io::Result<Slot> {
        // The buffer may hold the old bytes of free space, which must not land on the new data.
        self.data.write_buffered()?;
        let span = self.space.take(length);
        write(&self.data.file, self.data.offset(span.start))
            .inspect_err(|_| self.space.free(span))?;
        if self.log.is_some() {
            self.writeback.note(&self.data.file, self.sector_size.bytes_in(length));
        }
        Ok(span.start)
    }

    /// Frees the data that `edits` refer to. With `shrink`, the host gets the space back.
    pub fn release(&mut self, edits: &[Edit], shrink: bool) {
        for edit in edits {
            if let Edit::Fill(run, Content::Stored(at)) = edit {
                let span = Span { start: at.slot(run.start), length: run.length };
                self.released.push(span);
                self.to_punch.extend(shrink.then_some(span));
            }
        }
    }

    pub fn log(&mut self, edits: &[Edit]) {
        if let Some(log) = &mut self.log {
            edits.iter().for_each(|&edit| format::encode_edit(edit, &mut log.unwritten));
        }
    }

    /// Whether only [`Image::rewrite_log`] can commit what was logged.
    pub fn log_is_full(&self) -> bool {
        self.log.as_ref().is_some_and(|Log { header, unwritten, .. }| {
            header.log_length + Bytes::of(unwritten) > header.log_capacity
        })
    }

    /// After a failure nothing is lost: the next commit tries again.
    pub fn commit(&mut self) -> io::Result<()> {
        self.data.write_buffered()?;
        if let Some(log) = self.log.as_mut().filter(|log| !log.unwritten.is_empty()) {
            let old = log.header;
            self.data.file.write_all_at(&log.unwritten, (old.log_offset + old.log_length).0)?;
            let header = Header {
                log_length: old.log_length + Bytes::of(&log.unwritten),
                log_checksum: crc32c::crc32c_append(old.log_checksum, &log.unwritten),
                ..old
            };
            header.commit(&self.data.file)?;
            log.header = header;
            log.unwritten.clear();
        }
        self.free_released();
        Ok(())
    }

    /// Commits `state` in a new log, which has space to double in size.
    pub fn rewrite_log(&mut self, state: &MediumState) -> io::Result<()> {
        let Some(log) = &mut self.log else { return Ok(()) };
        self.data.write_buffered()?;
        let mut bytes = log.preamble.clone();
        state.to_edits().for_each(|edit| format::encode_edit(edit, &mut bytes));
        let size = self.sector_size;
        let span =
            self.space.take(size.sectors_holding((Bytes::of(&bytes) * 2).max(MIN_LOG_CAPACITY)));
        let header = Header {
            log_offset: size.bytes() * span.start.0,
            log_capacity: size.bytes_in(span.length),
            log_length: Bytes::of(&bytes),
            log_checksum: crc32c::crc32c(&bytes),
        };
        // The file spans the log's whole capacity, so that opening can tell when it was cut short.
        let end = (header.log_offset + header.log_capacity).0;
        self.data.file.set_len(end.max(self.data.file.metadata()?.len()))?;
        self.data.file.write_all_at(&bytes, header.log_offset.0)?;
        header.commit(&self.data.file)?;
        let old = std::mem::replace(&mut log.header, header);
        log.unwritten.clear();
        if old.log_capacity > Bytes(0) {
            self.released.push(old.log_span(size));
            self.to_punch.push(old.log_span(size));
        }
        self.free_released();
        Ok(())
    }

    fn free_released(&mut self) {
        if self.keeps_old_data {
            return;
        }
        for run in joined(&mut self.to_punch) {
            let length = self.sector_size.bytes_in(run.length);
            if length >= MIN_HOLE {
                let punch =
                    FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
                let offset = self.data.offset(run.start);
                // On a host filesystem without holes the space is merely kept for later writes.
                let _ = fallocate(
                    &*self.data.file,
                    punch,
                    offset.0.cast_signed(),
                    length.0.cast_signed(),
                );
            }
        }
        joined(&mut self.released).for_each(|run| self.space.free(run));
        self.to_punch.clear();
        self.released.clear();
    }
}
