//! Text that people write: reading it however it was saved, pointing out what an editor or a paste
//! did to it, and suggesting the name that a misspelt one was meant to be. It also has the
//! few helpers that format text for people to read.

mod display;
mod file;
mod hints;
mod suggest;

pub use display::{Table, counted, visible, visible_lines};
pub use file::{NOT_TEXT, first_non_text_line, read};
pub use hints::{special_space_near, tab_or_fence_in};
pub use suggest::{did_you_mean, nearest, unknown};
