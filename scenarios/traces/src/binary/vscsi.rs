//! The records of VMware's vscsiStats, in which CloudPhysics published its traces.

use std::path::Path;

use smrlab_units::{Bytes, Time};

use super::{RecordFile, integer};
use crate::sink::{OTHER_COMMANDS, Sink};
use crate::source::Source;
use crate::text::number::sector_offset;
use crate::trace::Input;
use crate::{Due, Operation, TraceError, TraceRequest};

/// Where one version of the record has the fields that the versions do not share.
#[derive(Clone, Copy)]
struct Version {
    number: u8,
    length: usize,
    /// The operation code, which is followed by the version. Each has two bytes.
    command: usize,
    size: usize,
}

const VERSIONS: [Version; 2] = [
    Version { number: 2, length: 40, command: 0, size: 8 },
    Version { number: 1, length: 32, command: 12, size: 4 },
];

impl Version {
    fn fits(self, record: &[u8]) -> bool {
        record[self.command + 1] == 0 && record[self.command + 3] == self.number
    }
}

pub(crate) struct Vscsi {
    file: RecordFile,
    version: Version,
}

impl Vscsi {
    /// Gives `source` back if it is in another format.
    pub fn open(path: &Path, source: Source, skips_damage: bool) -> Result<Self, Source> {
        let version = VERSIONS.into_iter().find(|version| {
            let mut records = source.start.chunks_exact(version.length);
            records.len() > 0 && records.all(|record| version.fits(record))
        });
        match version {
            Some(version) => {
                Ok(Self { file: RecordFile::new(path, source, skips_damage), version })
            }
            None => Err(source),
        }
    }
}

impl Input for Vscsi {
    fn read(&mut self, sink: &mut Sink) -> Result<bool, TraceError> {
        let record = &mut [0; 40][..self.version.length];
        if !self.file.advance()? || !self.file.fill(record, sink)? {
            return Ok(false);
        }
        if !self.version.fits(record) {
            return self.file.give_up("is not one of vscsiStats'", sink).map(|()| false);
        }
        let field = |at: usize, size: usize| Some(integer(record.get(at..at + size)?, false));
        let due = field(24, 8).map_or(Due::Unstated, |micros| Due::At(Time::micros(micros)));
        let offset = field(16, 8).and_then(sector_offset);
        match (Operation::of_scsi(record[self.version.command]), offset) {
            (Some(Operation::Flush), _) => sink.push("0", TraceRequest::flush(due)),
            (Some(operation), Some(offset)) => {
                let length = Bytes(field(self.version.size, 4).unwrap_or(0));
                let request = TraceRequest::new(operation, offset, length, due);
                let measured = field(32, 8).map(Time::micros);
                sink.push("0", TraceRequest { measured, ..request });
            }
            _ => sink.tally(OTHER_COMMANDS, 1),
        }
        Ok(true)
    }
}
