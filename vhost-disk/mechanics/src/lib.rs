//! The timing model: how long a hard drive takes to serve its commands. It handles neither data nor
//! SCSI.
//!
//! A [`Model`] describes a drive, and a [`Mechanism`] runs it. From the bottom up: a layout says
//! where a block lies, the actuator says when the heads can pass over it, the controller adds the
//! cache, the bus and the overheads, and the queue lets a scheduler pick the next command.
//!
//! Below `Mechanism`, every address and length counts blocks of 512 bytes, whatever sector size
//! the host sees. Floating point is used only for operations that IEEE 754 defines exactly, so
//! every machine computes the same times.

mod actuator;
mod controller;
pub mod disksim;
mod layout;
mod mechanism;
mod model;
mod queue;
mod scheduler;
mod seek;
mod work;

pub use mechanism::{Mechanism, Setup};
pub use model::{Model, ModelError};
pub use scheduler::SchedulerName;
pub use work::{Activity, Step, Work};

/// The version of the timing model. It goes up whenever a correction changes the times of the same
/// commands on the same profile.
pub const TIMING_MODEL: u32 = 2;

const BLOCK: smrlab_units::SectorSize = smrlab_units::SectorSize::B512;
