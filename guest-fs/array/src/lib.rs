//! A parity array over emulated drives. `docs/arrays.md` describes it.
//!
//! It has no threads. A request becomes one task for each stripe that it touches, and a task sends
//! its commands in rounds. A round starts when the one before it has completed in model time.

mod array;
mod assemble;
mod code;
mod create;
mod deprecated;
mod error;
mod label;
mod layout;
mod members;
mod queue;
mod rows;
mod statistics;
mod sweep;
mod tasks;

pub use array::{Array, ArrayRequest, Completion};
pub use create::{ArrayConfig, Update};
pub use deprecated::*;
pub use error::Error;
pub use statistics::Statistics;
pub use sweep::{Order, Sweep};
