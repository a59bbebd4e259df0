//! A medium at one moment: something for other drives to start from, and to compare.

use std::io;

use smrlab_units::Bytes;

use super::Medium;
use super::state::{Ancestor, Content, Edit, State};
use crate::image::{Image, Reader, encode_edit};

/// A state whose data all lies in files that are only read.
pub(crate) struct Origin {
    pub(super) state: State,
    pub(super) files: Vec<Reader>,
}

impl Origin {
    pub fn new(state: &State, image: &Image, mut files: Vec<Reader>) -> Self {
        // An image, a watched drive and a crash state make the longest line of descent.
        let ancestor = Ancestor(files.len() as u8);
        files.push(image.reader());
        let mut inherited = State::default();
        for edit in state.snapshot() {
            inherited.apply(match edit {
                Edit::Fill(run, Content::Stored(at)) => {
                    Edit::Fill(run, Content::Inherited(ancestor, at))
                }
                other => other,
            });
        }
        Self { state: inherited, files }
    }
}

impl Medium {
    /// Of the data and the state, whichever files hold them.
    pub fn checksum(&self) -> io::Result<u32> {
        let most = self.sector_size.sectors_within(Bytes::mib(1));
        let (mut checksum, mut buffer) = (0, Vec::new());
        for edit in self.state.snapshot() {
            let Edit::Fill(run, Content::Stored(_) | Content::Inherited(..)) = edit else {
                buffer.clear();
                encode_edit(edit, &mut buffer);
                checksum = crc32c::crc32c_append(checksum, &buffer);
                continue;
            };
            for piece in run.chunks(most) {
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
