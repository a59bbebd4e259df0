//! The sectors in an image's file. Small writes are gathered, and reach the file as one.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use smrlab_units::{Bytes, SectorSize};

use crate::ReadSource;
use crate::medium::state::Slot;

/// From this size on, a write costs the host little more than its copy.
pub(super) const LARGE_WRITE: Bytes = Bytes::kib(64);
const MAX_GATHERED: Bytes = Bytes::kib(256);
/// Writing this much again, unchanged, costs the host less than a separate write.
const MAX_GAP: Bytes = Bytes::kib(32);

#[derive(Clone)]
pub(crate) struct DataFile {
    pub(super) file: Arc<File>,
    sector_size: SectorSize,
    /// What the file is to hold from `gathered_at` on.
    gathered: Vec<u8>,
    gathered_at: Bytes,
}

impl DataFile {
    pub(super) fn new(file: File, sector_size: SectorSize) -> Self {
        Self { file: Arc::new(file), sector_size, gathered: Vec::new(), gathered_at: Bytes(0) }
    }

    pub(super) fn offset(&self, slot: Slot) -> Bytes {
        self.sector_size.bytes() * slot.0
    }

    fn gathered_end(&self) -> Bytes {
        self.gathered_at + Bytes::of(&self.gathered)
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
            } else if offset >= self.gathered_end() {
                (in_file, end - offset)
            } else if offset < self.gathered_at {
                (in_file, end.min(self.gathered_at) - offset)
            } else {
                let length = end.min(self.gathered_end()) - offset;
                let rest = &self.gathered[(offset - self.gathered_at).as_usize()..];
                (ReadSource::Memory(&rest[..length.as_usize()]), length)
            };
            offset += length;
            Some((source, length))
        })
    }

    pub fn read(&self, slot: Slot, mut buffer: &mut [u8]) -> io::Result<()> {
        self.sources(slot, Bytes::of(buffer)).try_for_each(|(source, length)| {
            let part = buffer.split_off_mut(..length.as_usize());
            source.copy_to(part.ok_or(io::ErrorKind::InvalidInput)?)
        })
    }

    pub(super) fn write(&mut self, slot: Slot, data: &[u8]) -> io::Result<()> {
        let offset = self.offset(slot);
        if Bytes::of(data) >= LARGE_WRITE {
            self.send_gathered()?;
            return self.file.write_all_at(data, offset.0);
        }
        if !self.gather_up_to(offset) {
            self.send_gathered()?;
            self.gathered_at = offset;
        }
        self.gathered.extend_from_slice(data);
        Ok(())
    }

    /// Says whether a write at `offset` can join those gathered. If so, it now follows them.
    fn gather_up_to(&mut self, offset: Bytes) -> bool {
        let (end, known) = (self.gathered_end(), self.gathered.len());
        let is_near = (end..=end + MAX_GAP).contains(&offset);
        if !is_near || known == 0 || known >= MAX_GATHERED.as_usize() {
            return false;
        }
        self.gathered.resize(known + (offset - end).as_usize(), 0);
        let gap = self.file.read_exact_at(&mut self.gathered[known..], end.0);
        gap.inspect_err(|_| self.gathered.truncate(known)).is_ok()
    }

    /// After a failure the data is still here, for reads and for the next try.
    pub(super) fn send_gathered(&mut self) -> io::Result<()> {
        self.file.write_all_at(&self.gathered, self.gathered_at.0)?;
        self.gathered.clear();
        self.gathered_at = Bytes(0);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use smrlab_units::Seed;

    use super::*;

    const SLOTS: u64 = 2000;

    #[test]
    fn gathered_writes_read_back_and_spare_what_lies_between_them() {
        let mut data = DataFile::new(tempfile::tempfile().unwrap(), SectorSize::B512);
        let mut expected = vec![9; SLOTS as usize * 512];
        data.write(Slot(0), &expected).unwrap();
        let mut next = 0;
        for round in 0..3000 {
            let draw = |what, below| Seed(round).named(what).0 % below;
            let sectors = 1 + draw("size", if round % 50 == 0 { 200 } else { 8 });
            let step = draw("gap", if round % 90 == 0 { SLOTS } else { 6 });
            let slot = (next + step) % (SLOTS - sectors);
            let written = &mut expected[slot as usize * 512..][..sectors as usize * 512];
            Seed(round).fill(written);
            data.write(Slot(slot), written).unwrap();
            next = slot + sectors;

            let from = next.saturating_sub(draw("behind", 700)).min(SLOTS - 600);
            let mut read = vec![0; draw("length", 600) as usize * 512];
            data.read(Slot(from), &mut read).unwrap();
            assert!(expected[from as usize * 512..].starts_with(&read), "round {round}");
        }
        data.send_gathered().unwrap();
        let mut stored = vec![0; expected.len()];
        data.file.read_exact_at(&mut stored, 0).unwrap();
        assert!(stored == expected);
    }
}
