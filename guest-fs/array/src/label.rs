//! The record at both ends of each member's first stripe unit, from which the array is assembled.

use smrlab_scsi::{Client, field};
use smrlab_units::{Lba, SectorSize, Sectors};

use crate::layout::StripeLayout;
use crate::{Error, Update};

const MAGIC: &[u8] = b"SMRLABAR";
const VERSION: u64 = 1;
const MEMBERS_AT: usize = 48;
const NO_DRIVE: u8 = u8::MAX;
const UPDATES: [Update; 3] = [Update::ReadModifyWrite, Update::ControllerXor, Update::Composite];

/// Drives are numbered by one byte, and the code has 256 symbols.
pub(crate) const MAX_DRIVES: usize = NO_DRIVE as usize;
const _: () = assert!(MEMBERS_AT + MAX_DRIVES <= SectorSize::B512.as_usize());

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Label {
    /// This rises with each change. A drive that has dropped out keeps an older one.
    pub generation: u64,
    pub layout: StripeLayout,
    pub update: Update,
    /// The number of the drive in each slot, or `None` where it has failed.
    pub member_drives: Vec<Option<usize>>,
}

impl Label {
    /// The sector of its second copy, if a stripe unit has room for one.
    pub fn second_place(&self) -> Option<Lba> {
        (self.layout.unit.0 > 1).then(|| Lba(self.layout.unit.0 - 1))
    }

    pub fn write_to(&self, drive: &mut Client) -> Result<(), smrlab_scsi::Error> {
        let sector = self.encode();
        drive.write_fua(Lba(0), &sector)?;
        self.second_place().map_or(Ok(()), |place| drive.write_fua(place, &sector))
    }

    /// Whether `sector` began as a label, valid or not.
    pub fn has_magic(sector: &[u8]) -> bool {
        sector.starts_with(MAGIC)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut sector = vec![0; self.layout.sector_size.as_usize()];
        sector[..MAGIC.len()].copy_from_slice(MAGIC);
        field::put(&mut sector, 8..=11, VERSION);
        field::put(&mut sector, 16..=23, self.generation);
        field::put(&mut sector, 24..=31, self.layout.stripes);
        field::put(&mut sector, 32..=35, self.layout.unit.0);
        sector[36] = self.layout.slots as u8;
        sector[37] = self.layout.parities as u8;
        sector[38] = self.update as u8;
        for (byte, drive) in sector[MEMBERS_AT..].iter_mut().zip(&self.member_drives) {
            *byte = drive.map_or(NO_DRIVE, |drive| drive as u8);
        }
        let checksum = crc32c::crc32c(&sector[16..]);
        field::put(&mut sector, 12..=15, checksum.into());
        sector
    }

    /// Returns `None` if the sector holds no valid label.
    pub fn decode(sector: &[u8], sector_size: SectorSize) -> Result<Option<Self>, Error> {
        let checksum = u64::from(crc32c::crc32c(&sector[16..]));
        if !sector.starts_with(MAGIC) || field::get(sector, 12..=15) != checksum {
            return Ok(None);
        }
        let version = field::get(sector, 8..=11);
        if version != VERSION {
            return Err(Error::Version(version));
        }
        let layout = StripeLayout {
            slots: sector[36].into(),
            parities: sector[37].into(),
            unit: Sectors(field::get(sector, 32..=35)),
            stripes: field::get(sector, 24..=31),
            sector_size,
        };
        let is_sound = layout.parities < layout.slots && layout.capacity() > Sectors(0);
        let member_drives = sector[MEMBERS_AT..][..layout.slots].iter();
        Ok(UPDATES.get(usize::from(sector[38])).filter(|_| is_sound).map(|&update| Self {
            generation: field::get(sector, 16..=23),
            layout,
            update,
            member_drives: member_drives
                .map(|&drive| (drive != NO_DRIVE).then_some(drive.into()))
                .collect(),
        }))
    }
}
