//! The bytes of a file or of standard input, unpacked if they are compressed.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::TraceError;

/// The path that stands for standard input.
pub const STANDARD_INPUT: &str = "-";

/// Enough to tell every format that has a signature.
const START_BYTES: u64 = 128;
/// What `zstd --long=31` needs.
const MAX_ZSTD_WINDOW: u64 = 1 << 31;

const UNSUPPORTED: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "it is a zip archive or a workbook: unpack it, or save it as CSV"),
    (b"\x04\x22\x4d\x18", "it is compressed with lz4: unpack it"),
    (b"PERFILE2", "it is perf's own file: turn it into text with `perf script`"),
    (b"\x17\x08Dtracing", "it is trace-cmd's own file: turn it into text with `trace-cmd report`"),
];

pub(crate) type Stream = Box<dyn Read + Send>;

pub(crate) struct Source {
    /// A copy of the first bytes. Seeking back to them would not work on a pipe.
    pub start: Vec<u8>,
    /// All the bytes, from the first.
    pub stream: Stream,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self, TraceError> {
        let stream = || -> io::Result<Stream> {
            let is_piped = path == Path::new(STANDARD_INPUT);
            Ok(if is_piped { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
        };
        let source = stream().and_then(Self::peek).and_then(Self::unpacked);
        source
            .and_then(|source| source.supported(path))
            .map_err(|cause| TraceError::Unreadable { path: path.to_owned(), cause })
    }

    fn peek(mut stream: Stream) -> io::Result<Self> {
        let mut start = Vec::new();
        stream.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        Ok(Self { stream: Box::new(Cursor::new(start.clone()).chain(stream)), start })
    }

    /// Each decoder reads on through concatenated streams, which parallel compressors write.
    fn unpacked(self) -> io::Result<Self> {
        let packed = BufReader::new;
        Self::peek(match self.start[..] {
            [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(self.stream)),
            [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
                Box::new(bzip2::read::MultiBzDecoder::new(self.stream))
            }
            [0xfd, b'7', b'z', b'X', b'Z', ..] => {
                Box::new(lzma_rust2::XzReader::new(packed(self.stream), true))
            }
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                Box::new(Zstd::new(packed(self.stream)))
            }
            _ => return Ok(self),
        })
    }

    fn supported(self, path: &Path) -> io::Result<Self> {
        if let Some((_, advice)) = UNSUPPORTED.iter().find(|it| self.start.starts_with(it.0)) {
            return Err(io::Error::other(*advice));
        }
        // Windows' event logs have no signature.
        if path.extension().is_some_and(|it| it.eq_ignore_ascii_case("etl")) {
            let advice = "turn it into text with `xperf -i FILE.etl -o FILE.csv -a dumper`";
            return Err(io::Error::other(advice));
        }
        Ok(self)
    }
}

/// Decodes one frame after another, and checks each. `ruzstd`'s own reader does neither.
struct Zstd {
    packed: BufReader<Stream>,
    frame: FrameDecoder,
    is_in_frame: bool,
}

impl Zstd {
    fn new(packed: BufReader<Stream>) -> Self {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(MAX_ZSTD_WINDOW);
        Self { packed, frame, is_in_frame: false }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.packed) {
            Ok(()) => self.is_in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut self.packed.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(())
    }
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if self.packed.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(buffer);
            } else if self.frame.is_finished() {
                let stored = self.frame.get_checksum_from_data();
                if stored.is_some() && stored != self.frame.get_calculated_checksum() {
                    return Err(io::Error::other("its zstd checksum is wrong"));
                }
                self.is_in_frame = false;
            } else {
                let one_block = BlockDecodingStrategy::UptoBlocks(1);
                self.frame.decode_blocks(&mut self.packed, one_block).map_err(io::Error::other)?;
            }
        }
    }
}
