//! The formats whose records are binary.

mod blktrace;
mod cpu_files;
mod vscsi;

use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

pub(crate) use self::blktrace::Blktrace;
pub(crate) use self::cpu_files::cpu_files;
pub(crate) use self::vscsi::Vscsi;
use crate::TraceError;
use crate::sink::Sink;
use crate::source::{Source, Stream};

/// A file of records, which knows where a damaged one is.
struct RecordFile {
    path: PathBuf,
    stream: BufReader<Stream>,
    /// The number of the current record, from 1.
    number: u64,
    skips_damage: bool,
}

impl RecordFile {
    fn new(path: &Path, source: Source, skips_damage: bool) -> Self {
        let stream = BufReader::new(source.stream);
        Self { path: path.to_owned(), stream, number: 0, skips_damage }
    }

    fn unreadable(&self, cause: io::Error) -> TraceError {
        TraceError::Unreadable { path: self.path.clone(), cause }
    }

    /// Moves on to the next record, and returns whether there is one.
    fn advance(&mut self) -> Result<bool, TraceError> {
        self.number += 1;
        let is_at_end = io::BufRead::fill_buf(&mut self.stream).map(<[u8]>::is_empty);
        Ok(!is_at_end.map_err(|cause| self.unreadable(cause))?)
    }

    /// Reads the next part of the record. Returns false if the file ends within it.
    fn fill(&mut self, part: &mut [u8], sink: &mut Sink) -> Result<bool, TraceError> {
        match self.stream.read_exact(part) {
            Ok(()) => Ok(true),
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                self.give_up("is cut short", sink).map(|()| false)
            }
            Err(cause) => Err(self.unreadable(cause)),
        }
    }

    /// Ends the file at a damaged record, since nothing tells where the next one starts.
    fn give_up(&mut self, problem: &str, sink: &mut Sink) -> Result<(), TraceError> {
        let (path, number) = (self.path.clone(), self.number);
        if !self.skips_damage {
            let advice = "--skip-bad-lines keeps the records before it";
            let problem = format!("record {number} {problem} ({advice})");
            return Err(TraceError::BadFile { path, problem });
        }
        self.stream = BufReader::new(Box::new(io::empty()));
        let path = path.display();
        sink.notes.push(format!("Record {number} of {path} {problem}, and the rest is left out."));
        Ok(())
    }
}

/// The unsigned number in `bytes`, of which there are at most 8.
fn integer(bytes: &[u8], is_big_endian: bool) -> u64 {
    let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
    if is_big_endian { bytes.iter().fold(0, append) } else { bytes.iter().rfold(0, append) }
}
