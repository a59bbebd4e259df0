//! Reads whose data the caller takes straight from the image's file, which saves a copy.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use smrlab_scsi::Sense;
use smrlab_units::{Bytes, Extent};

use crate::medium::state::Content;
use crate::{Drive, Layout};

/// Where the next part of a read's data lies.
#[derive(Debug, Clone, Copy)]
pub enum ReadSource<'a> {
    Zeroes,
    Memory(&'a [u8]),
    File { file: &'a File, offset: Bytes },
}

impl ReadSource<'_> {
    /// `part` has the length that came with this source.
    pub(crate) fn copy_to(self, part: &mut [u8]) -> io::Result<()> {
        match self {
            Self::Zeroes => part.fill(0),
            Self::Memory(data) => part.copy_from_slice(data),
            Self::File { file, offset } => file.read_exact_at(part, offset.0)?,
        }
        Ok(())
    }
}

impl Drive {
    /// Whether a read of `extent` is either refused whole, or gives just what the file holds.
    pub(crate) fn reads_in_place(&self, extent: Extent) -> bool {
        let (state, overlapping) = (self.medium.state(), self.config.overlapping_part());
        let is_own = |(_, content)| !matches!(content, Content::Inherited(..));
        matches!(
            self.config.layout,
            Layout::Conventional | Layout::HostManaged(_) | Layout::CaveatScriptor { .. }
        ) && self.faults.is_empty()
            && self.weakness.is_absent()
            && state.defects(extent).next().is_none()
            && (!state.may_be_unreadable(extent, overlapping)
                || state.unreadable(extent, overlapping).next().is_none())
            && (self.medium.is_independent() || state.contents(extent).all(is_own))
    }

    /// Gives `take` each part of `extent` in order, with its length.
    pub(crate) fn hand_over(
        &mut self,
        extent: Extent,
        mut take: impl FnMut(ReadSource<'_>, Bytes) -> io::Result<()>,
    ) -> Result<(), Sense> {
        let size = self.config.sector_size;
        let taken = self.medium.state().contents(extent).try_for_each(|(run, content)| {
            let length = size.bytes_in(run.length);
            let Content::Stored(at) = content else { return take(ReadSource::Zeroes, length) };
            let mut sources = self.medium.data().sources(at.slot(run.start), length);
            sources.try_for_each(|(source, length)| take(source, length))
        });
        taken.map_err(|error| self.blame_host(error))
    }
}
