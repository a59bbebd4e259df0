//! Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark, and with any
//! line endings.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Reads a file of at most `max_size` bytes, which callers give as a `smrlab_units::Bytes`. Line
/// endings become `\n`, and bytes that cannot be decoded become U+FFFD.
pub fn read(path: &Path, max_size: impl Into<u64> + Display + Copy) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(max_size.into().saturating_add(1)).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > max_size.into() {
        let problem = format!("it may be at most {max_size}");
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, problem));
    }
    Ok(decode(&bytes))
}

fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let units: Vec<_> = pairs.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units) + if odd.is_empty() { "" } else { "\u{fffd}" }
    };
    // With no byte-order mark, the zero byte beside a first ASCII character shows the byte order
    // (YAML 1.2, section 5.2).
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

/// The message for the line that [`first_non_text_line`] finds.
pub const NOT_TEXT: &str = "this is not UTF-8 or UTF-16 text; save the file as UTF-8";

/// The first line, counted from 1, that [`read`] could not decode or that holds a control character.
pub fn first_non_text_line(text: &str) -> Option<usize> {
    let is_not_text = |it: char| it == '\u{fffd}' || it.is_control() && !it.is_whitespace();
    text.lines().position(|line| line.contains(is_not_text)).map(|index| index + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_and_line_ending_gives_the_same_text() {
        for saved in ["a: é\nb\n", "\u{feff}a: é\r\nb\r\n", "a: é\rb\r\r\n\u{1a}"] {
            let little = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [Vec::from(saved), little, big] {
                assert_eq!(decode(&bytes), "a: é\nb\n", "{bytes:?}");
            }
        }
    }

    #[test]
    fn finds_the_line_that_is_not_text() {
        assert_eq!(first_non_text_line(&decode(b"ok\n\tcaf\xe9\n")), Some(2));
        assert_eq!(first_non_text_line("ok\n\tcafé\n"), None);
    }

    #[test]
    fn refuses_a_file_over_the_limit() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "four").unwrap();
        assert_eq!(read(file.path(), 4_u64).unwrap(), "four");
        assert_eq!(read(file.path(), 3_u64).unwrap_err().kind(), io::ErrorKind::FileTooLarge);
    }
}
