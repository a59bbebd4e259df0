//! The short and the extended self-test, and their log (SPC-4, 5.15 and 7.3.18).

use std::collections::VecDeque;

use smrlab_mechanics::Work;
use smrlab_scsi::{SelfTestCode, Sense, field};
use smrlab_units::{Bytes, Extent, Lba, Sectors, Time};

use super::Task;
use crate::store::BlockStore;

pub(super) const LOG_ENTRIES: usize = 20;
/// A short test reads this much from the start of the drive, and takes `SHORT_TIME` at most.
const SHORT_SIZE: Bytes = Bytes::gib(1);
const SHORT_TIME: Time = Time::seconds(60);

/// The SELF-TEST RESULTS field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Passed,
    Aborted,
    Interrupted,
    DriveFailed,
    Unreadable(Lba),
    InProgress,
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    code: SelfTestCode,
    outcome: Outcome,
    ended: Time,
}

/// A test that reads its sectors at an even pace.
#[derive(Debug, Clone, Copy)]
struct Scan {
    code: SelfTestCode,
    length: Sectors,
    duration: Time,
    /// The time that it has had so far.
    spent: Time,
}

impl Scan {
    fn position(&self) -> Lba {
        Lba(scaled(self.length.0, self.spent.0, self.duration.0))
    }

    /// Reads on for up to `time`. Returns how long it went on, and the outcome if it has ended.
    fn advance(&mut self, store: &BlockStore, time: Time) -> (Time, Option<Outcome>) {
        if store.is_dead() {
            return (Time::ZERO, Some(Outcome::DriveFailed));
        }
        let (from, before) = (self.position(), self.spent);
        self.spent = (before + time).min(self.duration);
        let sectors = Extent::between(from, self.position());
        match Some(sectors).filter(|it| !it.is_empty()).and_then(|it| store.first_unreadable(it)) {
            Some(bad) => {
                let reached = Time(scaled(self.duration.0, bad.0, self.length.0));
                (reached - before, Some(Outcome::Unreadable(bad)))
            }
            None => (self.spent - before, (self.spent == self.duration).then_some(Outcome::Passed)),
        }
    }
}

/// `part` of `whole`, as a share of `value`.
fn scaled(value: u64, part: u64, whole: u64) -> u64 {
    (u128::from(value) * u128::from(part) / u128::from(whole.max(1))) as u64
}

#[derive(Debug)]
pub(super) struct SelfTests {
    extended_time: Time,
    running: Option<Scan>,
    /// The running test has had the idle time up to this instant.
    served_until: Time,
    /// The tests that have ended, newest first.
    log: VecDeque<Entry>,
}

impl SelfTests {
    pub fn new(extended_time: Time) -> Self {
        let extended_time = extended_time.max(Time(1));
        Self { extended_time, running: None, served_until: Time::ZERO, log: VecDeque::new() }
    }

    pub fn extended_time(&self) -> Time {
        self.extended_time
    }

    pub fn manage(
        &mut self,
        store: &BlockStore,
        task: &mut Task<'_>,
        code: SelfTestCode,
        now: Time,
    ) -> Result<(), Sense> {
        use SelfTestCode::*;
        let whole = store.config().capacity;
        let (length, duration) = match (code, self.running) {
            (AbortBackground, None) => return Err(Sense::INVALID_FIELD),
            (AbortBackground, Some(_)) => {
                self.end(Outcome::Aborted, now);
                return Ok(());
            }
            (_, Some(_)) => return Err(Sense::SELF_TEST_IN_PROGRESS),
            (BackgroundExtended | ForegroundExtended, None) => (whole, self.extended_time),
            (BackgroundShort | ForegroundShort, None) => {
                let length = whole.min(store.config().sector_size.sectors_within(SHORT_SIZE));
                (length, SHORT_TIME.min(self.extended_time))
            }
        };
        let scan = self.running.insert(Scan { code, length, duration, spent: Time::ZERO });
        self.served_until = now;
        if matches!(code, BackgroundShort | BackgroundExtended) {
            return Ok(());
        }
        let (time, outcome) = scan.advance(store, duration);
        // The heads are busy for that long, as they are with retries.
        let extent = Extent::new(Lba(0), Sectors(1));
        task.work = Work::Read { extent, retries: time, from_medium: true };
        self.end(outcome.unwrap_or(Outcome::Passed), now + time);
        if outcome == Some(Outcome::Passed) { Ok(()) } else { Err(Sense::SELF_TEST_FAILED) }
    }

    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    /// Lets a test in the background use the time from `since` to `now`.
    pub fn use_idle_time(&mut self, store: &BlockStore, since: Time, now: Time) {
        let Some(scan) = &mut self.running else { return };
        let start = since.max(self.served_until);
        self.served_until = now.max(self.served_until);
        if let (time, Some(outcome)) = scan.advance(store, now - start) {
            self.end(outcome, start + time);
        }
    }

    pub fn power_cut(&mut self) {
        self.end(Outcome::Interrupted, self.served_until);
    }

    fn end(&mut self, outcome: Outcome, ended: Time) {
        if let Some(Scan { code, .. }) = self.running.take() {
            self.log.push_front(Entry { code, outcome, ended });
            self.log.truncate(LOG_ENTRIES);
        }
    }

    /// The reply to REQUEST SENSE, which tells how far a running test has come (SPC-4, 4.5.2.4.4).
    pub fn sense_data(&self, descriptors: bool) -> Vec<u8> {
        const VALID: u8 = 0x80;
        const KEY_SPECIFIC_DESCRIPTOR: [u8; 4] = [0x02, 0x06, 0, 0];
        let sense = if self.is_running() { Sense::SELF_TEST_IN_PROGRESS } else { Sense::NONE };
        let mut data = if descriptors { sense.encode_descriptors() } else { sense.encode() };
        let Some(scan) = self.running else { return data };
        let [high, low] =
            (scaled(u16::MAX.into(), scan.spent.0, scan.duration.0) as u16).to_be_bytes();
        if descriptors {
            data.extend(KEY_SPECIFIC_DESCRIPTOR.into_iter().chain([VALID, high, low, 0]));
            data[7] = data.len() as u8 - 8;
        } else {
            data[15..18].copy_from_slice(&[VALID, high, low]);
        }
        data
    }

    /// The value of each parameter of the self-test results page, newest first.
    pub fn log_entries(&self) -> impl Iterator<Item = Vec<u8>> {
        let running = self.running.map(|Scan { code, .. }| Entry {
            code,
            outcome: Outcome::InProgress,
            ended: Time::ZERO,
        });
        let entries = running.into_iter().chain(self.log.iter().copied()).map(Entry::encode);
        entries.chain(std::iter::repeat(vec![0; 16])).take(LOG_ENTRIES)
    }
}

impl Entry {
    fn encode(self) -> Vec<u8> {
        const READ_SCAN_SEGMENT: u8 = 3;
        let (result, segment, address, sense) = match self.outcome {
            Outcome::Passed => (0x0, 0, u64::MAX, Sense::NONE),
            Outcome::Aborted => (0x1, 0, u64::MAX, Sense::NONE),
            Outcome::Interrupted => (0x2, 0, u64::MAX, Sense::NONE),
            Outcome::DriveFailed => (0x4, 0, u64::MAX, Sense::UNIT_FAILURE),
            Outcome::Unreadable(bad) => (0x7, READ_SCAN_SEGMENT, bad.0, Sense::UNRECOVERED_READ),
            Outcome::InProgress => (0xf, 0, u64::MAX, Sense::NONE),
        };
        let mut value = vec![0; 16];
        value[..2].copy_from_slice(&[(self.code as u8) << 5 | result, segment]);
        field::put(&mut value, 2..=3, self.ended.0 / Time::seconds(3600).0);
        field::put(&mut value, 4..=11, address);
        value[12..15].copy_from_slice(&[sense.key.0, sense.code, sense.qualifier]);
        value
    }
}
