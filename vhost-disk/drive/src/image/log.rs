//! An image's log of edits, and the two headers that say how much of it counts.

use std::fs::File;
use std::io;

use smrlab_units::Bytes;

use super::format::{self, Header, UnsyncedHeader};
use super::host::{self, BootId};
use super::short_sectors::ShortSectors;
use crate::state::{Edit, MediumState};

pub(super) struct Log {
    /// Describes the records that are in the file. The data that they refer to is there too.
    header: Header,
    /// The header on the host's disk. After a failed sync it is unknown.
    synced: Option<Header>,
    /// The encoded [`Identity`](super::Identity).
    preamble: Vec<u8>,
    unwritten: Vec<u8>,
    /// The version that a reader of the log needs, with `unwritten`.
    version: u32,
}

impl Log {
    pub fn new(header: Header, synced: Option<Header>, preamble: Vec<u8>) -> Self {
        Self { header, synced, preamble, unwritten: Vec::new(), version: header.version }
    }

    pub fn push(&mut self, edits: &[Edit], short: &ShortSectors) {
        edits.iter().for_each(|&edit| format::encode_record(edit, short, &mut self.unwritten));
        self.version = self.version.max(format::version_for(edits.iter().copied()));
    }

    pub fn is_full(&self) -> bool {
        self.header.log_length + Bytes::of(&self.unwritten) > self.header.log_capacity
    }

    /// Writes the pushed records. They count once a header has been written.
    pub fn append(&mut self, file: &File) -> io::Result<()> {
        let header = &mut self.header;
        host::write(file, &self.unwritten, header.log_offset + header.log_length)?;
        header.log_length += Bytes::of(&self.unwritten);
        header.log_checksum = crc32c::crc32c_append(header.log_checksum, &self.unwritten);
        header.version = self.version;
        self.unwritten.clear();
        Ok(())
    }

    /// The bytes of a log that holds just `state`.
    pub fn encode(&self, state: &MediumState, short: &ShortSectors) -> Vec<u8> {
        let mut bytes = self.preamble.clone();
        state.to_edits().for_each(|edit| format::encode_record(edit, short, &mut bytes));
        bytes
    }

    /// Starts afresh with `bytes` of that `version`, at `offset`. Returns the header of the log that
    /// this replaces.
    pub fn replace(
        &mut self,
        file: &File,
        (bytes, version): (&[u8], u32),
        offset: Bytes,
        capacity: Bytes,
    ) -> io::Result<Header> {
        // The file spans the log's whole capacity, so that opening can tell when it was cut short.
        host::extend(file, offset + capacity)?;
        host::write(file, bytes, offset)?;
        self.unwritten.clear();
        self.version = version;
        let header = Header {
            version,
            log_offset: offset,
            log_capacity: capacity,
            log_length: Bytes::of(bytes),
            log_checksum: crc32c::crc32c(bytes),
        };
        Ok(std::mem::replace(&mut self.header, header))
    }

    /// Makes the written records count until the host goes down. Returns whether that was possible.
    pub fn commit_unsynced(&self, file: &File) -> bool {
        let (Some(base), Some(boot)) = (self.synced, BootId::current()) else { return false };
        let unsynced = UnsyncedHeader { header: self.header, base, boot };
        host::write(file, &unsynced.encode(), UnsyncedHeader::OFFSET).is_ok()
    }

    /// Makes all that was written so far durable, and then a header that refers to it.
    pub fn commit_synced(&mut self, file: &File) -> io::Result<()> {
        if self.synced == Some(self.header) {
            return Ok(());
        }
        self.synced = None;
        host::sync(file).inspect_err(|_| {
            // The unsynced header refers to data that may be gone, so no later process may use it.
            let blank = vec![0; UnsyncedHeader::END - UnsyncedHeader::OFFSET.as_usize()];
            let _ = host::write(file, &blank, UnsyncedHeader::OFFSET);
        })?;
        // The same write erases the unsynced header.
        let mut headers = self.header.encode();
        headers.resize(UnsyncedHeader::END, 0);
        host::write(file, &headers, Bytes(0))?;
        host::sync(file)?;
        self.synced = Some(self.header);
        Ok(())
    }
}
