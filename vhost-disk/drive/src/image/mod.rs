//! The file behind a drive.
//!
//! Data goes wherever the file has room, and a log says which sectors lie where. So the file's size
//! follows what was written, never the capacity. Room is used again only after the commit that
//! freed it, which makes every commit atomic, whenever the process or the host dies.

mod data;
mod error;
mod format;
mod open;
mod space;
mod writeback;

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use nix::fcntl::{FallocateFlags, fallocate};
use smrlab_units::{Bytes, SectorSize};

pub(crate) use data::DataFile;
pub(crate) use error::concerning;
pub use error::{ImageError, ImageProblem};
pub(crate) use format::{Identity, VERSION, encode_edit};
pub(crate) use open::{Access, Draft, Opened};

use crate::medium::state::{Content, Edit, Slot, State};
use data::LARGE_WRITE;
use format::{HEADER_ROOM, Header};
use space::{Space, Span, joined};
use writeback::Writeback;

const MIN_LOG_ROOM: Bytes = Bytes::kib(256);
/// Smaller holes cost the host more than they give back, and are soon filled again.
const MIN_HOLE: Bytes = Bytes::kib(256);
/// How much larger than its data a file may grow, so that small writes find room side by side.
const MAX_SLACK: Bytes = Bytes::gib(1);

pub(crate) struct Image {
    pub data: DataFile,
    sector_size: SectorSize,
    space: Space,
    /// `None` for a scratch file, which nobody opens again.
    log: Option<Log>,
    /// Free after the next commit.
    released: Vec<Span>,
    /// Those of them whose room the host gets back.
    unwanted: Vec<Span>,
    writeback: Writeback,
    /// While set, no room is used again, so that every [`Reader`] stays valid.
    pub keeps_old_data: bool,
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
        Span { start, length: sector_size.sectors_holding(self.log_room) }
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
        let space = Space::starting_at(Slot(sector_size.sectors_holding(HEADER_ROOM).0));
        Self {
            data: DataFile::new(file, sector_size),
            sector_size,
            space,
            log,
            released: Vec::new(),
            unwanted: Vec::new(),
            writeback: Writeback::default(),
            keeps_old_data: false,
        }
    }

    /// A file with no name, so that nothing is left of it however the process ends.
    pub fn scratch(sector_size: SectorSize) -> io::Result<Self> {
        Ok(Self::new(tempfile::tempfile()?, sector_size, None))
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
        self.data.write(span.start, data).inspect_err(|_| self.space.give_back(span))?;
        if is_synced {
            self.writeback.note(&self.data.file, Bytes::of(data));
        }
        Ok(span.start)
    }

    /// Gives up the room of the data that `edits` name. With `shrink` no new data takes its place.
    pub fn release(&mut self, edits: &[Edit], shrink: bool) {
        for edit in edits {
            if let Edit::Fill(run, Content::Stored(at)) = edit {
                let span = Span { start: at.slot(run.start), length: run.length };
                self.released.push(span);
                self.unwanted.extend(shrink.then_some(span));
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
            header.log_length + Bytes::of(unwritten) > header.log_room
        })
    }

    /// After a failure nothing is lost: the next commit tries again.
    pub fn commit(&mut self) -> io::Result<()> {
        self.data.send_gathered()?;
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

    /// Commits `state` in a new log, which has room to grow by as much again.
    pub fn rewrite_log(&mut self, state: &State) -> io::Result<()> {
        let Some(log) = &mut self.log else { return Ok(()) };
        self.data.send_gathered()?;
        let mut bytes = log.preamble.clone();
        state.snapshot().for_each(|edit| format::encode_edit(edit, &mut bytes));
        let size = self.sector_size;
        let span = self.space.take(size.sectors_holding((Bytes::of(&bytes) * 2).max(MIN_LOG_ROOM)));
        let header = Header {
            log_offset: size.bytes() * span.start.0,
            log_room: size.bytes_in(span.length),
            log_length: Bytes::of(&bytes),
            log_checksum: crc32c::crc32c(&bytes),
        };
        // The file spans the log's whole room, so that opening can tell when it was cut short.
        let end = (header.log_offset + header.log_room).0;
        self.data.file.set_len(end.max(self.data.file.metadata()?.len()))?;
        self.data.file.write_all_at(&bytes, header.log_offset.0)?;
        header.commit(&self.data.file)?;
        let old = std::mem::replace(&mut log.header, header);
        log.unwritten.clear();
        if old.log_room > Bytes(0) {
            self.released.push(old.log_span(size));
            self.unwanted.push(old.log_span(size));
        }
        self.free_released();
        Ok(())
    }

    fn free_released(&mut self) {
        if self.keeps_old_data {
            return;
        }
        for run in joined(&mut self.unwanted) {
            let length = self.sector_size.bytes_in(run.length);
            if length >= MIN_HOLE {
                let punch =
                    FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
                let offset = self.data.offset(run.start);
                // On a host filesystem without holes the room is merely kept for later writes.
                let _ = fallocate(
                    &*self.data.file,
                    punch,
                    offset.0.cast_signed(),
                    length.0.cast_signed(),
                );
            }
        }
        joined(&mut self.released).for_each(|run| self.space.give_back(run));
        self.unwanted.clear();
        self.released.clear();
    }
}
