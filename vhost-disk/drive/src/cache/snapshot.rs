//! Snapshots of a medium, from which other drives can start, and checksums to compare them by.

use std::io;

use smrlab_units::Bytes;

use super::Cache;
use crate::image::{Image, Reader, encode_edit};
use crate::state::{BackingFile, Content, Edit, MediumState};

/// A medium whose data all lies in read-only files.
pub(crate) struct MediumSnapshot {
    state: MediumState,
    files: Vec<Reader>,
}

impl MediumSnapshot {
    /// `files` are the backing files that `state` refers to already.
    pub fn new(state: &MediumState, image: &Image, mut files: Vec<Reader>) -> Self {
        // The longest chain is an image, a watched drive and a crash state, so the index fits.
        let file = BackingFile(files.len() as u8);
        files.push(image.reader());
        let mut inherited = MediumState::default();
        for edit in state.to_edits() {
            inherited.apply(match edit {
                Edit::Fill(run, Content::Stored(at)) => {
                    Edit::Fill(run, Content::Inherited(file, at))
                }
                other => other,
            });
        }
        Self { state: inherited, files }
    }
}

impl Cache {
    /// The medium as a read sees it. After a write it is valid only with [`Cache::keep_old_data`].
    pub fn snapshot(&self) -> MediumSnapshot {
        MediumSnapshot::new(&self.state, &self.image, self.backing_files.clone())
    }

    /// While this is on, the image reuses no space, so that every snapshot stays valid.
    pub fn keep_old_data(&mut self, keep: bool) {
        self.image.keep_old_data(keep);
    }

    /// Puts `snapshot` underneath a new medium. Its files are never written.
    pub fn restore(&mut self, snapshot: &MediumSnapshot) {
        let own = std::mem::replace(&mut self.state, snapshot.state.clone());
        own.to_edits().for_each(|edit| self.state.apply(edit));
        self.backing_files.clone_from(&snapshot.files);
        if snapshot.files.iter().any(|file| file.has_short_sectors()) {
            self.keep_sectors_short();
        }
    }

    /// Copies in the data of the backing files, so that the image stands by itself.
    pub fn flatten(&mut self) -> io::Result<()> {
        let inherited = self.state.to_edits().filter_map(|edit| match edit {
            Edit::Fill(run, Content::Inherited(..)) => Some(run),
            _ => None,
        });
        let chunk = self.sector_size.sectors_within(Bytes::mib(4));
        let mut buffer = Vec::new();
        for piece in inherited.flat_map(|run| run.chunks(chunk)).collect::<Vec<_>>() {
            buffer.resize(self.sector_size.bytes_in(piece.length).as_usize(), 0);
            self.read(piece, &mut buffer)?;
            let content = self.stage(piece.start, &buffer)?;
            self.state.apply(Edit::Fill(piece, content));
        }
        self.backing_files.clear();
        Ok(())
    }

    /// A checksum of the data and the state. It does not depend on which files hold the data.
    pub fn checksum(&self) -> io::Result<u32> {
        let chunk = self.sector_size.sectors_within(Bytes::mib(1));
        let (mut checksum, mut buffer) = (0, Vec::new());
        for edit in self.state.to_edits() {
            let Edit::Fill(run, Content::Stored(_) | Content::Inherited(..)) = edit else {
                buffer.clear();
                encode_edit(edit, &mut buffer);
                checksum = crc32c::crc32c_append(checksum, &buffer);
                continue;
            };
            for piece in run.chunks(chunk) {
                buffer.resize(self.sector_size.bytes_in(piece.length).as_usize(), 0);
                self.read(piece, &mut buffer)?;
                for (sector, data) in
                    piece.sectors().zip(buffer.chunks(self.sector_size.as_usize()))
                {
                    checksum = crc32c::crc32c_append(checksum, &sector.0.to_le_bytes());
                    checksum = crc32c::crc32c_append(checksum, data);
                }
            }
        }
        Ok(checksum)
    }
}
