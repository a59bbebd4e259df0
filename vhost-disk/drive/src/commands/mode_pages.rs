//! MODE SENSE and MODE SELECT (SPC-4, 7.5). Only the write cache can be changed.

use smrlab_mechanics::Work;
use smrlab_scsi::field::{self, flag};
use smrlab_scsi::parameters::caching;
use smrlab_scsi::{ModeForm, ModeRequest, PageControl, Sense};
use smrlab_units::Bytes;

use super::Job;
use crate::Drive;

const ERROR_RECOVERY: u8 = 0x01;
const CONTROL: u8 = 0x0a;
const INFORMATIONAL_EXCEPTIONS: u8 = 0x1c;
const ALL_PAGES: u8 = 0x3f;
const ALL_SUBPAGES: u8 = 0xff;

/// A page of `length` bytes that begins with `fields`.
fn page(code: u8, length: u8, fields: &[u8]) -> Vec<u8> {
    let mut page = [&[code, length - 2], fields].concat();
    page.resize(length.into(), 0);
    page
}

/// The bits of `page` that MODE SELECT may change.
fn changeable(current: &[u8]) -> Vec<u8> {
    let flags = flag(current[0] == caching::PAGE, caching::WRITE_CACHE_ENABLED);
    page(current[0], current.len() as u8, &[flags])
}

fn header_bytes(form: ModeForm) -> usize {
    if form == ModeForm::Six { 4 } else { 8 }
}

impl Drive {
    fn mode_pages(&self, write_cache: bool) -> Vec<Vec<u8>> {
        const READ_RETRY_COUNT: u8 = 1;
        const NO_LOG_SAVING: u8 = 0x02;
        const MAY_REORDER_COMMANDS: u8 = 0x10;
        const REPORT_ON_REQUEST: u8 = 6;
        let mut pages = vec![
            page(ERROR_RECOVERY, 12, &[0, READ_RETRY_COUNT]),
            page(caching::PAGE, 20, &[flag(write_cache, caching::WRITE_CACHE_ENABLED)]),
            page(CONTROL, 12, &[NO_LOG_SAVING, MAY_REORDER_COMMANDS]),
            page(INFORMATIONAL_EXCEPTIONS, 12, &[0, REPORT_ON_REQUEST]),
        ];
        pages.extend(self.config.shingles().map(|shingles| shingles.encode()));
        pages
    }

    pub(super) fn mode_sense(&self, request: ModeRequest) -> Result<Vec<u8>, Sense> {
        const WRITE_PROTECTED: u8 = 0x80;
        const HAS_DPO_AND_FUA: u8 = 0x10;
        let mut pages = match request.control {
            PageControl::Current => self.mode_pages(self.write_cache),
            PageControl::Default => self.mode_pages(self.config.write_cache),
            PageControl::Changeable => {
                self.mode_pages(true).iter().map(|all| changeable(all)).collect()
            }
            PageControl::Saved => return Err(Sense::SAVING_NOT_SUPPORTED),
        };
        pages.retain(|page| request.page == ALL_PAGES || request.page == page[0]);
        if pages.is_empty() || !matches!(request.subpage, 0 | ALL_SUBPAGES) {
            return Err(Sense::INVALID_FIELD);
        }
        let descriptor = if request.block_descriptor {
            self.block_descriptor(request.long_descriptor)
        } else {
            Vec::new()
        };
        let flags = HAS_DPO_AND_FUA | flag(self.config.read_only, WRITE_PROTECTED);
        let described = descriptor.len() as u8;
        let (header, length_field) = match request.form {
            ModeForm::Six => (vec![0, 0, flags, described], 0..=0),
            ModeForm::Ten => {
                (vec![0, 0, 0, flags, (described == 16).into(), 0, 0, described], 0..=1)
            }
        };
        let mut reply = [header, descriptor, pages.concat()].concat();
        let following = reply.len() - 1 - length_field.end();
        field::put(&mut reply, length_field, following as u64);
        Ok(reply)
    }

    fn block_descriptor(&self, long: bool) -> Vec<u8> {
        let (count, size) = if long { (0..=7, 12..=15) } else { (0..=3, 5..=7) };
        let mut descriptor = vec![0; size.end() + 1];
        field::put(&mut descriptor, count, self.config.capacity.0);
        field::put(&mut descriptor, size, self.config.sector_size.bytes().0);
        descriptor
    }

    pub(super) fn mode_select(
        &mut self,
        job: &mut Job<'_>,
        form: ModeForm,
        length: u32,
    ) -> Result<(), Sense> {
        if length == 0 {
            return Ok(());
        }
        let list = job.sent(Bytes(length.into()))?;
        let described = field::get(&list, if form == ModeForm::Six { 3..=3 } else { 6..=7 });
        let (descriptor, pages) = (list.get(header_bytes(form)..))
            .and_then(|rest| rest.split_at_checked(described as usize))
            .ok_or(Sense::PARAMETER_LIST_LENGTH)?;
        self.check_block_descriptor(descriptor)?;
        let write_cache = self.selected_write_cache(pages)?;
        if self.write_cache && !write_cache {
            job.work = Work::Flush;
            self.medium.flush().map_err(|error| self.blame_host(error))?;
        }
        self.set_write_cache(write_cache);
        Ok(())
    }

    /// Neither the capacity nor the sector size can change. A count of zero keeps the capacity.
    fn check_block_descriptor(&self, descriptor: &[u8]) -> Result<(), Sense> {
        let mut current = self.block_descriptor(descriptor.len() == 16);
        let unchanged = descriptor.is_empty() || descriptor == current;
        let count_bytes = current.len() / 2;
        current[..count_bytes].fill(0);
        if unchanged || descriptor == current { Ok(()) } else { Err(Sense::INVALID_PARAMETER) }
    }

    fn selected_write_cache(&self, mut pages: &[u8]) -> Result<bool, Sense> {
        let known = self.mode_pages(self.write_cache);
        let mut write_cache = self.write_cache;
        while let Some(code) = pages.first().map(|byte| byte & 0x7f) {
            let current =
                known.iter().find(|page| page[0] == code).ok_or(Sense::INVALID_PARAMETER)?;
            let sent = pages.split_off(..current.len()).ok_or(Sense::PARAMETER_LIST_LENGTH)?;
            let mask = changeable(current);
            let fixed_bits_differ =
                (2..sent.len()).any(|at| (sent[at] ^ current[at]) & !mask[at] != 0);
            if sent[1] != current[1] || fixed_bits_differ {
                return Err(Sense::INVALID_PARAMETER);
            }
            if code == caching::PAGE {
                write_cache = sent[2] & caching::WRITE_CACHE_ENABLED != 0;
            }
        }
        Ok(write_cache)
    }
}
