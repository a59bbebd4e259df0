//! INQUIRY: the standard data, and the pages of vital product data (SPC-4, 6.6 and 7.8).

use smrlab_scsi::field::{self, flag};
use smrlab_scsi::parameters::unmap_list;
use smrlab_scsi::{ErrorRates, MAX_TRANSFER, Sense, VENDOR};
use smrlab_units::Seed;

use crate::{DriveConfig, Kind};

const DIRECT_ACCESS: u8 = 0x00;
const HOST_MANAGED: u8 = 0x14;
/// The firmware revision never changes, since guests may key their behaviour on it.
const REVISION: &str = "0001";

type Page = fn(&Inquiry<'_>) -> Option<Vec<u8>>;

/// Each returns the page with its 4-byte header left blank, or `None` if this drive lacks it.
const PAGES: &[(u8, Page)] = &[
    (0x80, |drive| Some([&[0; 4], drive.serial.as_bytes()].concat())),
    (0x83, |drive| Some(drive.identification())),
    (0xb0, |drive| Some(drive.block_limits())),
    (0xb1, |drive| Some(drive.characteristics())),
    (0xb2, |drive| drive.provisioning()),
    (0xb6, |drive| drive.zoned_characteristics()),
    (ErrorRates::PAGE, |drive| Some(drive.rates.encode())),
];

/// What INQUIRY reports about a drive.
pub(super) struct Inquiry<'a> {
    pub config: &'a DriveConfig,
    pub serial: &'a str,
    pub rates: &'a ErrorRates,
}

impl Inquiry<'_> {
    pub fn reply(&self, page: Option<u8>) -> Result<Vec<u8>, Sense> {
        let mut reply = match page {
            None => self.standard_data(),
            Some(code) => self.vital_product_data(code).ok_or(Sense::INVALID_FIELD)?,
        };
        reply[0] = if self.config.zoning().is_some() { HOST_MANAGED } else { DIRECT_ACCESS };
        Ok(reply)
    }

    fn standard_data(&self) -> Vec<u8> {
        const SPC_4: u8 = 6;
        const HIERARCHICAL_LUNS_AND_FORMAT_2: u8 = 0x12;
        const COMMAND_QUEUEING: u8 = 0x02;
        const SAM_5_SPC_4_SBC_3: [u16; 3] = [0x00a0, 0x0460, 0x04c0];
        const ZBC: u16 = 0x0620;
        let mut data =
            vec![0, 0, SPC_4, HIERARCHICAL_LUNS_AND_FORMAT_2, 91, 0, 0, COMMAND_QUEUEING];
        data.extend(
            format!("{:8}{:16}{REVISION}", self.config.vendor, self.config.product).bytes(),
        );
        data.resize(58, 0);
        let standards =
            SAM_5_SPC_4_SBC_3.into_iter().chain(self.config.zoning().is_some().then_some(ZBC));
        data.extend(standards.flat_map(u16::to_be_bytes));
        data.resize(96, 0);
        data
    }

    fn vital_product_data(&self, code: u8) -> Option<Vec<u8>> {
        let mut page = if code == 0 {
            let supported = PAGES.iter().filter(|(_, page)| page(self).is_some());
            [0; 5].into_iter().chain(supported.map(|(code, _)| *code)).collect()
        } else {
            PAGES.iter().find(|(known, _)| *known == code)?.1(self)?
        };
        let length = page.len() - 4;
        page[1] = code;
        field::put(&mut page, 2..=3, length as u64);
        Some(page)
    }

    fn identification(&self) -> Vec<u8> {
        const BINARY_NAA: [u8; 3] = [0x01, 0x03, 0];
        const ASCII_T10_VENDOR: [u8; 3] = [0x02, 0x01, 0];
        const LOCALLY_ASSIGNED: u64 = 3 << 60;
        let number = LOCALLY_ASSIGNED | Seed(0).named(self.serial).0 >> 4;
        let mut name = format!("{VENDOR:8}{}", self.serial).into_bytes();
        name.truncate(252);
        let mut page = vec![0; 4];
        for (kind, value) in [(BINARY_NAA, &number.to_be_bytes()[..]), (ASCII_T10_VENDOR, &name)] {
            page.extend(kind);
            page.push(value.len() as u8);
            page.extend(value);
        }
        page
    }

    fn block_limits(&self) -> Vec<u8> {
        const WRITE_SAME_NON_ZERO: u8 = 0x01;
        let max_length = self.config.sector_size.sectors_within(MAX_TRANSFER).0;
        let mut page = vec![0; 64];
        page[4] = WRITE_SAME_NON_ZERO;
        field::put(&mut page, 8..=11, max_length);
        if self.config.can_unmap() {
            field::put(&mut page, 20..=23, unmap_list::MAX_LENGTH.0);
            field::put(&mut page, 24..=27, unmap_list::MAX_EXTENTS as u64);
            field::put(&mut page, 28..=31, 1);
        }
        field::put(&mut page, 36..=43, max_length);
        page
    }

    fn characteristics(&self) -> Vec<u8> {
        const THREE_AND_A_HALF_INCHES: u8 = 2;
        const DRIVE_MANAGED: u8 = 0x20;
        let mut page = vec![0; 64];
        field::put(&mut page, 4..=5, self.config.mechanics.rpm().into());
        page[7] = THREE_AND_A_HALF_INCHES;
        page[8] = flag(self.config.kind() == Kind::DriveManaged, DRIVE_MANAGED);
        page
    }

    fn provisioning(&self) -> Option<Vec<u8>> {
        const UNMAP_AND_BOTH_WRITE_SAMES: u8 = 0xe0;
        const READS_ZEROES: u8 = 0x04;
        const RESOURCE_PROVISIONED: u8 = 1;
        let flags = UNMAP_AND_BOTH_WRITE_SAMES
            | flag(super::unit::unmapped_sectors_read_as_zeroes(self.config), READS_ZEROES);
        self.config.can_unmap().then(|| vec![0, 0, 0, 0, 0, flags, RESOURCE_PROVISIONED, 0])
    }

    fn zoned_characteristics(&self) -> Option<Vec<u8>> {
        let zoning = self.config.zoning()?;
        let mut page = vec![0; 64];
        page[4] = zoning.unrestricted_reads.into();
        // These two fields apply to host-aware drives. All ones means "not reported".
        page[8..16].fill(0xff);
        field::put(&mut page, 16..=19, zoning.max_open_zones.unwrap_or(u32::MAX).into());
        Some(page)
    }
}
