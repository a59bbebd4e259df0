//! Reading, writing and combining sectors.

use smrlab_units::{Extent, Lba, Sectors};

use super::{Client, Error};
use crate::parameters::{caching, missing_sectors, unmap_list};
use crate::{Command, Envelope, MAX_TRANSFER, Operator};

impl Client {
    pub fn read(&mut self, start: Lba, buffer: &mut [u8]) -> Result<(), Error> {
        self.receive_sectors(start, buffer, |extent| Command::Read {
            extent,
            force_unit_access: false,
        })
    }

    /// Reads each sector once. Gives the sectors that failed, which `buffer` has as zeroes.
    pub fn read_no_retry(&mut self, start: Lba, buffer: &mut [u8]) -> Result<Vec<Lba>, Error> {
        // One sector's room is left for the bitmap.
        let most = (self.sectors_per_command() - Sectors(1)).clamp(Sectors(1), Sectors(4096));
        let (mut missing, mut spare) = (Vec::new(), std::mem::take(&mut self.spare_buffer));
        for extent in self.extent_of(start, buffer)?.chunks(most) {
            let rest = &mut buffer[self.sector_size.bytes_in(extent.start - start).as_usize()..];
            let length = self.sector_size.bytes_in(extent.length).as_usize();
            let with_bitmap = length + missing_sectors::bitmap_bytes(extent.length);
            // The bitmap lands where the next command's data will go, unless this is the last.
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

    /// The data may stay in the write cache until [`Client::flush`].
    pub fn write(&mut self, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::Write { extent, force_unit_access: false })
    }

    /// This data is on the medium when the call returns. Earlier writes need not be.
    pub fn write_fua(&mut self, start: Lba, data: &[u8]) -> Result<(), Error> {
        self.send_sectors(start, data, |extent| Command::Write { extent, force_unit_access: true })
    }

    /// A write like any other, whose data is not sent.
    pub fn write_zeroes(&mut self, extent: Extent) -> Result<(), Error> {
        self.order_over(extent, |extent| Command::WriteSame { extent, unmap: false, zeroes: true })
    }

    /// Takes the time of a read, and drops the data.
    pub fn read_dataless(&mut self, extent: Extent) -> Result<(), Error> {
        self.order_dataless(extent, |extent| Command::Read { extent, force_unit_access: false })
    }

    /// Takes the time of a write, and stores zeroes, which need no room.
    pub fn write_dataless(&mut self, extent: Extent) -> Result<(), Error> {
        self.order_dataless(extent, |extent| Command::Write { extent, force_unit_access: false })
    }

    /// Every command that `calls` sends takes zeroes for its data, and drops the data that it
    /// would give. Send them by [`Client::execute`] with no data.
    pub fn dataless<T>(&mut self, calls: impl FnOnce(&mut Self) -> T) -> T {
        self.enveloped(Envelope { dataless: true, ..self.envelope }, calls)
    }

    /// Every write that `calls` sends carries the hint that it is of metadata.
    pub fn as_metadata<T>(&mut self, calls: impl FnOnce(&mut Self) -> T) -> T {
        self.enveloped(Envelope { metadata: true, ..self.envelope }, calls)
    }

    /// Whether a write can be lost until it is flushed.
    pub fn has_write_cache(&mut self) -> Result<bool, Error> {
        let page = self.mode_page(caching::PAGE)?.unwrap_or_default();
        Ok(page.get(2).is_some_and(|flags| flags & caching::WRITE_CACHE_ENABLED != 0))
    }

    pub fn flush(&mut self) -> Result<(), Error> {
        self.order(Command::Flush { extent: Extent::default() })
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

    /// Combines the stored sectors with `data` in one pass. Repeating it gives another result.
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
        let most = self.sectors_per_command();
        let pieces = data.chunks(self.sector_size.bytes_in(most).as_usize());
        let mut commands = self.extent_of(start, data)?.chunks(most).map(command).zip(pieces);
        commands.try_for_each(|(command, piece)| self.send(command, piece))
    }

    fn receive_sectors(
        &mut self,
        start: Lba,
        buffer: &mut [u8],
        command: impl Fn(Extent) -> Command,
    ) -> Result<(), Error> {
        let most = self.sectors_per_command();
        let commands = self.extent_of(start, buffer)?.chunks(most).map(command);
        let pieces = buffer.chunks_mut(self.sector_size.bytes_in(most).as_usize());
        commands.zip(pieces).try_for_each(|(command, piece)| self.receive(command, piece))
    }

    fn order_dataless(
        &mut self,
        extent: Extent,
        command: fn(Extent) -> Command,
    ) -> Result<(), Error> {
        self.dataless(|client| client.order_over(extent, command))
    }

    fn order_over(&mut self, extent: Extent, command: fn(Extent) -> Command) -> Result<(), Error> {
        let most = self.sector_size.sectors_within(MAX_TRANSFER);
        extent.chunks(most).try_for_each(|piece| self.order(command(piece)))
    }
}
