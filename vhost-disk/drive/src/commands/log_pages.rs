//! LOG SENSE: the counters and the health that monitoring tools show (SPC-4, 7.3).

use smrlab_scsi::{Sense, field};
use smrlab_units::{Bytes, Time};

use super::self_test::SelfTests;
use crate::Kind;
use crate::store::BlockStore;

const SUPPORTED_PAGES: u8 = 0x00;
const WRITE_ERRORS: u8 = 0x02;
const READ_ERRORS: u8 = 0x03;
const VERIFY_ERRORS: u8 = 0x05;
const NON_MEDIUM_ERRORS: u8 = 0x06;
const TEMPERATURE: u8 = 0x0d;
const START_STOP_CYCLES: u8 = 0x0e;
const SELF_TESTS: u8 = 0x10;
const DEVICE_STATISTICS: u8 = 0x14;
const BACKGROUND_SCAN: u8 = 0x15;
const STATISTICS: u8 = 0x19;
const INFORMATIONAL_EXCEPTIONS: u8 = 0x2f;
const ALL_SUBPAGES: u8 = 0xff;
/// The only subpage of [`DEVICE_STATISTICS`] that a disk has.
const ZONED_STATISTICS: u8 = 0x01;

const PAGES: &[u8] = &[
    SUPPORTED_PAGES,
    WRITE_ERRORS,
    READ_ERRORS,
    VERIFY_ERRORS,
    NON_MEDIUM_ERRORS,
    TEMPERATURE,
    START_STOP_CYCLES,
    SELF_TESTS,
    BACKGROUND_SCAN,
    STATISTICS,
    INFORMATIONAL_EXCEPTIONS,
];
const PAGES_OF_FIRST_MODEL: &[u8] = &[
    SUPPORTED_PAGES,
    WRITE_ERRORS,
    READ_ERRORS,
    SELF_TESTS,
    BACKGROUND_SCAN,
    INFORMATIONAL_EXCEPTIONS,
];

/// In degrees Celsius. Heat is not modelled, so the drive is always as warm as a healthy one.
const DRIVE_TEMPERATURE: u8 = 30;
const MAX_TEMPERATURE: u8 = 60;

/// The control byte of a parameter that is not a plain counter.
const BINARY_LIST: u8 = 0x03;

/// A parameter's code, its control byte and its value.
type Parameter = (u16, u8, Vec<u8>);

/// What only the log pages count.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct HealthCounters {
    pub failed_reads: u64,
    pub failed_verifies: u64,
    pub bytes_verified: Bytes,
    pub power_cuts: u32,
    pub read_rule_violations: u64,
    pub write_rule_violations: u64,
}

/// What LOG SENSE reports about a drive.
pub(super) struct Logs<'a> {
    pub store: &'a BlockStore,
    pub health: HealthCounters,
    pub self_tests: &'a SelfTests,
    pub now: Time,
}

impl Logs<'_> {
    pub fn reply(&self, page: u8, subpage: u8, first: u16) -> Result<Vec<u8>, Sense> {
        const SUBPAGE_FORMAT: u8 = 0x40;
        let pages = if self.is_first_model() { PAGES_OF_FIRST_MODEL } else { PAGES };
        let mut pages: Vec<_> = pages.iter().map(|&page| [page, 0]).collect();
        if !self.zoned_statistics().is_empty() {
            pages.push([DEVICE_STATISTICS, ZONED_STATISTICS]);
            pages.sort_unstable();
        }
        let Some(&[_, own_subpage]) = pages.iter().find(|listed| listed[0] == page) else {
            return Err(Sense::INVALID_FIELD);
        };
        let mut reply = vec![page | field::flag(subpage != 0, SUBPAGE_FORMAT), subpage, 0, 0];
        match (page, subpage) {
            (SUPPORTED_PAGES, 0) => {
                reply.extend(pages.iter().filter(|listed| listed[1] == 0).map(|listed| listed[0]));
            }
            (_, ALL_SUBPAGES) if !self.is_first_model() => {
                reply.extend([page, own_subpage, page, ALL_SUBPAGES]);
                reply.extend(pages[1..].iter().filter(|_| page == SUPPORTED_PAGES).flatten());
            }
            _ if subpage == own_subpage => {
                let mut parameters = self.parameters(page);
                parameters.retain(|(code, ..)| *code >= first);
                if parameters.is_empty() {
                    return Err(Sense::INVALID_FIELD);
                }
                for (code, control, value) in parameters {
                    reply.extend(code.to_be_bytes());
                    reply.extend([control, value.len() as u8]);
                    reply.extend(value);
                }
            }
            _ => return Err(Sense::INVALID_FIELD),
        }
        let length = reply.len() - 4;
        field::put(&mut reply, 2..=3, length as u64);
        Ok(reply)
    }

    fn is_first_model(&self) -> bool {
        self.store.config().timing_model.is_first()
    }

    /// The page of zoned block device statistics (ZBC-2). It is empty if the drive has no such page.
    fn zoned_statistics(&self) -> Vec<Parameter> {
        const ZONES_EMPTIED: u16 = 0x05;
        const SUBOPTIMAL_WRITES: u16 = 0x06;
        const READ_RULE_VIOLATIONS: u16 = 0x09;
        const WRITE_RULE_VIOLATIONS: u16 = 0x0a;
        let (config, counters) = (self.store.config(), self.store.counters());
        let counts = match config.kind() {
            _ if config.lacks_zoned_statistics => vec![],
            Kind::DriveManaged => vec![(SUBOPTIMAL_WRITES, counters.stalled_writes)],
            Kind::HostManaged => vec![
                (ZONES_EMPTIED, counters.zone_resets),
                (READ_RULE_VIOLATIONS, self.health.read_rule_violations),
                (WRITE_RULE_VIOLATIONS, self.health.write_rule_violations),
            ],
            _ => vec![],
        };
        let parameter = |(code, count): (u16, u64)| (code, BINARY_LIST, count.to_be_bytes().into());
        counts.into_iter().map(parameter).collect()
    }

    fn parameters(&self, page: u8) -> Vec<Parameter> {
        const FAILURE_PREDICTED: u8 = 0x5d;
        const NO_TEMPERATURE: u8 = 0xff;
        const RATED_CYCLES: u32 = 50_000;
        let (counters, health) = (self.store.counters(), self.health);
        let (failed_reads, minutes, temperatures) = match self.is_first_model() {
            true => (counters.damaged_reads, 0, [NO_TEMPERATURE; 2]),
            false => (
                health.failed_reads,
                self.now.0 / Time::seconds(60).0,
                [DRIVE_TEMPERATURE, MAX_TEMPERATURE],
            ),
        };
        let list = |code: u16, value: &[u8]| (code, BINARY_LIST, value.to_vec());
        match page {
            WRITE_ERRORS => error_counters(0, counters.bytes_written, 0),
            READ_ERRORS => error_counters(counters.retries, counters.bytes_read, failed_reads),
            VERIFY_ERRORS => error_counters(0, health.bytes_verified, health.failed_verifies),
            NON_MEDIUM_ERRORS => vec![(0, 0, vec![0; 8])],
            TEMPERATURE => (0..).zip(temperatures).map(|(code, it)| list(code, &[0, it])).collect(),
            START_STOP_CYCLES => {
                let cycles = health.power_cuts.saturating_add(1);
                vec![list(3, &RATED_CYCLES.to_be_bytes()), list(4, &cycles.to_be_bytes())]
            }
            SELF_TESTS => {
                (1..).zip(self.self_tests.log_entries()).map(|(code, it)| list(code, &it)).collect()
            }
            DEVICE_STATISTICS => self.zoned_statistics(),
            BACKGROUND_SCAN => {
                // The time with power, and a status that says that no scan has run.
                let mut status = [0; 12];
                field::put(&mut status, 0..=3, minutes);
                vec![list(0, &status)]
            }
            STATISTICS => {
                let sectors = |size| self.store.config().sector_size.sectors_within(size).0;
                let (received, sent) =
                    (sectors(counters.bytes_written), sectors(counters.bytes_read));
                let values = [counters.reads, counters.writes, received, sent, 0, 0, 0, 0];
                vec![(1, 0x02, values.map(u64::to_be_bytes).concat())]
            }
            INFORMATIONAL_EXCEPTIONS => {
                let health = field::flag(self.store.is_dead(), FAILURE_PREDICTED);
                vec![list(0, &[health, 0, temperatures[0], temperatures[1]])]
            }
            _ => Vec::new(),
        }
    }
}

/// The seven counters of an error counter page.
fn error_counters(corrected: u64, processed: Bytes, uncorrected: u64) -> Vec<Parameter> {
    let values = [0, 0, corrected, corrected, corrected, processed.0, uncorrected];
    (0..).zip(values).map(|(code, value)| (code, 0, value.to_be_bytes().to_vec())).collect()
}
