//! The sectors in an image's file. Small writes are coalesced in a buffer, and reach the file as one.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use smrlab_units::{Bytes, SectorSize, Sectors};

use super::host;
use super::short_sectors::ShortSectors;
use crate::ReadSource;
use crate::state::Slot;

/// From this size on, a write costs the host little more than its copy.
pub(super) const LARGE_WRITE: Bytes = Bytes::kib(64);
const MAX_BUFFERED: Bytes = Bytes::kib(256);
/// Rewriting a gap of this size, unchanged, costs the host less than syncing a separate write.
/// It costs more than a write that stays in the page cache.
const MAX_GAP: Bytes = Bytes::kib(32);

#[derive(Clone)]
pub(crate) struct DataFile {
    pub(super) file: Arc<File>,
    sector_size: SectorSize,
    /// What the file is to hold from `buffered_at` on.
    buffered: Vec<u8>,
    buffered_at: Bytes,
    pub(super) short: ShortSectors,
}

impl DataFile {
    pub(super) fn new(file: File, sector_size: SectorSize) -> Self {
        let (buffered, buffered_at, short) = Default::default();
        Self { file: Arc::new(file), sector_size, buffered, buffered_at, short }
    }

    pub(super) fn offset(&self, slot: Slot) -> Bytes {
        self.sector_size.bytes() * slot.0
    }

    fn buffered_end(&self) -> Bytes {
        self.buffered_at + Bytes::of(&self.buffered)
    }

    /// Where each part of the `length` bytes from `slot` lies, and how long it is.
    pub fn sources(
        &self,
        slot: Slot,
        length: Bytes,
    ) -> impl Iterator<Item = (ReadSource<'_>, Bytes)> {
        let (mut offset, end) = (self.offset(slot), self.offset(slot) + length);
        std::iter::from_fn(move || {
            let in_file = ReadSource::File { file: &self.file, offset };
            let (source, length) = if offset >= end {
                return None;
            } else if offset >= self.buffered_end() {
                (in_file, end - offset)
            } else if offset < self.buffered_at {
                (in_file, end.min(self.buffered_at) - offset)
            } else {
                let length = end.min(self.buffered_end()) - offset;
                let rest = &self.buffered[(offset - self.buffered_at).as_usize()..];
                (ReadSource::Memory(&rest[..length.as_usize()]), length)
            };
            offset += length;
            Some((source, length))
        })
    }

    pub fn has_short_sectors(&self) -> bool {
        !self.short.is_unused()
    }

    /// Like [`DataFile::sources`], for a `slot` that [is short](Slot::is_short).
    pub fn short_sources(
        &self,
        slot: Slot,
        count: Sectors,
    ) -> impl Iterator<Item = (ReadSource<'_>, Bytes)> {
        let parts = self.short.get(slot, count).flat_map(|start| {
            let rest = self.sector_size.bytes() - Bytes::of(start);
            [(ReadSource::Memory(start), Bytes::of(start)), (ReadSource::Zeroes, rest)]
        });
        parts.filter(|&(_, length)| length > Bytes(0))
    }

    /// With `fills_gaps`, the write is also coalesced with one that ended a little before it.
    pub(super) fn write(&mut self, slot: Slot, data: &[u8], fills_gaps: bool) -> io::Result<()> {
        let offset = self.offset(slot);
        if Bytes::of(data) >= LARGE_WRITE {
            self.write_buffered()?;
            return host::write(&self.file, data, offset);
        }
        if !self.coalesce_up_to(offset, if fills_gaps { MAX_GAP } else { Bytes(0) }) {
            self.write_buffered()?;
            self.buffered_at = offset;
        }
        self.buffered.extend_from_slice(data);
        Ok(())
    }

    /// Extends the buffer up to `offset`, if a write there can be coalesced with it.
    fn coalesce_up_to(&mut self, offset: Bytes, max_gap: Bytes) -> bool {
        let (end, known) = (self.buffered_end(), self.buffered.len());
        let is_near = (end..=end + max_gap).contains(&offset);
        if !is_near || known == 0 || known >= MAX_BUFFERED.as_usize() {
            return false;
        }
        self.buffered.resize(known + (offset - end).as_usize(), 0);
        let gap = self.file.read_exact_at(&mut self.buffered[known..], end.0);
        gap.inspect_err(|_| self.buffered.truncate(known)).is_ok()
    }

    /// After a failure the data is still here, for reads and for the next try.
    pub(super) fn write_buffered(&mut self) -> io::Result<()> {
        host::write(&self.file, &self.buffered, self.buffered_at)?;
        self.buffered.clear();
        self.buffered_at = Bytes(0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use smrlab_units::Seed;

    use super::*;

    const SLOTS: u64 = 2000;

    #[test]
    fn buffered_writes_read_back_and_spare_what_lies_between_them() {
        let mut data = DataFile::new(tempfile::tempfile().unwrap(), SectorSize::B512);
        let mut expected = vec![9; SLOTS as usize * 512];
        data.write(Slot(0), &expected, true).unwrap();
        let mut next = 0;
        for round in 0..3000 {
            let draw = |what, below| Seed(round).named(what).0 % below;
            let sectors = 1 + draw("size", if round % 50 == 0 { 200 } else { 8 });
            let step = draw("gap", if round % 90 == 0 { SLOTS } else { 6 });
            let slot = (next + step) % (SLOTS - sectors);
            let written = &mut expected[slot as usize * 512..][..sectors as usize * 512];
            Seed(round).fill(written);
            data.write(Slot(slot), written, round % 9 > 0).unwrap();
            next = slot + sectors;

            let from = next.saturating_sub(draw("behind", 700)).min(SLOTS - 600);
            let mut read = vec![0; draw("length", 600) as usize * 512];
            let mut rest = &mut read[..];
            for (source, length) in data.sources(Slot(from), Bytes::of(rest)) {
                source.copy_to(rest.split_off_mut(..length.as_usize()).unwrap()).unwrap();
            }
            assert!(expected[from as usize * 512..].starts_with(&read), "round {round}");
        }
        data.write_buffered().unwrap();
        let mut stored = vec![0; expected.len()];
        data.file.read_exact_at(&mut stored, 0).unwrap();
        assert!(stored == expected);
    }
}
