//! What the other crates share: sizes, times, sector addresses, seeded draws, saved text and polling.

mod polling;
mod probability;
mod quantity;
mod sector;
mod seed;
mod size;
pub mod text;
mod time;

pub use polling::Polling;
pub use probability::Probability;
pub use quantity::ParseError;
pub use sector::{Extent, Lba, SectorSize, Sectors};
pub use seed::Seed;
pub use size::Bytes;
pub use time::Time;
