//! The lines of a file: compressed or not, UTF-8 or UTF-16, with any line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};

use crate::TraceError;
use crate::source::{Source, Stream};

/// The limit is far above any real record, and bounds the memory that a file without line ends can
/// take.
const MAX_LINE_BYTES: usize = 1 << 16;

/// A line that is not blank.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    /// The line number, from 1 and counting blank lines too.
    pub number: u64,
    pub text: String,
}

/// Streams a file's lines, leaving out those that are blank or hold only separators.
pub struct Lines {
    path: PathBuf,
    source: BufReader<Stream>,
    number: u64,
    follows_carriage_return: bool,
    spare: Vec<u8>,
}

fn decode(Source { start, stream: source }: Source) -> Stream {
    let unit = match start[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, 1..=255, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=255, 0, 1..=255, ..] => u16::from_be_bytes,
        _ => return source,
    };
    Box::new(Utf16 { source, unit, decoded: Cursor::default() })
}

/// Turns UTF-16 into UTF-8.
struct Utf16 {
    source: Stream,
    unit: fn([u8; 2]) -> u16,
    decoded: Cursor<Vec<u8>>,
}

impl Read for Utf16 {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            let mut bytes = Vec::new();
            self.source.by_ref().take(MAX_LINE_BYTES as u64).read_to_end(&mut bytes)?;
            let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(self.unit).collect();
            self.decoded = Cursor::new(String::from_utf16_lossy(&units).into_bytes());
        }
        self.decoded.read(buffer)
    }
}

impl Lines {
    pub fn open(path: &Path) -> Result<Self, TraceError> {
        Ok(Self::of(path, Source::open(path)?))
    }

    pub(crate) fn of(path: &Path, source: Source) -> Self {
        Self {
            path: path.to_owned(),
            source: BufReader::with_capacity(MAX_LINE_BYTES, decode(source)),
            number: 0,
            follows_carriage_return: false,
            spare: Vec::new(),
        }
    }

    /// An error about a line of this file.
    pub fn bad_line(&self, line: u64, problem: impl ToString) -> TraceError {
        TraceError::BadLine { path: self.path.clone(), line, problem: problem.to_string() }
    }

    /// An error about this file as a whole.
    pub fn bad_file(&self, problem: impl ToString) -> TraceError {
        TraceError::BadFile { path: self.path.clone(), problem: problem.to_string() }
    }

    /// Takes back a line's buffer, so that the next line needs no allocation.
    pub(crate) fn recycle(&mut self, line: Line) {
        self.spare = line.text.into_bytes();
    }

    /// The next line without its line end, or `None` at the end of the file.
    fn next_bytes(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut line = std::mem::take(&mut self.spare);
        line.clear();
        if self.follows_carriage_return && self.source.fill_buf()?.starts_with(b"\n") {
            self.source.consume(1);
        }
        while line.len() <= MAX_LINE_BYTES {
            let buffer = self.source.fill_buf()?;
            if buffer.is_empty() {
                return Ok((!line.is_empty()).then_some(line));
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let length = end.unwrap_or(buffer.len());
            line.extend_from_slice(&buffer[..length]);
            self.follows_carriage_return = buffer.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                break;
            }
        }
        Ok(Some(line))
    }

    pub fn next_line(&mut self) -> Result<Option<Line>, TraceError> {
        loop {
            self.number += 1;
            let bytes = match self.next_bytes() {
                Ok(Some(bytes)) => bytes,
                Ok(None) => return Ok(None),
                Err(cause) => {
                    return Err(TraceError::Unreadable { path: self.path.clone(), cause });
                }
            };
            if bytes.len() > MAX_LINE_BYTES || memchr::memchr(0, &bytes).is_some() {
                return Err(
                    self.bad_line(self.number, "this is not text; if it is an archive, unpack it")
                );
            }
            let mut text = String::from_utf8(bytes)
                .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
            // Concatenated files have a byte-order mark at the start of each part, and DOS ends a
            // file with Ctrl-Z.
            if text.starts_with('\u{feff}') || text.ends_with('\u{1a}') {
                text.retain(|character| !matches!(character, '\u{feff}' | '\u{1a}'));
            }
            let starts_with_word = text.starts_with(|first: char| first.is_ascii_alphanumeric());
            if starts_with_word || super::words(&text).next().is_some() {
                return Ok(Some(Line { number: self.number, text }));
            }
        }
    }
}
