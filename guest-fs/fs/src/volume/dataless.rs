//! Keeps filesystems with and without file data apart.

use smrlab_codes::Class;

use crate::error::{Error, Result};
use crate::store::Editor;

const HOLDS_DATA: &str =
    "the filesystem holds file data, so it cannot become dataless; make a new one with mkfs";
const NO_PROTECTION: &str =
    "a dataless filesystem cannot protect files, since parity and zero tails are made from data";

/// Refuses a mount that does not match the filesystem. One that stores no file data yet may become
/// dataless, which its next commit records together with the first dataless extents.
pub fn match_mount(editor: &mut Editor, wants_dataless: bool) -> Result<()> {
    let superblock = editor.superblock_mut();
    match (superblock.is_dataless, wants_dataless) {
        (true, false) => return Err(Error::Dataless),
        (false, true) if superblock.stored_blocks + superblock.redundant_blocks > 0 => {
            return Err(Error::Invalid(HOLDS_DATA));
        }
        (false, true) if superblock.options.protect != Class::None => {
            return Err(Error::Invalid(NO_PROTECTION));
        }
        _ => superblock.is_dataless = wants_dataless,
    }
    Ok(())
}

/// Refuses a file of `class` in a dataless filesystem, unless it is unprotected.
pub fn check_class(is_dataless: bool, class: Class) -> Result<()> {
    if is_dataless && class != Class::None { Err(Error::Invalid(NO_PROTECTION)) } else { Ok(()) }
}
