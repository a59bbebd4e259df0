//! The client's calls that read, write and combine sectors.

use smrlab_units::{Extent, Lba, Sectors};

use super::{Client, Error};
use crate::parameters::{caching, missing_sectors, unmap_list};
use crate::{Command, Envelope, MAX_TRANSFER, Operator};

impl Client {
    /// Fills `buffer` from the sectors at `start`.
    pub fn read(&mut self, start: Lba, buffer: &mut [u8]) -> Result<(), Error> {
        self.receive_sectors(start, buffer, |extent| Command::Read {
            extent,
            force_unit_access: false,
        })
    }

    /// Reads each sector in a single pass, without retries. Returns the sectors that failed, which
    /// are zero-filled in `buffer`.
    pub fn read_no_retry(&mut self, start: Lba, buffer: &mut [u8]) -> Result<Vec<Lba>, Error> {
        // The reply ends in a bitmap, so each command transfers one sector less than the limit.
        let max_sectors =
            (self.sectors_per_command() - Sectors(1)).clamp(Sectors(1), Sectors(4096));
        let (mut missing, mut spare) = (Vec::new(), std::mem::take(&mut self.spare_buffer));
        for extent in self.extent_of(start, buffer)?.chunks(max_sectors) {
            let rest = &mut buffer[self.sector_size.bytes_in(extent.start - start).as_usize()..];
            let length = self.sector_size.bytes_in(extent.length).as_usize();
            let with_bitmap = length + missing_sectors::bitmap_bytes(extent.length);
            // To avoid a copy, the bitmap is received where the next command's data will go. The
            // last command has no such space after it, and uses the spare buffer.
            let bitmap = if let Some(reply) = rest.get_mut(..with_bitmap) {
                self.receive(Command::ReadNoRetry { extent }, reply)?;
                &reply[length..]
            } else {
                spare.resize(spare.len().max(with_bitmap), 0);
                self.receive(Command::ReadNoRetry { extent }, &mut spare[..with_bitmap])?;
                rest[..length].copy_from_slice(&spare[..length]);
                &spare[length..with_bitmap]
            };
            missing.extend(missing_sectors::decode(extent, bitmap));
        }
        self.spare_buffer = spare;
        Ok(missing)
    }

    /// Writes `data`, which may stay in the volatile write cache until [`Client::flush`].
    pub fn write(&mut self, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::Write { extent, force_unit_access: false })
    }

    /// Writes with force unit access: `data` is on the medium when the call returns. Earlier writes
    /// may still be in the cache.
    pub fn write_fua(&mut self, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::Write { extent, force_unit_access: true })
    }

    /// Writes zeroes with WRITE SAME. It follows the rules of any write, but transfers no data.
    pub fn write_zeroes(&mut self, extent: Extent) -> Result<(), Error> {
        self.execute_in_chunks(extent, |extent| Command::WriteSame {
            extent,
            unmap: false,
            zeroes: true,
        })
    }

    /// Reads `extent` for its timing only. No data is transferred.
    pub fn read_dataless(&mut self, extent: Extent) -> Result<(), Error> {
        self.execute_dataless(extent, |extent| Command::Read { extent, force_unit_access: false })
    }

    /// Writes `extent` for its timing only. The drive stores zeroes, which take no space in the
    /// image.
    pub fn write_dataless(&mut self, extent: Extent) -> Result<(), Error> {
        self.execute_dataless(extent, |extent| Command::Write { extent, force_unit_access: false })
    }

    /// Marks every command that `calls` sends as dataless: a write stores zeroes, and a read's data
    /// is discarded. Send such commands through [`Client::execute`] with [`crate::Data::None`].
    pub fn dataless<T>(&mut self, calls: impl FnOnce(&mut Self) -> T) -> T {
        self.with_envelope(Envelope { dataless: true, ..self.envelope }, calls)
    }

    /// Marks every write that `calls` sends with the metadata hint.
    pub fn as_metadata<T>(&mut self, calls: impl FnOnce(&mut Self) -> T) -> T {
        self.with_envelope(Envelope { metadata: true, ..self.envelope }, calls)
    }

    /// Whether the volatile write cache is enabled, so that a power cut can lose unflushed writes.
    pub fn has_write_cache(&mut self) -> Result<bool, Error> {
        let page = self.mode_page(caching::PAGE)?.unwrap_or_default();
        Ok(page.get(2).is_some_and(|flags| flags & caching::WRITE_CACHE_ENABLED != 0))
    }

    /// Writes the whole write cache to the medium.
    pub fn flush(&mut self) -> Result<(), Error> {
        self.execute_no_data(Command::Flush { extent: Extent::default() })
    }

    /// Tells the drive that these sectors' data is no longer needed.
    pub fn unmap(&mut self, extents: &[Extent]) -> Result<(), Error> {
        let pieces: Vec<_> =
            extents.iter().flat_map(|extent| extent.chunks(unmap_list::MAX_LENGTH)).collect();
        pieces.chunks(unmap_list::MAX_EXTENTS).try_for_each(|extents| {
            let list = unmap_list::encode(extents);
            self.send(Command::Unmap { length: list.len() as u32 }, &list)
        })
    }

    /// Combines the stored sectors with `data` in one pass. The operation is not idempotent.
    pub fn composite(&mut self, operator: Operator, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::Composite { extent, operator })
    }

    /// Writes `data`, and has the drive keep its XOR with the old data for [`Client::xd_read`].
    pub fn xd_write(&mut self, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::XdWrite {
            extent,
            force_unit_access: false,
            disable_write: false,
        })
    }

    /// Collects the result of a [`Client::xd_write`] of the same sectors.
    pub fn xd_read(&mut self, start: Lba, buffer: &mut [u8]) -> Result<(), Error> {
        self.receive_sectors(start, buffer, |extent| Command::XdRead { extent })
    }

    /// XORs `data` into the stored sectors, in the drive's controller.
    pub fn xp_write(&mut self, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::XpWrite {
            extent,
            force_unit_access: false,
        })
    }

    fn send_sectors(
        &mut self,
        start: Lba,
        data: &[u8],
        command: impl Fn(Extent) -> Command,
    ) -> Result<(), Error> {
        let max_sectors = self.sectors_per_command();
        let pieces = data.chunks(self.sector_size.bytes_in(max_sectors).as_usize());
        let mut commands =
            self.extent_of(start, data)?.chunks(max_sectors).map(command).zip(pieces);
        commands.try_for_each(|(command, piece)| self.send(command, piece))
    }

    fn receive_sectors(
        &mut self,
        start: Lba,
        buffer: &mut [u8],
        command: impl Fn(Extent) -> Command,
    ) -> Result<(), Error> {
        let max_sectors = self.sectors_per_command();
        let commands = self.extent_of(start, buffer)?.chunks(max_sectors).map(command);
        let pieces = buffer.chunks_mut(self.sector_size.bytes_in(max_sectors).as_usize());
        commands.zip(pieces).try_for_each(|(command, piece)| self.receive(command, piece))
    }

    fn execute_dataless(
        &mut self,
        extent: Extent,
        command: fn(Extent) -> Command,
    ) -> Result<(), Error> {
        self.dataless(|client| client.execute_in_chunks(extent, command))
    }

    fn execute_in_chunks(
        &mut self,
        extent: Extent,
        command: fn(Extent) -> Command,
    ) -> Result<(), Error> {
        let max_sectors = self.sector_size.sectors_within(MAX_TRANSFER);
        extent.chunks(max_sectors).try_for_each(|piece| self.execute_no_data(command(piece)))
    }
}
