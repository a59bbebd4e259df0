//! MODE SENSE and MODE SELECT (SPC-4, 7.5). The write cache and the limits on retries can
//! be changed, until the next power cut.

use smrlab_mechanics::Work;
use smrlab_scsi::field::{self, flag};
use smrlab_scsi::parameters::caching;
use smrlab_scsi::{ModeForm, ModeRequest, PageControl, Sense};
use smrlab_units::{Bytes, Time};

use super::Task;
use crate::DriveConfig;
use crate::store::{BlockStore, Failure};

const ERROR_RECOVERY: u8 = 0x01;
const CONTROL: u8 = 0x0a;
const INFORMATIONAL_EXCEPTIONS: u8 = 0x1c;
const ALL_PAGES: u8 = 0x3f;
const ALL_SUBPAGES: u8 = 0xff;

/// The fields of the error-recovery page (SBC-4, 6.5.10) that bound a read's retries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct ErrorRecovery {
    /// One retry reads a weak sector, so all counts above zero are alike.
    retry_count: u8,
    /// In milliseconds, for one command. Zero is no limit.
    time_limit: u16,
}

impl Default for ErrorRecovery {
    fn default() -> Self {
        Self { retry_count: 1, time_limit: 0 }
    }
}

impl ErrorRecovery {
    const CHANGEABLE: Self = Self { retry_count: u8::MAX, time_limit: u16::MAX };

    /// How many sectors one command may retry.
    pub(super) fn max_retries(self, store: &BlockStore) -> usize {
        if self.retry_count == 0 {
            return 0;
        }
        if self.time_limit == 0 {
            return usize::MAX;
        }
        let retry_time = store.error_rates().retry_time;
        let within_limit = Time::millis(self.time_limit.into()).0.checked_div(retry_time.0);
        within_limit.map_or(usize::MAX, |count| count as usize)
    }

    fn encode(self) -> Vec<u8> {
        let mut page = page(ERROR_RECOVERY, 12, &[0, self.retry_count]);
        field::put(&mut page, 10..=11, self.time_limit.into());
        page
    }

    fn decode(page: &[u8]) -> Self {
        Self { retry_count: page[3], time_limit: field::get(page, 10..=11) as u16 }
    }
}

/// A page of `length` bytes that begins with `fields`.
fn page(code: u8, length: u8, fields: &[u8]) -> Vec<u8> {
    let mut page = [&[code, length - 2], fields].concat();
    page.resize(length.into(), 0);
    page
}

/// The bits of `page` that MODE SELECT may change.
fn changeable(current: &[u8]) -> Vec<u8> {
    if current[0] == ERROR_RECOVERY {
        return ErrorRecovery::CHANGEABLE.encode();
    }
    let flags = flag(current[0] == caching::PAGE, caching::WRITE_CACHE_ENABLED);
    page(current[0], current.len() as u8, &[flags])
}

fn header_bytes(form: ModeForm) -> usize {
    if form == ModeForm::Six { 4 } else { 8 }
}

/// `test_time` is that of an extended self-test.
fn mode_pages(
    config: &DriveConfig,
    test_time: Time,
    write_cache: bool,
    recovery: ErrorRecovery,
) -> Vec<Vec<u8>> {
    const NO_LOG_SAVING: u8 = 0x02;
    const MAY_REORDER_COMMANDS: u8 = 0x10;
    const REPORT_ON_REQUEST: u8 = 6;
    let mut control = page(CONTROL, 12, &[NO_LOG_SAVING, MAY_REORDER_COMMANDS]);
    if !config.timing_model.is_first() {
        field::put(&mut control, 10..=11, test_time.0.div_ceil(Time::seconds(1).0));
    }
    let mut pages = vec![
        recovery.encode(),
        page(caching::PAGE, 20, &[flag(write_cache, caching::WRITE_CACHE_ENABLED)]),
        control,
        page(INFORMATIONAL_EXCEPTIONS, 12, &[0, REPORT_ON_REQUEST]),
    ];
    pages.extend(config.shingles().map(|shingles| shingles.encode()));
    pages
}

pub(super) fn sense(
    store: &BlockStore,
    recovery: ErrorRecovery,
    test_time: Time,
    request: ModeRequest,
) -> Result<Vec<u8>, Sense> {
    const WRITE_PROTECTED: u8 = 0x80;
    const HAS_DPO_AND_FUA: u8 = 0x10;
    let config = store.config();
    let mut pages = match request.control {
        PageControl::Current => {
            mode_pages(config, test_time, store.is_write_cache_enabled(), recovery)
        }
        PageControl::Default => {
            mode_pages(config, test_time, config.write_cache, ErrorRecovery::default())
        }
        PageControl::Changeable => mode_pages(config, test_time, true, recovery)
            .iter()
            .map(|all| changeable(all))
            .collect(),
        PageControl::Saved => return Err(Sense::SAVING_NOT_SUPPORTED),
    };
    pages.retain(|page| request.page == ALL_PAGES || request.page == page[0]);
    if pages.is_empty() || !matches!(request.subpage, 0 | ALL_SUBPAGES) {
        return Err(Sense::INVALID_FIELD);
    }
    let descriptor = if request.block_descriptor {
        block_descriptor(config, request.long_descriptor)
    } else {
        Vec::new()
    };
    let flags = HAS_DPO_AND_FUA | flag(store.is_read_only(), WRITE_PROTECTED);
    let described = descriptor.len() as u8;
    let (header, length_field) = match request.form {
        ModeForm::Six => (vec![0, 0, flags, described], 0..=0),
        ModeForm::Ten => (vec![0, 0, 0, flags, (described == 16).into(), 0, 0, described], 0..=1),
    };
    let mut reply = [header, descriptor, pages.concat()].concat();
    let following = reply.len() - 1 - length_field.end();
    field::put(&mut reply, length_field, following as u64);
    Ok(reply)
}

fn block_descriptor(config: &DriveConfig, long: bool) -> Vec<u8> {
    let (count, size) = if long { (0..=7, 12..=15) } else { (0..=3, 5..=7) };
    let mut descriptor = vec![0; size.end() + 1];
    field::put(&mut descriptor, count, config.capacity.0);
    field::put(&mut descriptor, size, config.sector_size.bytes().0);
    descriptor
}

pub(super) fn select(
    store: &mut BlockStore,
    recovery: &mut ErrorRecovery,
    test_time: Time,
    task: &mut Task<'_>,
    form: ModeForm,
    length: u32,
) -> Result<(), Failure> {
    if length == 0 {
        return Ok(());
    }
    let list = task.data_out(Bytes(length.into()))?;
    let described = field::get(&list, if form == ModeForm::Six { 3..=3 } else { 6..=7 });
    let (descriptor, pages) = (list.get(header_bytes(form)..))
        .and_then(|rest| rest.split_at_checked(described as usize))
        .ok_or(Sense::PARAMETER_LIST_LENGTH)?;
    check_block_descriptor(store.config(), descriptor)?;
    let was_enabled = store.is_write_cache_enabled();
    let write_cache;
    (write_cache, *recovery) =
        parse_pages(store.config(), test_time, was_enabled, *recovery, pages)?;
    if was_enabled && !write_cache {
        task.work = Work::Flush;
        store.flush()?;
    }
    store.enable_write_cache(write_cache);
    Ok(())
}

/// Neither the capacity nor the sector size can change. A count of zero keeps the capacity.
fn check_block_descriptor(config: &DriveConfig, descriptor: &[u8]) -> Result<(), Sense> {
    let mut current = block_descriptor(config, descriptor.len() == 16);
    let unchanged = descriptor.is_empty() || descriptor == current;
    let count_bytes = current.len() / 2;
    current[..count_bytes].fill(0);
    if unchanged || descriptor == current { Ok(()) } else { Err(Sense::INVALID_PARAMETER) }
}

/// Returns the two current settings, as changed by `pages`.
fn parse_pages(
    config: &DriveConfig,
    test_time: Time,
    mut write_cache: bool,
    mut recovery: ErrorRecovery,
    mut pages: &[u8],
) -> Result<(bool, ErrorRecovery), Sense> {
    let known = mode_pages(config, test_time, write_cache, recovery);
    while let Some(code) = pages.first().map(|byte| byte & 0x7f) {
        let current = known.iter().find(|page| page[0] == code).ok_or(Sense::INVALID_PARAMETER)?;
        let sent = pages.split_off(..current.len()).ok_or(Sense::PARAMETER_LIST_LENGTH)?;
        let mask = changeable(current);
        let fixed_bits_differ = (2..sent.len()).any(|at| (sent[at] ^ current[at]) & !mask[at] != 0);
        if sent[1] != current[1] || fixed_bits_differ {
            return Err(Sense::INVALID_PARAMETER);
        }
        match code {
            caching::PAGE => write_cache = sent[2] & caching::WRITE_CACHE_ENABLED != 0,
            ERROR_RECOVERY => recovery = ErrorRecovery::decode(sent),
            _ => {}
        }
    }
    Ok((write_cache, recovery))
}
