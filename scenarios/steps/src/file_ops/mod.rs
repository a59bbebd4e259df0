//! Generated file operations, and what a filesystem owes them after a power cut.
//!
//! The oracle keeps only the list of operations. `model` derives from it what may be found, and
//! `compare` holds that against what `calls` has read. `docs/file-ops.md` states the rules.

mod calls;
mod compare;
mod contents;
pub(crate) mod exhaustive;
mod kernel;
mod library;
mod model;
mod operation;
#[cfg(test)]
mod planted_bugs;
mod script;
pub(crate) mod seeded;
mod sequence;
mod session;
pub(crate) mod verify;

pub(crate) use self::calls::with_calls;
pub(crate) use self::model::{Model, Rules};
pub(crate) use self::operation::Op;
pub use self::sequence::FileOpsSequence;
pub(crate) use self::session::Session;
