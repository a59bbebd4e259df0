//! The bytes of a recording: a header, and then frames of JSON and data, each with a checksum.

use std::io::{self, Read, Write};

use super::RecordingProblem;
use super::event::Frame;

pub(super) const MAGIC: [u8; 20] = *b"smrlab recording\r\n\x1a\n";
pub(super) const VERSION: u32 = 4;
/// Above any command's data and any drive's keys.
pub(super) const MAX_BYTES: usize = 256 << 20;

pub(super) fn write_header(sink: &mut impl Write) -> io::Result<()> {
    sink.write_all(&MAGIC)?;
    sink.write_all(&VERSION.to_le_bytes())
}

pub(super) fn read_header(source: &mut impl Read) -> Result<(), RecordingProblem> {
    if read_up_to(source, MAGIC.len())? != MAGIC {
        return Err(RecordingProblem::Foreign);
    }
    let version = read_up_to(source, 4)?.try_into().map(u32::from_le_bytes);
    match version {
        // Each version has only added kinds of event, or fields.
        Ok(1..=VERSION) => Ok(()),
        Ok(version) if version > VERSION => Err(RecordingProblem::Newer { version }),
        _ => Err(RecordingProblem::Damaged("its header is corrupt".to_owned())),
    }
}

pub(super) fn write(sink: &mut impl Write, frame: &Frame, data: &[u8]) -> io::Result<()> {
    let text = serde_json::to_vec(frame)?;
    let checksum = crc32c::crc32c_append(crc32c::crc32c(&text), data);
    let head = [text.len() as u32, data.len() as u32, checksum].map(u32::to_le_bytes).concat();
    let head_checksum = crc32c::crc32c(&head).to_le_bytes();
    [&head[..], &head_checksum, &text, data].into_iter().try_for_each(|part| sink.write_all(part))
}

/// `None` where the file ends, even in the middle of a frame.
pub(super) fn read(source: &mut impl Read) -> Result<Option<(Frame, Vec<u8>)>, RecordingProblem> {
    let damaged = |why: &str| RecordingProblem::Damaged(why.to_owned());
    let head = read_up_to(source, 16)?;
    let &[text_length, data_length, checksum, head_checksum] = head.as_chunks().0 else {
        return Ok(None);
    };
    let [text_length, data_length] =
        [text_length, data_length].map(|length| u32::from_le_bytes(length) as usize);
    if crc32c::crc32c(&head[..12]) != u32::from_le_bytes(head_checksum)
        || text_length.max(data_length) > MAX_BYTES
    {
        return Err(damaged("a frame's header is corrupt"));
    }
    let (text, data) = (read_up_to(source, text_length)?, read_up_to(source, data_length)?);
    if text.len() < text_length || data.len() < data_length {
        return Ok(None);
    }
    if crc32c::crc32c_append(crc32c::crc32c(&text), &data) != u32::from_le_bytes(checksum) {
        return Err(damaged("a frame fails its checksum"));
    }
    let frame = serde_json::from_slice(&text).map_err(|error| damaged(&error.to_string()))?;
    Ok(Some((frame, data)))
}

fn read_up_to(source: &mut impl Read, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(length.min(1 << 20));
    source.take(length as u64).read_to_end(&mut bytes).map(|_| bytes)
}
