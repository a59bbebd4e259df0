//! The work that happens between changes: making space, cleaning and encoding.
//!
//! [`Admission`] calls the cleaner and the encoder. Those two make their own changes with
//! reservations that come straight from the volume, so neither ever starts the other, or itself.

mod admission;
mod cleaning;
pub mod encoder;

pub use self::admission::Admission;
