//! The one way in which smrlab finds and runs other programs.
//!
//! Build a [`std::process::Command`] as usual, and start it with a method of [`Run`]. Every start
//! is then logged, and every failure is a [`ProcessError`] that names the program. `clippy.toml`
//! forbids the standard library's own `spawn`, `output` and `status` in the rest of the workspace.

mod error;
mod run;
mod search;

pub use error::ProcessError;
pub use run::Run;
pub use search::{find_program, is_executable, programs_named};
