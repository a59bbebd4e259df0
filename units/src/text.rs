//! Text files as people save them: UTF-8 or UTF-16, with a byte-order mark or not, and any line ends.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::Bytes;

/// More than any real nesting, since scripts and comments may hold brackets that never close.
const MOST_OPEN_BRACKETS: usize = 500;

/// With plain line ends. What is no text becomes U+FFFD.
pub fn read(path: &Path, largest: Bytes) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(largest.0 + 1).read_to_end(&mut bytes)?;
    if Bytes::of(&bytes) > largest {
        let problem = format!("it may be at most {largest}");
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, problem));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (pairs, odd) = bytes.as_chunks();
        let units: Vec<_> = pairs.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units) + if odd.is_empty() { "" } else { "\u{fffd}" }
    };
    // With no byte-order mark, go by the zeros around a first ASCII character, as YAML does.
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    // DOS tools end a file with Ctrl-Z.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// What to say about the line that [`line_of_garbage`] gives.
pub const GARBAGE: &str = "this is not UTF-8 or UTF-16 text; save the file as UTF-8";

/// The first line, counted from 1, of which [`read`] could make no text.
pub fn line_of_garbage(text: &str) -> Option<usize> {
    let is_garbage = |it: char| it == '\u{fffd}' || it.is_control() && !it.is_whitespace();
    text.lines().position(|line| line.contains(is_garbage)).map(|index| index + 1)
}

/// The first line with too many open brackets. The YAML parser's time grows with the square of the
/// depth, before it applies any limit.
pub fn line_of_deep_brackets(text: &str) -> Option<usize> {
    let mut depth = 0_usize;
    let mut is_too_deep = |byte| {
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > MOST_OPEN_BRACKETS
    };
    text.lines().position(|line| line.bytes().any(&mut is_too_deep)).map(|index| index + 1)
}

/// Why a line is not YAML, for the two mistakes that the parser explains badly.
pub fn yaml_mistake_in(text: &str, line: usize) -> Option<&'static str> {
    let source = text.lines().nth(line.checked_sub(1)?)?;
    if source[..source.len() - source.trim_start().len()].contains('\t') {
        return Some("this line is indented with a tab, and YAML allows only spaces");
    }
    source.starts_with("```").then_some("this line is a Markdown fence; remove it")
}

/// Text copied from a web page has spaces that look right and that YAML takes for letters. The
/// parser may notice only on the next line that says anything.
pub fn odd_space_near(text: &str, line: usize) -> Option<String> {
    let is_odd = |c: &char| !c.is_ascii() && (c.is_whitespace() || "\u{200b}\u{feff}".contains(*c));
    let says_anything = |text: &str| !matches!(text.trim_ascii().chars().next(), None | Some('#'));
    let lines: Vec<_> = (1..=line).zip(text.lines()).filter(|(_, it)| says_anything(it)).collect();
    lines[lines.len().saturating_sub(2)..].iter().find_map(|(number, text)| {
        let code = u32::from(text.chars().find(is_odd)?);
        Some(format!("line {number} has a special space (U+{code:04X}); retype it as a plain one"))
    })
}
