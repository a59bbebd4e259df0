//! The name of a moment in a run.

use std::str::FromStr;

use smrlab_scsi::MAX_MARK_BYTES;

/// A mark's name. It is one word, so that a script can split `$MARKS` at its spaces.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Mark(String);

impl Mark {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Mark {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let is_one_word = !name.contains(|c: char| c.is_whitespace() || c.is_control());
        if is_one_word && (1..=MAX_MARK_BYTES).contains(&name.len()) {
            return Ok(Self(name.to_owned()));
        }
        Err(format!("a mark is one word of 1 to {MAX_MARK_BYTES} bytes, with no space in it"))
    }
}
