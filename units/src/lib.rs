//! Sizes, times, sector addresses, seeded draws and saved text: what every other crate shares.

mod probability;
mod quantity;
mod sector;
mod seed;
mod size;
pub mod text;
mod time;

pub use probability::Probability;
pub use quantity::ParseError;
pub use sector::{Extent, Lba, SectorSize, Sectors};
pub use seed::Seed;
pub use size::Bytes;
pub use time::Time;
