//! A host for tests. It records what the current thread does to an image's file, can fail it, and
//! builds the files that a crash could leave.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::ops::Range;

use smrlab_units::{Bytes, Seed};

/// The host's disk writes this much atomically.
const SECTOR: usize = 512;

#[derive(Clone)]
pub(super) enum Operation {
    Write(Bytes, Vec<u8>),
    Extend(Bytes),
    Punch(Bytes, Bytes),
    Sync,
}

#[derive(Default)]
pub(super) struct Host {
    pub operations: Vec<Operation>,
    /// Fails one operation in this many, except for syncs and the header that lies between two.
    pub failures: Option<(Seed, u64)>,
    /// The next sync fails.
    pub fails_sync: bool,
    /// How much the disk holds.
    pub capacity: Option<Bytes>,
    attempts: u64,
    allocated: BTreeSet<usize>,
}

thread_local! {
    static HOST: RefCell<Option<Host>> = const { RefCell::new(None) };
}

pub(super) fn start() {
    HOST.set(Some(Host::default()));
}

pub(super) fn stop() -> Host {
    HOST.take().unwrap()
}

pub(super) fn with<T>(work: impl FnOnce(&mut Host) -> T) -> T {
    HOST.with_borrow_mut(|host| work(host.as_mut().unwrap()))
}

/// Returns whether a simulated host has recorded the operation.
pub(super) fn intercept(operation: Operation) -> io::Result<bool> {
    HOST.with_borrow_mut(|host| host.as_mut().map_or(Ok(false), |host| host.record(operation)))
}

fn sectors(offset: Bytes, length: Bytes) -> Range<usize> {
    offset.as_usize() / SECTOR..(offset + length).as_usize().div_ceil(SECTOR)
}

impl Host {
    fn record(&mut self, operation: Operation) -> io::Result<bool> {
        self.attempts += 1;
        if matches!(operation, Operation::Sync) && std::mem::take(&mut self.fails_sync) {
            return Err(ErrorKind::Other.into());
        }
        let is_drawn = |(seed, odds): (Seed, u64)| seed.with(self.attempts).0.is_multiple_of(odds);
        let is_in_sync = matches!(operation, Operation::Sync | Operation::Write(Bytes(0), _));
        if !is_in_sync && self.failures.is_some_and(is_drawn) {
            return Err(ErrorKind::StorageFull.into());
        }
        match (&operation, self.capacity) {
            (Operation::Write(offset, data), Some(capacity)) => {
                let written = sectors(*offset, Bytes::of(data));
                let new = written.len() - self.allocated.range(written.clone()).count();
                if (self.allocated.len() + new) * SECTOR > capacity.as_usize() {
                    return Err(ErrorKind::StorageFull.into());
                }
                self.allocated.extend(written);
            }
            (Operation::Punch(offset, length), Some(_)) => {
                sectors(*offset, *length).for_each(|sector| _ = self.allocated.remove(&sector));
            }
            _ => {}
        }
        self.operations.push(operation);
        Ok(true)
    }

    pub fn syncs(&self) -> usize {
        self.operations.iter().filter(|operation| matches!(operation, Operation::Sync)).count()
    }
}

impl Operation {
    /// Applies the operation to those sectors of `file` that `survives` picks.
    pub fn apply(&self, file: &mut Vec<u8>, mut survives: impl FnMut() -> bool) {
        let (offset, data) = match self {
            Self::Write(offset, data) => (offset.as_usize(), data),
            Self::Punch(offset, length) => {
                let length = length.as_usize().min(file.len().saturating_sub(offset.as_usize()));
                (offset.as_usize(), &vec![0; length])
            }
            Self::Extend(length) if survives() => {
                return file.resize(file.len().max(length.as_usize()), 0);
            }
            Self::Extend(_) | Self::Sync => return,
        };
        let (first, rest) = data.split_at(data.len().min(SECTOR - offset % SECTOR));
        let mut at = offset;
        for part in [first].into_iter().chain(rest.chunks(SECTOR)) {
            if !part.is_empty() && survives() {
                file.resize(file.len().max(at + part.len()), 0);
                file[at..][..part.len()].copy_from_slice(part);
            }
            at += part.len();
        }
    }
}
